//! Per-row scores, and their sums of squares.
//!
//! Every score in the method is a sum of pieces, and each piece is a linear combination in the outcome
//! and the terms, times a factor such as a weight. One kernel therefore serves the means, the
//! paper's stacked moments, the sensitivity bounds and the per-row output.

use ndarray::{Array1, Array2, Axis, s};
use serde::{Deserialize, Serialize};

use super::sample::Sample;
use super::sums::{Sums, nothing};
use super::weights::{Given, Weights};
use crate::basis::{EVERYONE, UnitValues};
use crate::distance::Distance;
use crate::error::Result;
use crate::kernels::elementary::{QUICK, exp, ln};
use crate::kernels::{aligned, convert, corner, cross, extremes, row_of, row_of_mut, sum_of, update};
use crate::memory::reserve;
use crate::packed::Packed;
use crate::random::{BUCKETS, bucket_of, stream_of};
use crate::rows::{Combinations, Layout, MomentSum, Squares, TILE, Tile, Tiles};

/// A leverage above this is 1, and its residual is zero.
const FULL_LEVERAGE: f64 = 1.0 - 1e-7;
/// A weight below this is zero but for rounding.
const NO_WEIGHT: f64 = 1e-9;
/// Derived: their values on a tile stay in the first-level cache until they are used.
const COMBINATIONS_AT_A_TIME: usize = 6;

/// Where a link's leverages come from.
#[derive(Clone, Deserialize, Serialize)]
pub enum Leverage {
    /// Residuals are taken as they are.
    None,
    /// The inverse Cholesky factor of the link's Gram matrix, and whether single precision will do.
    OfRows(Array2<f64>, bool),
    /// Each cluster's key and leverage, in the order of the keys.
    OfClusters(Vec<(u64, f64)>),
}

/// A solved link.
#[derive(Clone, Deserialize, Serialize)]
pub struct Solved {
    pub cell: usize,
    pub distance: Distance,
    pub coefficients: Array1<f64>,
    pub leverage: Leverage,
    /// Whether only its weights' departure from the sampling weights is inflated for leverage.
    pub inflates_departure: bool,
    /// How many regressors its moments cover. With 0, its weights are not measured.
    pub n_moments: usize,
    /// The link whose second-order correction applies.
    pub correction: Option<usize>,
}

impl Solved {
    pub(super) fn given(&self) -> Given<'_> {
        Given { distance: self.distance, coefficients: &self.coefficients, correction: self.correction }
    }
}

/// A residual is divided by `(1 − leverage)^power`, with the leverage held to `most`.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub struct Inflation {
    pub power: f64,
    pub most: f64,
}

impl Inflation {
    pub const HC3: Self = Self { power: 1.0, most: 1.0 };
}

/// What multiplies a combination `f`. The first two name a cell, and the rest name links.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Factor {
    /// `s·f`
    Base(usize),
    /// `s·f²`
    BaseTimesCombination(usize),
    /// `s·w·f`
    Weight(usize),
    /// `s·w·f`, inflated for leverage.
    Residual(usize),
    /// `s·w·w'·f`
    WeightProduct(usize, usize),
    /// `s·w·h'·f`
    WeightTimesCurvature(usize, usize),
}

/// A factor, and the combination that it multiplies in each of some outputs.
#[derive(Clone, Deserialize, Serialize)]
pub struct Piece {
    pub factor: Factor,
    pub outputs: Vec<usize>,
    pub combinations: Array2<f64>,
}

/// A multiple of some values, which is added to the score of each of a unit's rows.
#[derive(Clone, Deserialize, Serialize)]
pub struct UnitPiece {
    pub output: usize,
    pub times: f64,
    pub values: UnitValues,
}

/// What to keep of the scores.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Keep {
    /// Their sums of products within runs of this many outputs, or their sums by cluster.
    Products(usize),
    /// As `Products` of all the outputs, with their `Powers`.
    ProductsAndPowers,
    /// The sums of each one's powers, and their sums by cluster.
    Powers,
    /// Each row's `s·score`.
    Weighted,
    /// The same, as the columns of a sample.
    Columns,
    /// Each row's score.
    Unweighted,
    /// What each row brings to `Products`, before it is multiplied.
    Scaled,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Scores {
    pub links: Vec<Option<Solved>>,
    pub inflation: Inflation,
    pub pieces: Vec<Piece>,
    pub unit_pieces: Vec<UnitPiece>,
    /// Outputs, each with a regressor that multiplies it.
    pub multipliers: Vec<(usize, usize)>,
    pub outputs: usize,
    pub keep: Keep,
    /// For each stratum, what multiplies a row's scores in their products. Their sums by stratum are kept
    /// too.
    pub stratum_scales: Vec<f64>,
    /// If given, the scores are summed by bucket, and nothing else is kept.
    pub dealing: Option<Dealing>,
}

/// How rows go into the buckets of a bootstrap.
#[derive(Clone, Deserialize, Serialize)]
pub struct Dealing {
    pub key: u64,
    /// For each stratum, what is taken off each person's scores.
    pub means: Array2<f64>,
}

/// Positions in the tables of the sums. Each link's moments follow them.
pub const PRODUCTS: usize = 0;
/// A column for each output, with the sums of its values, squares, cubes and absolute cubes.
pub const POWERS: usize = 1;
/// For each output, what the second-order correction adds to the estimate that it is the score of.
pub const CORRECTIONS: usize = 2;
/// With a [`Dealing`]: a row for each bucket, and a column for each stratum.
pub const BY_BUCKET: usize = 3;
pub const PEOPLE_BY_STRATUM: usize = 4;
/// A row for each link, with the columns below. The lows hold its least weight and minus its greatest.
pub const SPREAD: usize = 5;
pub const MOMENTS: usize = 6;

/// The sums over people of their weights squared, and to the fourth.
pub const SQUARES: usize = 0;
pub const FOURTHS: usize = 1;
/// The number of people with a negative weight, and the sum of those weights.
pub const NEGATIVES: usize = 2;
pub const NEGATIVE_MASS: usize = 3;
/// The number of rows that carry weight and have leverage 1.
pub const ROWS_OF_FULL_LEVERAGE: usize = 4;
/// The sum of leverages times squared weights.
pub const LEVERAGES: usize = 5;
pub const MEASURES: usize = 6;

/// One link on the tiles of one block.
struct Live<'a> {
    solved: &'a Solved,
    /// Its place among the weights.
    place: usize,
    squares: Option<Squares>,
    inflated: Array2<f64>,
    measures: [f64; MEASURES],
    lows: [f64; 2],
}

impl<'a> Live<'a> {
    fn new(layout: &Layout, solved: &'a Solved, place: usize) -> Self {
        let squares = if let Leverage::OfRows(lower, is_single) = &solved.leverage {
            Some(Squares::new(layout, lower, *is_single))
        } else {
            None
        };
        Self {
            solved,
            place,
            squares,
            inflated: aligned(1, TILE, 0),
            measures: [0.0; MEASURES],
            lows: [f64::INFINITY; 2],
        }
    }

    fn advance(&mut self, at: &Weights, tile: &Tile, inflation: Inflation, scratch: &mut Array2<f64>) {
        let w = at.weight(self.place);
        let h = at.curvature(self.place);
        let people = tile.people();
        let mut each = [0.0; TILE];
        let each = &mut each[..w.len()];
        each.copy_from_slice(w);
        tile.per_person(each);
        if self.solved.n_moments > 0 {
            self.measures[SQUARES] += sum_of(w, each, |w, each| w * each);
            self.measures[FOURTHS] += sum_of(w, each, |w, each| w * each * each * each);
            let (least, greatest) = extremes(each);
            self.lows = [self.lows[0].min(least), self.lows[1].min(-greatest)];
            if least < 0.0 {
                self.measures[NEGATIVES] += sum_of(w, people, |w, people| if w < 0.0 { people } else { 0.0 });
                self.measures[NEGATIVE_MASS] -= sum_of(w, w, |w, _| w.min(0.0));
            }
        }
        let out = &mut row_of_mut(self.inflated.view_mut(), 0)[..w.len()];
        match (&self.solved.leverage, &mut self.squares) {
            (_, Some(squares)) => {
                squares.apply(tile, out, scratch);
                update(out, h, h, |square, h, _| square * h);
                tile.per_person(out);
                self.measures[ROWS_OF_FULL_LEVERAGE] +=
                    sum_of(out, w, |leverage, w| f64::from(leverage > FULL_LEVERAGE && w.abs() > NO_WEIGHT));
            }
            (Leverage::OfClusters(known), _) => {
                for (out, key) in out.iter_mut().zip(tile.clusters.unwrap_or_default()) {
                    *out =
                        known.binary_search_by_key(key, |entry| entry.0).map_or(0.0, |found| known[found].1);
                }
            }
            _ => return out.copy_from_slice(w),
        }
        let leverages = out;
        if inflation == Inflation::HC3 {
            convert(
                leverages,
                each,
                |_, leverage| if leverage > FULL_LEVERAGE { 0.0 } else { 1.0 / (1.0 - leverage) },
            );
        } else {
            let Inflation { power, most } = inflation;
            update(each, w, leverages, move |each, w, leverage| each * w * leverage.min(most));
            self.measures[LEVERAGES] += sum_of(each, each, |x, _| x);
            convert(
                leverages,
                each,
                #[inline(always)]
                move |fused, leverage| exp::<QUICK>(fused, -power * ln(fused, 1.0 - leverage.min(most))),
            );
        }
        let factors = each;
        let inflated = leverages;
        update(inflated, w, factors, |_, w, factor| w * factor);
        if let Some(base) = tile.base(self.solved.cell).filter(|_| self.solved.inflates_departure) {
            update(inflated, base, factors, |inflated, s, factor| inflated - s * (factor - 1.0));
        }
    }
}

impl Scores {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let table = tiles.table();
        let outputs = self.outputs;
        let mut places = 0..;
        let live = |solved| Option::as_ref(solved).filter(|solved: &&Solved| tiles.meets(solved.cell));
        let mut links: Vec<_> =
            self.links.iter().map(|solved| Some(Live::new(layout, live(solved)?, places.next()?))).collect();
        let solved: Vec<_> = links.iter().flatten().map(|live| live.solved).collect();
        let mut at = Weights::new(layout, solved.iter().map(|link| link.given()));
        let n_moments = solved.iter().map(|link| link.n_moments).max().unwrap_or(0);
        let mut moments = MomentSum::new(layout, solved.len(), n_moments);
        let is_live = |piece: &&Piece| match piece.factor {
            Factor::Base(cell) | Factor::BaseTimesCombination(cell) => tiles.meets(cell),
            Factor::Weight(link) | Factor::Residual(link) => links[link].is_some(),
            Factor::WeightProduct(a, b) | Factor::WeightTimesCurvature(a, b) => {
                links[a].is_some() && links[b].is_some()
            }
        };
        let pieces: Vec<_> = self.pieces.iter().filter(is_live).collect();
        let combinations = Combinations::stacked(
            layout,
            &pieces.iter().flat_map(|piece| piece.combinations.rows()).collect::<Vec<_>>(),
        );
        let uses = pieces.iter().flat_map(|piece| piece.outputs.iter().map(|&output| (piece.factor, output)));
        let uses: Vec<_> = uses.collect();
        let mut scratch = aligned(COMBINATIONS_AT_A_TIME.max(layout.dense.len()), TILE, 8);
        let mut scores = aligned(outputs, TILE, 8);
        let run = match self.keep {
            Keep::Products(run) => run,
            Keep::ProductsAndPowers => outputs,
            _ => 0,
        };
        let mut sums = Sums::of(vec![
            Array2::zeros((outputs, run)),
            Array2::zeros((4, outputs)),
            Array2::zeros((1, outputs)),
            self.dealing.as_ref().map_or_else(nothing, |_| Array2::zeros((BUCKETS, outputs))),
            Array2::zeros((1, self.stratum_scales.len())),
        ]);
        while let Some(tile) = tiles.next()? {
            at.locate(&tile);
            for link in links.iter_mut().flatten() {
                at.weigh(link.place, tile.base(link.solved.cell).expect("a live link meets its tiles"));
                link.advance(&at, &tile, self.inflation, &mut scratch);
            }
            moments.add(&tile, at.all());
            (0..outputs).for_each(|output| row_of_mut(scores.view_mut(), output).fill(0.0));
            for (first, some) in
                (0..).step_by(COMBINATIONS_AT_A_TIME).zip(uses.chunks(COMBINATIONS_AT_A_TIME))
            {
                let values = combinations.apply_some(first..first + some.len(), &tile, &mut scratch);
                for (place, &(factor, output)) in some.iter().enumerate() {
                    let values = row_of(values, place);
                    add(factor, &links, &at, &tile, values, row_of_mut(scores.view_mut(), output));
                    if let Factor::Residual(link) = factor {
                        let place = links[link].as_ref().expect("the piece is live").place;
                        let multipliers = self.multipliers_of(output, layout, &tile);
                        sums.tables[CORRECTIONS][[0, output]] += correction(&at, place, values, multipliers);
                    }
                }
            }
            for UnitPiece { output, times, values } in &self.unit_pieces {
                let mut own = [0.0; TILE];
                table.columns[values.column].read(
                    &(tile.first..tile.first + tile.rows),
                    &mut own,
                    |_, code| times * values.at(code),
                );
                add(Factor::Base(EVERYONE), &links, &at, &tile, &own, row_of_mut(scores.view_mut(), *output));
            }
            for &(output, regressor) in &self.multipliers {
                let values = row_of(tile.dense, layout.dense_within(regressor).len());
                update(row_of_mut(scores.view_mut(), output), values, values, |score, x, _| score * x);
            }
            match &self.dealing {
                Some(dealing) => self.deal(dealing, &scores, &tile, &mut sums),
                None if self.keep == Keep::Columns => add_columns(&scores, &tile, &mut sums.samples),
                None => self.record(&mut scores, &tile, &mut sums)?,
            }
        }
        let measures = |(link, measure): (usize, usize)| {
            links[link].as_ref().map_or(0.0, |live: &Live| live.measures[measure])
        };
        sums.tables.push(Array2::from_shape_fn((links.len(), MEASURES), measures));
        sums.lows = links
            .iter()
            .flat_map(|link| link.as_ref().map_or([f64::INFINITY; 2], |live| live.lows))
            .collect();
        let moments = moments.finish(layout);
        let own = |live: Live| moments.slice(s![live.place..=live.place, ..live.solved.n_moments]).to_owned();
        sums.tables.extend(links.into_iter().map(|link| link.map_or_else(nothing, own)));
        Ok(sums)
    }

    /// The values of each regressor that multiplies an output.
    fn multipliers_of<'a>(
        &self,
        output: usize,
        layout: &Layout,
        tile: &Tile<'a>,
    ) -> impl Iterator<Item = &'a [f64]> {
        let own = self.multipliers.iter().filter(move |(multiplied, _)| *multiplied == output);
        own.map(|&(_, regressor)| row_of(tile.dense, layout.dense_within(regressor).len()))
    }

    /// A row that counts people brings the variance of that many.
    fn deal(&self, dealing: &Dealing, scores: &Array2<f64>, tile: &Tile, sums: &mut Sums) {
        for (row, scores) in scores.columns().into_iter().enumerate().take(tile.rows) {
            let stratum = tile.stratum(row) as usize;
            let people = tile.people()[row];
            let scale = self.stratum_scales.get(stratum).unwrap_or(&1.0) / people.sqrt();
            let mut bucket = sums.tables[BY_BUCKET].row_mut(bucket_of(stream_of(dealing.key, tile, row)));
            bucket.iter_mut().zip(scores).for_each(|(sum, score)| *sum += scale * score);
            if !self.stratum_scales.is_empty() {
                bucket.scaled_add(-scale * people, &dealing.means.row(stratum));
                sums.tables[PEOPLE_BY_STRATUM][[0, stratum]] += people;
            }
        }
    }

    fn record(&self, scores: &mut Array2<f64>, tile: &Tile, sums: &mut Sums) -> Result<()> {
        let is_summed = matches!(self.keep, Keep::Products(_) | Keep::ProductsAndPowers | Keep::Powers);
        if is_summed && (tile.clusters.is_some() || !self.stratum_scales.is_empty()) {
            for (row, scores) in scores.columns().into_iter().enumerate().take(tile.rows) {
                let key = tile.clusters.map_or(tile.stratum(row).into(), |keys| keys[row]);
                let totals = sums.clusters.entry(key, tile.stratum(row), self.outputs)?;
                totals.iter_mut().zip(scores).for_each(|(total, score)| *total += score);
            }
        }
        for output in
            (0..self.outputs).filter(|_| matches!(self.keep, Keep::ProductsAndPowers | Keep::Powers))
        {
            let x = &row_of(scores.view(), output)[..tile.len()];
            let mut powers = sums.tables[POWERS].column_mut(output);
            let mut each = [0.0; TILE];
            let each = &mut each[..x.len()];
            each.copy_from_slice(x);
            tile.per_person(each);
            powers[0] += sum_of(x, x, |x, _| x);
            powers[1] += sum_of(x, each, |x, each| x * each);
            powers[2] += sum_of(x, each, |x, each| x * each * each);
            powers[3] += sum_of(x, each, |x, each| x.abs() * each * each);
        }
        if matches!(self.keep, Keep::Powers | Keep::Products(0)) || (is_summed && tile.clusters.is_some()) {
            return Ok(());
        }
        let is_plain = tile.counts.is_none() && self.stratum_scales.is_empty();
        for (row, mut scores) in scores.columns_mut().into_iter().enumerate().take(tile.rows) {
            match self.keep {
                Keep::Unweighted => scores /= tile.base(EVERYONE).map_or(f64::NAN, |base| base[row]),
                _ if is_plain || self.keep == Keep::Weighted => break,
                _ => {
                    scores *= self.stratum_scales.get(tile.stratum(row) as usize).unwrap_or(&1.0)
                        / tile.people()[row].sqrt()
                }
            }
        }
        if !is_summed {
            reserve(&mut sums.records, self.outputs * tile.rows)?;
            sums.records.extend(scores.slice(s![.., ..tile.rows]).t());
            return Ok(());
        }
        let scores = corner(scores.view(), self.outputs, tile.len());
        let products = &mut sums.tables[PRODUCTS];
        let run = products.ncols().max(1);
        for (scores, out) in
            scores.axis_chunks_iter(Axis(0), run).zip(products.axis_chunks_iter_mut(Axis(0), run))
        {
            cross(scores, scores, out, tile.ahead);
        }
        Ok(())
    }
}

/// Keeps the scores of a tile, with a column for each output.
fn add_columns(scores: &Array2<f64>, tile: &Tile, samples: &mut Vec<Sample>) {
    let columns = (0..scores.nrows())
        .map(|output| Packed(row_of(scores.view(), output)[..tile.rows].to_vec()))
        .collect();
    samples.push(Sample { section: tile.section, columns, ..Sample::default() });
}

/// `Σ (w − w/f)·e`: how far one link's factors `f` move the sum of its weighted residuals.
fn correction<'a>(
    at: &Weights,
    link: usize,
    residuals: &[f64],
    multipliers: impl Iterator<Item = &'a [f64]>,
) -> f64 {
    let Some(factors) = at.factors(link) else { return 0.0 };
    let mut moved = [0.0; TILE];
    let moved = &mut moved[..factors.len()];
    update(moved, at.weight(link), factors, |_, w, factor| w - w / factor);
    multipliers.for_each(|values| update(moved, values, values, |moved, x, _| moved * x));
    sum_of(moved, residuals, |moved, residual| moved * residual)
}

fn add(
    factor: Factor,
    links: &[Option<Live>],
    at: &Weights,
    tile: &Tile,
    combination: &[f64],
    out: &mut [f64],
) {
    let link = |index: usize| links[index].as_ref().expect("the piece is live");
    let base = |cell: usize| tile.base(cell).expect("the piece is live");
    // Both `a` and `b` carry a factor `s`.
    let mut add_pair = |cell: usize, a: &[f64], b: &[f64]| {
        for (row, &s) in base(cell).iter().enumerate().filter(|&(_, &s)| s > 0.0) {
            out[row] += a[row] * (b[row] / s) * combination[row];
        }
    };
    match factor {
        Factor::WeightProduct(a, b) => {
            add_pair(link(a).solved.cell, at.weight(link(a).place), at.weight(link(b).place))
        }
        Factor::WeightTimesCurvature(a, b) => {
            add_pair(link(a).solved.cell, at.weight(link(a).place), at.curvature(link(b).place))
        }
        Factor::Base(cell) => update(out, base(cell), combination, |x, s, f| x + s * f),
        Factor::BaseTimesCombination(cell) => update(out, base(cell), combination, |x, s, f| x + s * f * f),
        Factor::Weight(a) => update(out, at.weight(link(a).place), combination, |x, w, f| x + w * f),
        Factor::Residual(a) => {
            update(out, row_of(link(a).inflated.view(), 0), combination, |x, w, f| x + w * f)
        }
    }
}
