//! Makes the regressors of a few hundred rows at a time, so that they never leave the cache.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Axis, s};

use super::layout::{Layout, Program, Replacements, Step};
use super::learned::LearnedValues;
use super::predict::Predictions;
use super::read::Reader;
use super::table::{TILE, Table};
use crate::basis::{Cell, Condition, Design, INTERCEPT};
use crate::error::Result;
use crate::kernels::{
    Ahead, Mode, PANEL, Real, aligned, convert, corner, product, row_of, row_of_mut, update,
};
use crate::monitor::Monitor;

/// The rows of a whitening that are made together. Derived: their sums fill the AVX2 registers.
const REPLACED_TOGETHER: usize = 6;

/// Some rows of one section, padded to whole panels with copies of the last row that have no weight.
pub struct Tile<'a> {
    /// The dense regressors.
    pub dense: ArrayView2<'a, f64>,
    /// For each coded category, the slot of each row.
    pub slots: &'a [[u16; TILE]],
    /// The number of real rows.
    pub rows: usize,
    /// Where they start in their table.
    pub first: usize,
    /// For each link, its correction's factor on each row of the table, if the pass needs it.
    pub factors: &'a [Option<Arc<LearnedValues>>],
    /// How many people each row stands for.
    pub counts: Option<&'a [f64]>,
    /// The cluster of each real row.
    pub clusters: Option<&'a [u64]>,
    /// The stratum of each real row.
    pub strata: Option<&'a [u32]>,
    pub section: usize,
    /// The number of sections in the table.
    pub sections: usize,
    /// The number of rows of this section before the tile, over all parts.
    pub offset: u64,
    /// The rows of the next tile.
    pub ahead: &'a Ahead<'a>,
    bases: &'a [Option<Array2<f64>>],
}

impl Tile<'_> {
    /// The number of rows with the padding.
    pub fn len(&self) -> usize {
        self.dense.ncols()
    }

    /// The sampling weights `s`, which sum to 1 over a cell and are zero outside it.
    pub fn base(&self, cell: usize) -> Option<&[f64]> {
        self.bases[cell].as_ref().map(|base| &row_of(base.view(), 0)[..self.len()])
    }

    /// The first `count` dense regressors.
    pub fn leading(&self, count: usize) -> ArrayView2<'_, f64> {
        self.dense.split_at(Axis(0), count).0
    }

    /// Fills `out` with the first dense regressors in another precision.
    pub fn copy_to<'o, T: Real>(&self, out: &'o mut Array2<T>) -> ArrayView2<'o, T> {
        for row in 0..out.nrows() {
            convert(row_of(self.dense, row), row_of_mut(out.view_mut(), row), |_, x| T::from_f64(x));
        }
        corner(out.view(), out.nrows(), self.len())
    }

    /// Adds `factor` times the leading regressors of one row to `out`.
    pub fn add_row(&self, layout: &Layout, row: usize, factor: f64, out: &mut [f64]) {
        for (&regressor, x) in layout.dense_within(out.len()).iter().zip(self.dense.column(row)) {
            out[regressor] += factor * x;
        }
        for slot in self.slots.iter().filter_map(|slots| usize::from(slots[row]).checked_sub(1)) {
            if let Some(sum) = out.get_mut(layout.coded[slot]) {
                *sum += factor;
            }
        }
    }

    pub fn stratum(&self, row: usize) -> u32 {
        self.strata.map_or(0, |strata| strata[row])
    }

    /// How many people each row stands for, with the padding.
    pub fn people(&self) -> &[f64] {
        self.counts.unwrap_or(&[1.0; TILE][..self.len()])
    }

    /// Divides each row's value by the number of its people.
    pub fn per_person(&self, values: &mut [f64]) {
        if let Some(counts) = self.counts {
            update(values, counts, counts, |x, count, _| x / count);
        }
    }
}

/// What all the tiles of one section in one pass share.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub table: &'a Table<'a>,
    pub design: &'a Design,
    pub program: &'a Program,
    pub predictions: &'a Predictions<'a>,
    pub factors: &'a [Option<Arc<LearnedValues>>],
    pub monitor: &'a Monitor,
    pub section: usize,
    /// One tile in this many is visited.
    pub stride: usize,
}

/// Yields some tiles of a section in turn, reusing one buffer.
pub struct Tiles<'a> {
    block: Block<'a>,
    remaining: Range<usize>,
    regressors: Array2<f64>,
    white: Array2<f64>,
    slots: Vec<[u16; TILE]>,
    bases: Vec<Option<Array2<f64>>>,
    counts: [f64; TILE],
    strata: [u32; TILE],
    ahead: Ahead<'a>,
}

impl<'a> Tiles<'a> {
    pub fn new(block: Block<'a>, remaining: Range<usize>) -> Self {
        let Block { design, program, section, .. } = block;
        let mut regressors = aligned(program.rows, TILE, 8);
        regressors.row_mut(INTERCEPT).fill(1.0);
        let base =
            |cell: &Cell| (cell.sections.contains(&section) && !cell.is_empty()).then(|| aligned(1, TILE, 0));
        Self {
            block,
            remaining,
            regressors,
            white: aligned(program.replacements.as_ref().map_or(0, |replaced| replaced.rows.len()), TILE, 8),
            slots: vec![[0; TILE]; program.layout.categories.len()],
            bases: design.cells.iter().map(base).collect(),
            counts: [1.0; TILE],
            strata: [0; TILE],
            ahead: Ahead::default(),
        }
    }

    pub fn table(&self) -> &'a Table<'a> {
        self.block.table
    }

    pub fn monitor(&self) -> &'a Monitor {
        self.block.monitor
    }

    pub fn section(&self) -> usize {
        self.block.section
    }

    pub fn layout(&self) -> &'a Layout {
        &self.block.program.layout
    }

    /// Whether any of these rows can be in `cell`.
    pub fn meets(&self, cell: usize) -> bool {
        self.bases[cell].is_some()
    }

    pub fn next(&mut self) -> Result<Option<Tile<'_>>> {
        let Block { table, monitor, section, stride, .. } = self.block;
        monitor.check()?;
        // The phase follows the offset, so that many short parts do not all give their first tile.
        let phase = (table.offsets[section] / TILE as u64) as usize;
        let Some(index) = self.remaining.find(|index| (index + phase).is_multiple_of(stride)) else {
            return Ok(None);
        };
        let count = TILE.min(table.sizes[section] - index * TILE);
        let first = table.sizes[..section].iter().sum::<usize>() + index * TILE;
        let rows = first..first + count;
        let padded = count.next_multiple_of(PANEL);

        self.fill_regressors(&rows, padded);
        self.fill_slots(&rows);
        self.fill_bases(&rows);
        let next = first + stride * TILE;
        let columns =
            self.block.program.columns.iter().map(|&column| table.columns[column]).chain(table.weights);
        self.ahead.renew(columns.map(|column| column.bytes(next..next + TILE)));
        if let Some(strata) = table.strata {
            strata.read(&rows, &mut self.strata, |_, code| code as u32);
        }
        Ok(Some(Tile {
            dense: corner(self.regressors.view(), self.layout().dense.len(), padded),
            slots: &self.slots,
            rows: count,
            first,
            factors: self.block.factors,
            counts: table.counts.map(|_| &self.counts[..padded]),
            clusters: table.clusters.map(|keys| &keys[rows]),
            strata: table.strata.map(|_| &self.strata[..count]),
            section,
            sections: table.sizes.len(),
            offset: table.offsets[section] + (index * TILE) as u64,
            ahead: &self.ahead,
            bases: &self.bases,
        }))
    }

    fn fill_bases(&mut self, rows: &Range<usize>) {
        let Block { table, design, .. } = self.block;
        if let Some(counts) = table.counts {
            counts.read(rows, &mut self.counts, |_, count| count);
        }
        for (cell, base) in design.cells.iter().zip(&mut self.bases) {
            let Some(base) = base else { continue };
            let base = row_of_mut(base.view_mut(), 0);
            let scale = cell.size.mass.recip();
            let is_even = table.weights.is_none() && table.counts.is_none() && cell.conditions.is_empty();
            // Even weights are still there from the last full tile.
            if is_even && base[TILE - 1] == scale && rows.len() == TILE {
                continue;
            }
            match table.weights {
                Some(weights) => weights.read(rows, base, move |_, s| s * scale),
                None => base.fill(scale),
            }
            if table.counts.is_some() {
                update(base, &self.counts, &self.counts, |s, count, _| s * count);
            }
            for &condition in &cell.conditions {
                let column = table.columns[condition.column()];
                let mut passes = [0.0; TILE];
                match condition {
                    Condition::Observed(_) => column.read(rows, &mut passes, |_, x| f64::from(!x.is_nan())),
                    Condition::Labelled(_) => {
                        column.read(rows, &mut passes, |_, code| f64::from(code >= 0.0))
                    }
                    Condition::Equal(_, value) => {
                        column.read(rows, &mut passes, move |_, x| f64::from(x == value))
                    }
                    Condition::Between(_, low, high) => {
                        column.read(rows, &mut passes, move |_, x| f64::from(low < x && x <= high))
                    }
                }
                update(base, &passes, &passes, |s, passes, _| s * passes);
            }
            base[rows.len()..].fill(0.0);
        }
    }

    fn fill_slots(&mut self, rows: &Range<usize>) {
        for (category, slots) in self.block.program.layout.categories.iter().zip(&mut self.slots) {
            let slot = |_, code: f64| category.slots.get(code as u32 as usize).copied().unwrap_or(0);
            self.block.table.columns[category.column].read(rows, slots, slot);
        }
    }

    fn fill_regressors(&mut self, rows: &Range<usize>, padded: usize) {
        let Block { table, design, program, predictions, section, .. } = self.block;
        for (at, step) in &program.steps {
            let (before, rest) = self.regressors.view_mut().split_at(Axis(0), *at);
            let (out, after) = rest.split_at(Axis(0), 1);
            let out = &mut row_of_mut(out, 0)[..padded];
            let other =
                |i: usize| if i < *at { row_of(before.view(), i) } else { row_of(after.view(), i - at - 1) };
            match *step {
                Step::Read { variable, is_bare } => {
                    let variable = &design.variables[variable];
                    Reader { table, section, predictions, rows }.read(variable, is_bare, out);
                    let last = out[rows.len() - 1];
                    out[rows.len()..].fill(last);
                }
                Step::Multiply(a, b) => update(out, other(a), other(b), |_, a, b| a * b),
                Step::Copy(twin) => out.copy_from_slice(&other(twin)[..padded]),
            }
        }
        if let Some(Replacements { rows, combinations }) = &program.replacements {
            // No combination holds a later row than the one that it replaces.
            for (first, some) in (0..).step_by(REPLACED_TOGETHER).zip(rows.chunks(REPLACED_TOGETHER)) {
                let places = first..first + some.len();
                let depth = some[some.len() - 1] + 1;
                product(
                    combinations.slice(s![places.clone(), ..depth]),
                    corner(self.regressors.view(), depth, padded),
                    self.white.slice_mut(s![places, ..padded]),
                    Mode::Set,
                    &Ahead::default(),
                );
            }
            for (place, &row) in rows.iter().enumerate() {
                row_of_mut(self.regressors.view_mut(), row).copy_from_slice(row_of(self.white.view(), place));
            }
        }
    }
}
