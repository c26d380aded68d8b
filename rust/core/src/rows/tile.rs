//! Generates the basis for a few hundred rows at a time, so that it never leaves the cache.

use std::collections::HashMap;
use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use super::Values;
use super::table::{Job, with_values};
use crate::Result;
use crate::basis::{Design, OUTCOME, Term, Transform, Variable};
use crate::kernels::elementary::asinh;
use crate::kernels::{
    Mode, PANEL, aligned, corner, corner_mut, line, line_mut, prefetch, product, update, vectorised,
};

/// The number of rows in a full tile.
pub const TILE: usize = 256;

/// Some rows of one arm, padded to whole panels with copies of the last row that have no weight.
pub struct Tile<'a> {
    /// A line for the outcome and one for each term.
    pub terms: ArrayView2<'a, f64>,
    /// Sampling weights, which sum to 1 over the arm.
    pub weight: &'a [f64],
    /// The number of real rows.
    pub rows: usize,
    /// The cluster of each real row.
    pub clusters: Option<&'a [u64]>,
    /// The arm of the rows.
    pub arm: usize,
    /// The number of rows of this arm before the tile, over all parts.
    pub offset: u64,
}

impl Tile<'_> {
    /// The first `width` lines.
    pub fn leading(&self, width: usize) -> ArrayView2<'_, f64> {
        self.terms.split_at(ndarray::Axis(0), width).0
    }

    /// Evaluates linear forms in the leading lines, each into a line of `out`.
    pub fn apply<'o>(&self, forms: ArrayView2<f64>, out: &'o mut Array2<f64>) -> ArrayView2<'o, f64> {
        let (count, length) = (forms.nrows(), self.weight.len());
        product(forms, self.leading(forms.ncols()), corner_mut(out.view_mut(), count, length), Mode::Set);
        corner(out.view(), count, length)
    }
}

enum Step {
    Read { variable: usize },
    Multiply(usize, usize),
    Copy(usize),
}

/// The steps that fill a tile's lines, each term from one of lower degree.
pub(super) struct Program {
    steps: Vec<(usize, Step)>,
    /// Those of the design, and then any that hold a divisor it lacks.
    lines: usize,
}

impl Program {
    pub fn new(design: &Design) -> Self {
        let steps = vec![(OUTCOME, Step::Read { variable: 0 })];
        let mut program = Self { steps, lines: design.width() };
        let mut order: Vec<_> = design.lines().skip(1).collect();
        order.sort_by_key(|(_, term)| term.degree());
        let mut known = HashMap::new();
        for (line, term) in order {
            match known.get(term.factors()) {
                Some(&twin) => program.steps.push((line, Step::Copy(twin))),
                None => program.compute(term.factors(), line, &mut known),
            }
        }
        program
    }

    fn compute<'a>(&mut self, factors: &'a [usize], line: usize, known: &mut HashMap<&'a [usize], usize>) {
        let step = if let [variable] = *factors {
            Step::Read { variable }
        } else {
            let halves: [&[usize]; 2] = factors.split_at(factors.len() - 1).into();
            let [a, b] = halves.map(|half| {
                if !known.contains_key(half) {
                    self.lines += 1;
                    self.compute(half, self.lines - 1, known);
                }
                known[half]
            });
            Step::Multiply(a, b)
        };
        self.steps.push((line, step));
        known.insert(factors, line);
    }
}

/// Yields the tiles of one block in turn, reusing one buffer.
pub struct Tiles<'a> {
    job: &'a Job<'a>,
    remaining: Range<usize>,
    lines: Array2<f64>,
    white: Array2<f64>,
    weight: Array2<f64>,
}

impl<'a> Tiles<'a> {
    pub(super) fn new(job: &'a Job<'a>, remaining: Range<usize>) -> Self {
        debug_assert_eq!(job.pass.design.terms[0], Term::INTERCEPT);
        let mut lines = aligned(job.program.lines, TILE, 8);
        lines.row_mut(crate::basis::INTERCEPT).fill(1.0);
        let whitened = job.pass.design.whitening.as_ref().map_or(0, |forms| forms.nrows());
        Self { job, remaining, lines, white: aligned(whitened, TILE, 8), weight: aligned(1, TILE, 0) }
    }

    /// The number of lines in each tile.
    pub fn width(&self) -> usize {
        self.job.pass.design.width()
    }

    pub fn next(&mut self) -> Result<Option<Tile<'_>>> {
        let Job { table, pass, monitor, arm, stride, .. } = *self.job;
        monitor.check()?;
        // The phase follows the offset, so that many short parts do not all give their first tile.
        let phase = (table.offsets[arm] / TILE as u64) as usize;
        let Some(index) = self.remaining.find(|index| (index + phase).is_multiple_of(stride)) else {
            return Ok(None);
        };
        let count = TILE.min(table.counts[arm] - index * TILE);
        let first = arm * table.counts[0] + index * TILE;
        let (rows, padded) = (first..first + count, count.next_multiple_of(PANEL));
        self.fill(&rows, padded);

        let scale = pass.design.weight_scale[arm];
        let weight = &mut line_mut(self.weight.view_mut(), 0)[..padded];
        match table.weights {
            Some(column) => {
                with_values!(column, |values| convert(&values[rows.clone()], weight, move |_, s| s * scale))
            }
            None => weight.fill(scale),
        }
        weight[count..].fill(0.0);
        Ok(Some(Tile {
            terms: corner(self.lines.view(), pass.design.width(), padded),
            weight: &line(self.weight.view(), 0)[..padded],
            rows: count,
            clusters: table.clusters.map(|keys| &keys[rows]),
            arm,
            offset: table.offsets[arm] + (index * TILE) as u64,
        }))
    }

    fn fill(&mut self, rows: &Range<usize>, padded: usize) {
        let Job { table, pass, program, stride, .. } = *self.job;
        for (at, step) in &program.steps {
            let (before, rest) = self.lines.view_mut().split_at(ndarray::Axis(0), *at);
            let (out, after) = rest.split_at(ndarray::Axis(0), 1);
            let out = &mut line_mut(out, 0)[..padded];
            let other =
                |i: usize| if i < *at { line(before.view(), i) } else { line(after.view(), i - at - 1) };
            match *step {
                Step::Read { variable } => {
                    let variable = &pass.design.variables[variable];
                    with_values!(table.columns[variable.column()], |values| {
                        read(variable, &values[rows.clone()], out);
                        let next = rows.start + stride * TILE;
                        prefetch(values.get(next..next + TILE).unwrap_or_default());
                    });
                    let last = out[rows.len() - 1];
                    out[rows.len()..].fill(last);
                }
                Step::Multiply(a, b) => update(out, other(a), other(b), |_, a, b| a * b),
                Step::Copy(twin) => out.copy_from_slice(&other(twin)[..padded]),
            }
        }
        if let Some(forms) = &pass.design.whitening {
            let used = s![..forms.nrows(), ..padded];
            product(forms.view(), self.lines.slice(used), self.white.slice_mut(used), Mode::Lower);
            self.lines.slice_mut(used).assign(&self.white.slice(used));
        }
    }
}

fn read<T: Copy + Into<f64>>(variable: &Variable, values: &[T], out: &mut [f64]) {
    let (centre, scale) = (variable.centre, 1.0 / variable.deviation);
    match variable.transform {
        Transform::Identity => convert(values, out, move |_, x| (x - centre) * scale),
        Transform::Indicator { code } => {
            let (code, yes, no) = (f64::from(code), (1.0 - centre) * scale, -centre * scale);
            convert(values, out, move |_, x| if x == code { yes } else { no });
        }
        Transform::Asinh { origin, width } => convert(
            values,
            out,
            #[inline(always)]
            move |fused, x| (asinh(fused, (x - origin) * (1.0 / width)) - centre) * scale,
        ),
    }
}

#[inline]
fn convert<T: Copy + Into<f64>>(values: &[T], out: &mut [f64], f: impl Fn(bool, f64) -> f64) {
    vectorised!(|fused| for (out, &value) in out.iter_mut().zip(values) {
        *out = f(fused, value.into());
    })
}
