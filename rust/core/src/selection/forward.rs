//! One round of forward selection, from the sums of one pass.

use ndarray::{Array2, Axis, s};

use super::sweep::{Response, Sweep, Test};
use crate::basis::padded;
use crate::pass::{ClusterSums, Sums, symmetric};

/// The least evidence in an outcome regression that ever suffices.
const SUGGESTIVE: f64 = 2.0;
/// The bias, in standard errors, that is worth a term.
const HARMFUL: f64 = 0.2;

/// How much evidence a term needs in an outcome regression.
#[derive(Clone, Copy)]
pub struct Bar {
    threshold: f64,
    rows: f64,
}

impl Bar {
    /// The factor allows for the several tests that each candidate gets.
    pub fn new(rows: f64, candidates: usize) -> Self {
        Self { threshold: 1.3 * rows.ln().max(2.0 * (candidates as f64).ln()), rows }
    }

    /// The bar for a term with this much evidence in the regression of the treatment.
    ///
    /// Leaving a term out causes a bias, in standard errors, of about its z-value for the outcome
    /// times its partial correlation with the treatment. A term on which the arms clearly differ
    /// can therefore do harm while its effect is too weak to be sure of.
    pub fn for_imbalance(self, evidence: f64) -> f64 {
        if evidence > 0.7 * self.threshold {
            (HARMFUL.powi(2) * self.rows / evidence).max(SUGGESTIVE).min(self.threshold)
        } else {
            self.threshold
        }
    }
}

/// The outcome regressions of each arm, and the regression of the treatment over both.
pub struct Regressions {
    arms: [Sweep; 2],
    treatment: Sweep,
}

impl Regressions {
    /// Each arm's last residual is that of the treatment, times the arm's share of the weights.
    pub fn new(
        sums: &[Sums; 2],
        residuals: &[Array2<f64>; 2],
        shares: [f64; 2],
        effective_rows: [f64; 2],
    ) -> Self {
        let grams = [0, 1].map(|arm| symmetric(&sums[arm].tables[0]));
        let width = grams[0].nrows();
        let response = |arm: usize, index: usize| {
            let form = padded(&residuals[arm].row(index).to_owned(), width);
            let (products, table) = (grams[arm].dot(&form), sums[arm].clusters.table());
            let clusters = if table.is_empty() {
                Array2::zeros((0, width))
            } else {
                table.slice(s![.., index * width..(index + 1) * width]).to_owned()
            };
            Response {
                squares: products.dot(&form),
                products,
                meat: symmetric(&sums[arm].tables[1 + index]),
                clusters,
            }
        };
        let mut responses = [0, 1]
            .map(|arm| (0..residuals[arm].nrows()).map(|index| response(arm, index)).collect::<Vec<_>>());

        let [control, treated] = [0, 1].map(|arm| responses[arm].pop().expect("the treatment is a response"));
        let mut clusters = ClusterSums::default();
        for (arm, part) in sums.iter().zip([&control, &treated]) {
            for (&key, row) in arm.clusters.keys().iter().zip(part.clusters.axis_iter(Axis(0))) {
                clusters.entry(key, width).iter_mut().zip(row).for_each(|(sum, x)| *sum += x);
            }
        }
        let treatment = Response {
            products: control.products + treated.products,
            squares: control.squares / shares[0] + treated.squares / shares[1],
            meat: control.meat + treated.meat,
            clusters: if clusters.keys().is_empty() { control.clusters } else { clusters.table().to_owned() },
        };
        let pooled_rows =
            (shares[0].powi(2) / effective_rows[0] + shares[1].powi(2) / effective_rows[1]).recip();
        Self {
            treatment: Sweep::new(
                &grams[0] * shares[0] + &grams[1] * shares[1],
                vec![treatment],
                pooled_rows,
            ),
            arms: [0, 1].map(|arm| {
                Sweep::new(grams[arm].clone(), std::mem::take(&mut responses[arm]), effective_rows[arm])
            }),
        }
    }

    /// Whether the terms entered so far span `line`, over both arms.
    pub fn spans(&self, line: usize) -> bool {
        self.treatment.spans(line)
    }

    pub fn enter(&mut self, line: usize) {
        self.arms.iter_mut().chain([&mut self.treatment]).for_each(|sweep| sweep.enter(line));
    }

    /// The line to enter next: of those with enough evidence, the one that explains most.
    pub fn best(&self, lines: impl Iterator<Item = usize>, bar: Bar) -> Option<usize> {
        let responses = self.arms[0].responses().max(self.arms[1].responses());
        let merit = |line: usize| {
            let needed = bar.for_imbalance(self.treatment.test(0, line).evidence());
            let tests = (0..responses).flat_map(|response| {
                let [control, treated] = [0, 1].map(|arm| self.arms[arm].test(response, line));
                [control, treated, control.pooled(treated)]
            });
            let gain =
                tests.filter(|test| test.evidence() > needed).map(Test::gain).max_by(f64::total_cmp)?;
            Some((gain, line))
        };
        lines.filter_map(merit).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, line)| line)
    }
}
