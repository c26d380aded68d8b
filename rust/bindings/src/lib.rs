//! `calmed._core`: plans and answers are typed objects, and settings are JSON. Python words every message.

#![forbid(unsafe_code)]

mod answers;
mod column;
mod delta_method;
mod engine;
mod errors;
mod findings;
mod imputation;
mod learned_columns;
mod learner;
mod links;
mod packing;
mod part;
mod passes;
mod plan;
mod queue;
mod schema;
mod splitter;
mod summary;
mod threads;
mod typed;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use calmed_core::distributions;
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::answers::{
        Answer, Balance, Deviations, Legs, Moderation, Quantiles, Reassessment, Sandwich, Sensitivity,
        Shares, Term,
    };
    #[pymodule_export]
    use super::delta_method::{DeltaMethod, quotients};
    #[pymodule_export]
    use super::engine::Engine;
    #[pymodule_export]
    use super::errors::{OutOfMemory, Refusal, TooManyTerms, Unbalanced};
    #[pymodule_export]
    use super::findings::{
        Bias, Culprit, Dependence, Diagnostics, Factor, Failure, Findings, FollowUp, Freedom, Heap, Overlap,
        Weighting,
    };
    #[pymodule_export]
    use super::imputation::{Imputations, blind_spots, impute};
    #[pymodule_export]
    use super::learned_columns::{LearnedColumns, learned_keys};
    #[pymodule_export]
    use super::learner::{LearnedColumn, Learner};
    #[pymodule_export]
    use super::links::{Cell, Link, SecondParent};
    #[pymodule_export]
    use super::passes::{RunningPass, Total, log_odds_request, records, run_pass};
    #[pymodule_export]
    use super::plan::Plan;
    #[pymodule_export]
    use super::queue::FitQueue;
    #[pymodule_export]
    use super::schema::Schema;
    #[pymodule_export]
    use super::splitter::Splitter;
    #[pymodule_export]
    use super::summary::Summary;

    #[pymodule_export]
    const FEW_LEVELS: usize = calmed_core::FEW_LEVELS;
    #[pymodule_export]
    const MAX_DEGREE: usize = calmed_core::MAX_DEGREE;
    #[pymodule_export]
    const MAX_TERMS: usize = calmed_core::MAX_TERMS;
    #[pymodule_export]
    const MISSED: f64 = calmed_core::MISSED;
    #[pymodule_export]
    const CLUSTER_BUCKETS: usize = calmed_core::CLUSTER_BUCKETS;
    #[pymodule_export]
    const BUCKETS: usize = calmed_core::BUCKETS;
    #[pymodule_export]
    const NEARBY_REACH: f64 = calmed_core::NEARBY_REACH;
    #[pymodule_export]
    const ROUNDING: f64 = calmed_core::ROUNDING;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn instruction_set() -> &'static str {
        calmed_core::instruction_set()
    }

    #[pyfunction]
    fn default_threads() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }

    #[pyfunction]
    fn sample_stride(rows: u64) -> usize {
        calmed_core::sample_stride(rows)
    }

    #[pyfunction]
    fn t_tail(t: f64, df: f64) -> f64 {
        distributions::t_tail(t, df)
    }

    #[pyfunction]
    fn t_critical(tail: f64, df: f64) -> f64 {
        distributions::t_critical(tail, df)
    }

    #[pyfunction]
    fn p_value(estimate: f64, error: f64, df: f64) -> f64 {
        calmed_core::p_value(estimate, error, df)
    }

    #[pyfunction]
    fn f_tail(f: f64, numerator: f64, denominator: f64) -> f64 {
        distributions::f_tail(f, numerator, denominator)
    }
}
