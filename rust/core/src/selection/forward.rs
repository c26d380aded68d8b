//! One round of forward selection, from the sums of one pass.

use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use super::responses::{Exposure, Residual, for_pass};
use super::settings::SEARCH;
use super::sweep::{ResponseSums, Sweep, Test};
use super::threshold::Threshold;
use crate::basis::{Design, EVERYONE, FIRST_TERM, INTERCEPT, NEVER, OUTCOME, padded};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::search::Evidence;
use crate::pass::{ClusterSums, Rows, Scope, Work};
use crate::plan::Grams;

/// More clusters than this are pooled at random, which keeps the tests valid and the sums small.
pub const CLUSTER_BUCKETS: usize = 4096;

/// The sums of one pass, for tests of every regressor of its design.
pub struct TestSums {
    pub grams: Grams,
    meats: Vec<Array2<f64>>,
    clusters: ClusterSums,
    /// Where each regressor is among a cluster's sums.
    places: Vec<usize>,
}

impl TestSums {
    /// With clusters, the `exposures` get robust tests too, and follow the residuals.
    pub fn new(
        rows: &dyn Rows,
        design: Design,
        residuals: &[Residual],
        exposures: &[Exposure],
        old: &Grams,
        clusters: usize,
        scope: Scope,
    ) -> Result<Self> {
        let cells = design.pieces();
        let width = design.width();
        let exposures = if clusters > 0 { exposures } else { &[] };
        let (order, n_tested) = outcomes_last(&design);
        let mut responses = for_pass(residuals, exposures, NEVER - 1, old, rows.monitor())?;
        let entry =
            |(row, place): (usize, usize)| *responses.combinations.get((row, order[place])).unwrap_or(&0.0);
        responses.combinations = Array2::from_shape_fn((responses.cells.len(), width), entry);
        let work = Evidence {
            cells: cells.clone(),
            residuals: responses,
            n_tested,
            buckets: if clusters > CLUSTER_BUCKETS { CLUSTER_BUCKETS as u64 } else { 0 },
            scale: design.cells[EVERYONE].size.effective,
        };
        let reordered = design
            .with_terms(order[FIRST_TERM..].iter().map(|&regressor| &design.terms[regressor - INTERCEPT]));
        let mut sums = rows.sum(&reordered, Work::Evidence(work), scope)?;
        let mut places: Vec<_> = (0..width).collect();
        places.sort_by_key(|&place| order[place]);
        let in_order = |table: usize| {
            let table = sums.take(table, (width, width));
            if table.nrows() == width && places.is_sorted() {
                return table;
            }
            Array2::from_shape_fn((width, width), |(i, j)| *table.get((places[i], places[j])).unwrap_or(&0.0))
        };
        let mut tables: Vec<_> = (0..cells.len() + residuals.len() + exposures.len()).map(in_order).collect();
        let meats = tables.split_off(cells.len());
        let grams = Grams { cells: design.assemble(&cells, tables), design };
        Ok(Self { grams, meats, clusters: sums.clusters, places })
    }

    /// For classical tests alone, which cost one Gram matrix however many the responses.
    pub fn classical(rows: &dyn Rows, design: Design) -> Result<Self> {
        Ok(Self {
            grams: Grams::new(rows, design)?,
            meats: Vec::new(),
            clusters: ClusterSums::default(),
            places: Vec::new(),
        })
    }

    pub fn response(&self, number: usize, residual: &Residual) -> ResponseSums<&Array2<f64>> {
        let combination = padded(&residual.combination, self.grams.design.width());
        let products = self.grams.cells[residual.cell].dot(&combination);
        self.robust(number, residual.cell, products.dot(&combination), products)
    }

    fn robust(
        &self,
        number: usize,
        cell: usize,
        squares: f64,
        products: Array1<f64>,
    ) -> ResponseSums<&Array2<f64>> {
        let width = products.len();
        let by_cluster = |run: usize| match self.clusters.keys().is_empty() {
            true => Array2::zeros((0, width)),
            false => self
                .clusters
                .table()
                .slice(s![.., run * width..(run + 1) * width])
                .select(Axis(1), &self.places),
        };
        ResponseSums {
            squares,
            products,
            meat: self.meats.get(number),
            clusters: by_cluster(number),
            cluster_totals: by_cluster(self.meats.len() + cell),
        }
    }
}

/// The regressors with any further outcomes last, and how many come before those. No outcome is tested, so the
/// meats can stop there.
fn outcomes_last(design: &Design) -> (Vec<usize>, usize) {
    let (outcomes, tested): (Vec<_>, Vec<_>) =
        design.regressors().partition(|(_, term)| design.stage(term) == NEVER);
    let later = tested.iter().chain(&outcomes).map(|&(regressor, _)| regressor);
    ([OUTCOME].into_iter().chain(later).collect(), INTERCEPT + tested.len())
}

/// The regression of one exposure.
struct Imbalance<'a> {
    sweep: Sweep<'a>,
    /// Whether it may hold each open regressor.
    admits: Vec<bool>,
    /// If the exposure is a cell: its share of the rows.
    share: Option<f64>,
}

impl Imbalance<'_> {
    /// The evidence that the cells differ on a regressor, by more than the terms so far account for.
    ///
    /// A chance between 0 and 1 must bend where the terms set the cells far apart, so a straight
    /// regressor through it leaves their squares and cubes some evidence. That much is taken off.
    fn evidence(&self, regressor: usize, rows: f64) -> f64 {
        let bend = self.share.map_or(0.0, |share| {
            let variance = share * (1.0 - share);
            let explained = (1.0 - self.sweep.squares(0) / variance).max(0.0);
            explained.powi(3) + (explained * (1.0 - 2.0 * share)).powi(2) / (2.0 * variance)
        });
        let size = self.sweep.test(0, regressor).evidence().sqrt() - (rows * bend.min(1.0)).sqrt();
        if self.admits[regressor] { size.max(0.0).powi(2) } else { 0.0 }
    }
}

/// The regressions of one stage. Their regressors are places in the list of open ones.
pub struct Regressions<'a> {
    sweeps: Vec<Sweep<'a>>,
    /// For each family, the sweep and the response of each residual.
    families: Vec<Vec<(usize, usize)>>,
    exposures: Vec<Imbalance<'a>>,
    /// Over everyone, with no response.
    span: Sweep<'a>,
}

impl<'a> Regressions<'a> {
    pub fn new(
        sums: &'a TestSums,
        residuals: &[Residual],
        exposures: &[Exposure],
        stage: usize,
        [inside, open]: [&[usize]; 2],
        monitor: &Monitor,
    ) -> Result<Self> {
        let grams = &sums.grams;
        let sweep = |cell: usize, inside: &[usize], responses| {
            Sweep::new(
                &grams.cells[cell],
                inside,
                open,
                responses,
                grams.design.cells[cell].size.effective,
                monitor,
            )
        };
        let mut of_cells = Vec::new();
        let mut families = Vec::<Vec<_>>::new();
        for cell in 0..grams.cells.len() {
            let own: Vec<_> =
                residuals.iter().enumerate().filter(|(_, at)| (at.cell, at.stage) == (cell, stage)).collect();
            for (place, (_, residual)) in own.iter().enumerate() {
                families.resize(families.len().max(residual.family + 1), Vec::new());
                families[residual.family].push((of_cells.len(), place));
            }
            if !own.is_empty() {
                of_cells.push((cell, own));
            }
        }
        let of_cell = |(cell, own): (usize, Vec<(usize, &Residual)>)| {
            sweep(
                cell,
                inside,
                own.iter().map(|&(number, residual)| sums.response(number, residual)).collect(),
            )
        };
        let exposure = |(number, exposure): (usize, &Exposure)| {
            let ((products, squares), admits) =
                (exposure.sums(grams), |regressor: &usize| exposure.admits(grams, *regressor));
            let share = matches!(exposure, Exposure::Cell(_)).then_some(products[INTERCEPT]);
            let inside: Vec<_> = inside.iter().copied().filter(admits).collect();
            let sweep = sweep(
                EVERYONE,
                &inside,
                vec![sums.robust(residuals.len() + number, EVERYONE, squares, products)],
            )?;
            Ok(Imbalance { sweep, admits: open.iter().map(admits).collect(), share })
        };
        let of_everyone = || -> Result<_> {
            let exposures = exposures.iter().enumerate().map(exposure).collect::<Result<_>>()?;
            Ok((exposures, sweep(EVERYONE, inside, Vec::new())?))
        };
        let (sweeps, of_everyone) =
            rayon::join(|| of_cells.into_par_iter().map(of_cell).collect::<Result<_>>(), of_everyone);
        let (exposures, span) = of_everyone?;
        Ok(Self { sweeps: sweeps?, families, exposures, span })
    }

    /// Whether the terms entered so far span `regressor`, over everyone.
    pub fn spans(&self, regressor: usize) -> bool {
        self.span.spans(regressor)
    }

    pub fn enter(&mut self, regressor: usize) {
        let exposures =
            self.exposures.iter_mut().filter(|one| one.admits[regressor]).map(|one| &mut one.sweep);
        self.sweeps
            .iter_mut()
            .chain(exposures)
            .chain([&mut self.span])
            .for_each(|sweep| sweep.enter(regressor));
    }

    /// The evidence that `regressor` needs. `cost` is what choosing its form would find in pure noise.
    ///
    /// `may_be_idle` says that it biases nothing unless the cells differ on it.
    pub fn needed(&self, regressor: usize, threshold: Threshold, cost: f64, may_be_idle: bool) -> f64 {
        let imbalances = self.exposures.iter().map(|one| one.evidence(regressor, threshold.rows()));
        let least = self.sweeps.iter().map(|sweep| sweep.size(regressor)).fold(f64::INFINITY, f64::min);
        let stretch = (self.span.size(regressor) / (SEARCH.stretch * least)).sqrt().max(1.0);
        let needed = (cost + threshold.for_imbalance(imbalances.fold(0.0, f64::max) / stretch)) * stretch;
        let imbalance =
            self.exposures.iter().map(|one| one.sweep.test(0, regressor).gain()).fold(0.0, f64::max);
        if may_be_idle { needed.max(threshold.for_relevance(imbalance)) } else { needed }
    }

    /// How much `regressor` explains in each family that gives it more than the `needed` evidence.
    pub fn gains(&self, regressor: usize, needed: f64) -> impl Iterator<Item = (usize, f64)> {
        let test = move |&(sweep, response): &(usize, usize)| self.sweeps[sweep].test(response, regressor);
        self.families.iter().enumerate().flat_map(move |(number, family)| {
            // Two responses in one cell are not independent, so only the first joins the pool.
            let firsts = family.chunk_by(|a, b| a.0 == b.0).map(move |alike| test(&alike[0]));
            let tests = family.iter().map(test).chain([Test::pooled(firsts)]);
            tests.filter(move |test| test.evidence() > needed).map(move |test| (number, test.gain()))
        })
    }
}
