//! The common requests, with their answers taken apart.

use ndarray::{Array2, Axis, s};

use super::by_unit::{ByUnit, UnitSums};
use super::dual::{Duals, Evaluation, Query, QueryTables};
use super::source::{Rows, Scope};
use super::sums::Sums;
use super::work::{Pass, Work};
use crate::basis::{Cell, Design, Size};
use crate::error::Result;
use crate::memory::ensure;

/// Room for what is made of a pass's sums before the next pass checks again. Tuned: as `COPIES_OF_SUMS`.
const COPIES_BY_CALLER: usize = 4;

impl dyn Rows + '_ {
    pub(crate) fn sum(&self, design: &Design, work: Work, scope: Scope) -> Result<Sums> {
        let bytes = work.bytes(design);
        let sums = self.run(&Pass { design: design.clone(), work }, scope)?;
        ensure(COPIES_BY_CALLER * (bytes + sums.clusters.bytes() + size_of_val(sums.records.as_slice())))?;
        if scope == Scope::All {
            self.count_pass();
        }
        Ok(sums)
    }

    /// Answers some queries in one pass, in their order.
    pub(crate) fn evaluate(&self, design: &Design, duals: Duals, scope: Scope) -> Result<Vec<Evaluation>> {
        let mut sums = self.sum(design, Work::Duals(duals.clone()), scope)?;
        let answer = |(index, query): (usize, &Query)| {
            let QueryTables { totals, moments, gram, outcomes } = QueryTables::of(index);
            let totals = sums.take(totals, (1, 2));
            Evaluation {
                value: totals[[0, 0]],
                squares: totals[[0, 1]],
                moments: sums.take(moments, (1, query.n_moments)).remove_axis(Axis(0)),
                gram: query.with_gram.then(|| sums.take(gram, (query.n_moments, query.n_moments))),
                outcomes: sums.take(outcomes, (duals.outcomes, query.coefficients.len())),
                least_index: sums.lows.get(index).copied().unwrap_or(f64::NAN),
            }
        };
        Ok(duals.queries.iter().enumerate().map(answer).collect())
    }

    /// `design`, with the size of each cell as measured on the rows of `scope`.
    pub(crate) fn census(&self, design: &Design, scope: Scope) -> Result<Design> {
        // Any scale would do. This one keeps the squares of the weights in range.
        let scale = design.cells[0].size.mass;
        let scaled = |cell: &Cell| Cell { size: Size { mass: scale, ..cell.size }, ..cell.clone() };
        let bare = design.with_terms([]).with_cells(design.cells.iter().map(scaled).collect::<Vec<_>>());
        let table = self.sum(&bare, Work::Census, scope)?.take(0, (design.cells.len(), 3));
        let measured = design.cells.iter().zip(table.rows()).map(|(cell, sums)| Cell {
            size: Size {
                people: sums[0],
                mass: sums[1] * scale,
                effective: (sums[1] * sums[1] / sums[2]).max(0.0),
            },
            ..cell.clone()
        });
        Ok(design.with_cells(measured.collect::<Vec<_>>()))
    }

    /// For each cell and dense regressor, its least and its greatest value.
    pub(crate) fn ranges(&self, design: &Design, scope: Scope) -> Result<Vec<Vec<(f64, f64)>>> {
        let lows = self.sum(design, Work::Extent, scope)?.lows;
        let of_cell = |lows: &[[f64; 2]]| lows.iter().map(|&[low, minus_high]| (low, -minus_high)).collect();
        Ok(lows.as_chunks().0.chunks(design.width()).map(of_cell).collect())
    }

    /// The Gram matrix of each cell under its sampling weights.
    pub(crate) fn grams(&self, design: &Design, scope: Scope) -> Result<Vec<Array2<f64>>> {
        let pieces = design.pieces();
        let queries = pieces.iter().map(|&cell| Query::plain(cell, design.width(), true)).collect();
        let answers = self.evaluate(design, Duals::new(queries), scope)?;
        Ok(design.assemble(&pieces, answers.into_iter().filter_map(|answer| answer.gram).collect()))
    }
}

impl ByUnit {
    /// Runs the pass.
    pub fn run(self, rows: &dyn Rows, design: &Design) -> Result<UnitSums> {
        let first_cell = self.n_moments;
        let first_link = first_cell + design.cells.len();
        let found = rows.sum(design, Work::ByUnit(self), Scope::All)?.clusters;
        let mut order: Vec<_> = (0..found.keys().len()).collect();
        order.sort_unstable_by_key(|&place| found.keys()[place]);
        let table = found.table();
        let columns = |first: usize, end: usize| table.slice(s![.., first..end]).select(Axis(0), &order);
        Ok(UnitSums {
            codes: order.iter().map(|&place| found.keys()[place] as u32).collect(),
            moments: columns(0, first_cell),
            masses: columns(first_cell, first_link),
            weights: columns(first_link, table.ncols()),
        })
    }
}
