//! One round of forward selection, from the sums of one pass.

use ndarray::{Array1, Array2, s};

use super::responses::{Exposure, Residual, for_pass};
use super::sweep::{Response, Sweep, Test};
use crate::basis::{Design, EVERYONE, INTERCEPT, NEVER, Term, padded};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::search::Evidence;
use crate::pass::{ClusterSums, Rows, Scope, Work};
use crate::plan::Grams;

/// The least evidence in an outcome regression that ever suffices.
const SUGGESTIVE: f64 = 2.0;
/// The bias, in standard errors, that is worth a term.
const HARMFUL: f64 = 0.2;
/// A bias of this many standard errors changes no interval's coverage.
const NEGLIGIBLE: f64 = 0.05;
/// A term that takes this share of the residual variance is worth having for that alone.
const SHARPENS: f64 = 0.001;
/// Raises the usual bar, to allow for the several tests that each candidate gets.
const SEVERAL_TESTS: f64 = 1.3;
/// The share of the bar at which the cells clearly differ on a term, which gets but one such test.
const CLEAR: f64 = 0.7;
/// The evidence that choosing a knot's place finds in pure noise, beyond a fixed term's.
pub const KNOT_COST: f64 = 8.0;
/// A term whose mean square over everyone is this many times that in some cell is ruled by a few rows
/// that the cell lacks. Its fit would be stretched far to reach them, so it needs more evidence.
const STRETCH: f64 = 5.0;
/// More clusters than this are pooled at random, which keeps the tests valid and the sums small.
const CLUSTER_BUCKETS: usize = 4096;

/// How much evidence a term needs in an outcome regression.
#[derive(Clone, Copy)]
pub struct Bar {
    threshold: f64,
    rows: f64,
}

impl Bar {
    pub fn new(rows: f64, candidates: usize) -> Self {
        Self { threshold: SEVERAL_TESTS * rows.ln().max(2.0 * (candidates as f64).ln()), rows }
    }

    /// The bar for a knot, if the cells do not differ on it.
    pub fn for_knot(self) -> f64 {
        self.threshold + KNOT_COST
    }

    /// The evidence below which a term in the covariates would change no result, however real it is.
    ///
    /// With very many rows, the usual bar admits terms without end that neither bias nor sharpen anything.
    pub fn for_relevance(self, imbalance: f64) -> f64 {
        self.rows * SHARPENS.min(NEGLIGIBLE.powi(2) / imbalance)
    }

    /// The bar for a term with this much evidence in the regression of an exposure.
    ///
    /// Leaving a term out causes a bias, in standard errors, of about its z-value for the outcome
    /// times its partial correlation with the treatment. A term on which the arms clearly differ
    /// can therefore do harm while its effect is too weak to be sure of.
    pub fn for_imbalance(self, evidence: f64) -> f64 {
        if evidence > CLEAR * self.threshold {
            (HARMFUL.powi(2) * self.rows / evidence).max(SUGGESTIVE).min(self.threshold)
        } else {
            self.threshold
        }
    }
}

/// Whether `term` is in the covariates alone. A view may move a mediator or a dose to where no cell has rows.
pub fn may_be_idle(design: &Design, term: &Term, dose: Option<usize>) -> bool {
    design.stage(term) == 0 && dose.is_none_or(|column| !design.uses(term, column))
}

/// The sums of one pass, for tests of every line of its design.
pub struct Sums {
    pub grams: Grams,
    meats: Vec<Array2<f64>>,
    clusters: ClusterSums,
}

impl Sums {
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
        let (cells, shape) = (design.pieces(), (design.width(), design.width()));
        let exposures = if clusters > 0 { exposures } else { &[] };
        let work = Evidence {
            cells: cells.clone(),
            residuals: for_pass(residuals, exposures, NEVER - 1, old, rows.monitor())?,
            buckets: if clusters > CLUSTER_BUCKETS { CLUSTER_BUCKETS as u64 } else { 0 },
            scale: design.cells[EVERYONE].size.effective,
        };
        let mut sums = rows.sum(&design, Work::Evidence(work), scope)?;
        let mut tables: Vec<_> = (0..cells.len() + residuals.len() + exposures.len())
            .map(|table| sums.take(table, shape))
            .collect();
        let meats = tables.split_off(cells.len());
        Ok(Self {
            grams: Grams { cells: design.assemble(&cells, tables), design },
            meats,
            clusters: sums.clusters,
        })
    }

    pub fn response(&self, number: usize, residual: &Residual) -> Response {
        let form = padded(&residual.form, self.grams.design.width());
        let products = self.grams.cells[residual.cell].dot(&form);
        self.robust(number, products.dot(&form), products)
    }

    fn robust(&self, number: usize, squares: f64, products: Array1<f64>) -> Response {
        let width = products.len();
        let clusters = match self.clusters.keys().is_empty() {
            true => Array2::zeros((0, width)),
            false => self.clusters.table().slice(s![.., number * width..(number + 1) * width]).to_owned(),
        };
        Response { squares, products, meat: self.meats.get(number).cloned().unwrap_or_default(), clusters }
    }
}

/// The regression of one exposure.
struct Imbalance {
    sweep: Sweep,
    /// Whether it may hold each open line.
    admits: Vec<bool>,
    /// If the exposure is a cell: its share of the rows.
    share: Option<f64>,
}

impl Imbalance {
    /// The evidence that the cells differ on a line, by more than the terms so far account for.
    ///
    /// A chance between 0 and 1 must bend where the terms set the cells far apart, so a straight
    /// line through it leaves their squares and cubes some evidence. That much is taken off.
    fn evidence(&self, line: usize, rows: f64) -> f64 {
        let bend = self.share.map_or(0.0, |share| {
            let variance = share * (1.0 - share);
            let explained = (1.0 - self.sweep.squares(0) / variance).max(0.0);
            explained.powi(3) + (explained * (1.0 - 2.0 * share)).powi(2) / (2.0 * variance)
        });
        let size = self.sweep.test(0, line).evidence().sqrt() - (rows * bend.min(1.0)).sqrt();
        if self.admits[line] { size.max(0.0).powi(2) } else { 0.0 }
    }
}

/// The regressions of one stage. Their lines are places in the list of open ones.
pub struct Regressions {
    sweeps: Vec<Sweep>,
    /// For each family, the sweep and the response of each residual.
    families: Vec<Vec<(usize, usize)>>,
    exposures: Vec<Imbalance>,
    /// Over everyone, with no response.
    span: Sweep,
}

impl Regressions {
    pub fn new(
        sums: &Sums,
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
        let (mut sweeps, mut families) = (Vec::new(), Vec::<Vec<_>>::new());
        for cell in 0..grams.cells.len() {
            let own: Vec<_> =
                residuals.iter().enumerate().filter(|(_, at)| (at.cell, at.stage) == (cell, stage)).collect();
            for (place, (_, residual)) in own.iter().enumerate() {
                families.resize(families.len().max(residual.family + 1), Vec::new());
                families[residual.family].push((sweeps.len(), place));
            }
            if !own.is_empty() {
                sweeps.push(sweep(
                    cell,
                    inside,
                    own.iter().map(|&(number, residual)| sums.response(number, residual)).collect(),
                )?);
            }
        }
        let exposure = |(number, exposure): (usize, &Exposure)| {
            let ((products, squares), admits) =
                (exposure.sums(grams), |line: &usize| exposure.admits(grams, *line));
            let share = matches!(exposure, Exposure::Cell(_)).then_some(products[INTERCEPT]);
            let inside: Vec<_> = inside.iter().copied().filter(admits).collect();
            let sweep =
                sweep(EVERYONE, &inside, vec![sums.robust(residuals.len() + number, squares, products)])?;
            Ok(Imbalance { sweep, admits: open.iter().map(admits).collect(), share })
        };
        Ok(Self {
            sweeps,
            families,
            exposures: exposures.iter().enumerate().map(exposure).collect::<Result<_>>()?,
            span: sweep(EVERYONE, inside, Vec::new())?,
        })
    }

    /// Whether the terms entered so far span `line`, over everyone.
    pub fn spans(&self, line: usize) -> bool {
        self.span.spans(line)
    }

    pub fn enter(&mut self, line: usize) {
        let exposures = self.exposures.iter_mut().filter(|one| one.admits[line]).map(|one| &mut one.sweep);
        self.sweeps.iter_mut().chain(exposures).chain([&mut self.span]).for_each(|sweep| sweep.enter(line));
    }

    /// How much `line` explains, if it has enough evidence after `cost` is taken off.
    ///
    /// `may_be_idle` says that it biases nothing unless the cells differ on it.
    pub fn merit(&self, line: usize, bar: Bar, cost: f64, may_be_idle: bool) -> Option<f64> {
        let imbalances = self.exposures.iter().map(|one| one.evidence(line, bar.rows));
        let least = self.sweeps.iter().map(|sweep| sweep.size(line)).fold(f64::INFINITY, f64::min);
        let stretch = (self.span.size(line) / (STRETCH * least)).sqrt().max(1.0);
        let needed = (cost + bar.for_imbalance(imbalances.fold(0.0, f64::max) / stretch)) * stretch;
        let imbalance = self.exposures.iter().map(|one| one.sweep.test(0, line).gain()).fold(0.0, f64::max);
        let needed = if may_be_idle { needed.max(bar.for_relevance(imbalance)) } else { needed };
        let tests = self.families.iter().flat_map(|family| {
            let tests = family.iter().map(|&(sweep, response)| self.sweeps[sweep].test(response, line));
            // Two responses in one cell are not independent, so only the first joins the pool.
            let firsts = family
                .chunk_by(|a, b| a.0 == b.0)
                .map(|alike| self.sweeps[alike[0].0].test(alike[0].1, line));
            tests.chain([Test::pooled(firsts)])
        });
        tests.filter(|test| test.evidence() > needed).map(|test| test.gain() - cost).max_by(f64::total_cmp)
    }
}
