//! Descriptions of cells and terms: sizes, ranges, tails, shapes, and counts by time.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::sums::Sums;
use crate::basis::{Design, EVERYONE, FIRST_TERM, OUTCOME, Pseudo};
use crate::error::Result;
use crate::kernels::{extremes, row_of, row_of_mut, sum_of, update};
use crate::rows::{TILE, Tiles};

/// A row for each cell: its people, `Σ s`, and `Σ s²` over people.
pub(super) fn census(design: &Design, tiles: &mut Tiles) -> Result<Sums> {
    let mut table = Array2::zeros((design.cells.len(), 3));
    while let Some(tile) = tiles.next()? {
        for (cell, base) in (0..design.cells.len()).filter_map(|cell| Some((cell, tile.base(cell)?))) {
            table[[cell, 0]] += sum_of(base, tile.people(), |s, people| if s > 0.0 { people } else { 0.0 });
            table[[cell, 1]] += sum_of(base, base, |s, _| s);
            table[[cell, 2]] += sum_of(base, tile.people(), |s, people| s * s / people);
        }
    }
    Ok(Sums::of(vec![table]))
}

/// Lists the clusters, each with its stratum.
pub(super) fn roll(tiles: &mut Tiles) -> Result<Sums> {
    let mut sums = Sums::default();
    while let Some(tile) = tiles.next()? {
        for (row, &key) in tile.clusters.unwrap_or_default().iter().enumerate() {
            sums.clusters.entry(key, tile.stratum(row), 0)?;
        }
    }
    Ok(sums)
}

/// The table holds each dense regressor's `Σ s b²` over everyone. The lows hold, for each cell and
/// regressor, its least value and minus its greatest.
pub(super) fn extent(design: &Design, tiles: &mut Tiles) -> Result<Sums> {
    let layout = tiles.layout();
    let width = design.width();
    let mut sums = Sums::of(vec![Array2::zeros((1, width))]);
    sums.lows = vec![f64::INFINITY; 2 * width * design.cells.len()];
    let mut members = [0.0; TILE];
    while let Some(tile) = tiles.next()? {
        for (cell, lows) in sums.lows.as_chunks_mut::<2>().0.chunks_mut(width).enumerate() {
            let Some(base) = tile.base(cell) else { continue };
            for (row, &at) in layout.dense.iter().enumerate() {
                let values = row_of(tile.dense, row);
                if cell == EVERYONE {
                    sums.tables[0][[0, at]] += sum_of(values, base, |b, s| s * b * b);
                }
                update(&mut members, values, base, |_, b, s| if s > 0.0 { b } else { f64::NAN });
                let (low, high) = extremes(&members[..tile.len()]);
                lows[at] = [lows[at][0].min(low), lows[at][1].min(-high)];
            }
        }
    }
    Ok(sums)
}

/// A regressor's range, and the cell whose share outside that range is wanted.
#[derive(Clone, Deserialize, Serialize)]
pub struct Tail {
    pub cell: usize,
    pub regressor: usize,
    pub low: f64,
    pub high: f64,
}

/// The one table has an entry for each tail. No regressor is coded.
#[derive(Clone, Deserialize, Serialize)]
pub struct Tails(pub Vec<Tail>);

impl Tails {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let mut shares = Array2::zeros((1, self.0.len()));
        while let Some(tile) = tiles.next()? {
            for (share, &Tail { cell, regressor: at, low, high }) in shares.iter_mut().zip(&self.0) {
                let Some(base) = tile.base(cell) else { continue };
                *share += sum_of(
                    row_of(tile.dense, at),
                    base,
                    move |x, s| if x < low || x > high { s } else { 0.0 },
                );
            }
        }
        Ok(Sums::of(vec![shares]))
    }
}

/// The number of points in a histogram.
pub const POINTS: usize = 513;

/// The first four powers of each term after the intercept, and perhaps its histogram, over people.
///
/// A value is shared between its two nearest points, so that the histogram is continuous in the
/// data and rounding cannot move a quantile by a whole bin. The end points take all beyond them.
#[derive(Clone, Deserialize, Serialize)]
pub struct Shapes {
    /// The span of each term's histogram. Empty if none is wanted.
    pub ranges: Vec<(f64, f64)>,
}

impl Shapes {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let mut powers = Array2::zeros((tiles.layout().width() - FIRST_TERM, 5));
        let mut counts = Array2::zeros((self.ranges.len(), POINTS + 1));
        while let Some(tile) = tiles.next()? {
            let people = &tile.people()[..tile.rows];
            for (term, mut sums) in powers.rows_mut().into_iter().enumerate() {
                let values = &row_of(tile.dense, FIRST_TERM + term)[..tile.rows];
                sums[0] += sum_of(values, people, |_, n| n);
                sums[1] += sum_of(values, people, |z, n| n * z);
                sums[2] += sum_of(values, people, |z, n| n * z * z);
                sums[3] += sum_of(values, people, |z, n| n * z * z * z);
                sums[4] += sum_of(values, people, |z, n| n * (z * z) * (z * z));
                let Some(&(low, high)) = self.ranges.get(term) else { continue };
                let counts = row_of_mut(counts.view_mut(), term);
                let last = (POINTS - 1) as f64;
                let per_unit = last / (high - low);
                for (z, n) in values.iter().zip(people) {
                    let position = ((z - low) * per_unit).clamp(0.0, last);
                    let point = position as u16;
                    let beyond = position - f64::from(point);
                    counts[usize::from(point)] += n * (1.0 - beyond);
                    counts[usize::from(point) + 1] += n * beyond;
                }
            }
        }
        Ok(Sums::of(vec![powers, counts]))
    }
}

/// The ways that a time can end: in censoring, in the event, or in a competing one.
pub const ENDINGS: usize = 3;

/// For each time, as a cluster keyed by its bits: each group's `Σ s` of the rows with each ending.
///
/// The outcome's regressor holds the times as they are, the first term the endings, and the next the groups.
#[derive(Clone, Deserialize, Serialize)]
pub struct Times {
    pub cell: usize,
    pub groups: usize,
    /// It rounds the times.
    pub pseudo: Pseudo,
}

impl Times {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let mut sums = Sums::default();
        while let Some(tile) = tiles.next()? {
            let [times, endings, groups] =
                [OUTCOME, FIRST_TERM, FIRST_TERM + 1].map(|row| row_of(tile.dense, row));
            for (row, s) in tile.base(self.cell).unwrap_or_default().iter().enumerate().take(tile.rows) {
                let totals = sums.clusters.entry(
                    self.pseudo.rounded(times[row]).to_bits(),
                    0,
                    ENDINGS * self.groups,
                )?;
                totals[ENDINGS * groups[row] as usize + endings[row] as usize] += s;
            }
        }
        Ok(sums)
    }
}
