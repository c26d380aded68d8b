//! Keeps what trees predict for a table, since a fit makes many passes over the same rows.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::basis::Learner;
use crate::error::Result;
use crate::memory::ensure;

/// For each tile and predictor: the sum of its trees for each row, once that has been found.
pub(crate) type TreeSums = Arc<[OnceLock<Box<[f32]>>]>;

/// The predictions of the learner that was last used on one table.
#[derive(Default)]
pub struct PredictionCache(Mutex<Option<(Arc<Learner>, TreeSums)>>);

impl PredictionCache {
    /// What is known of `learner`. Any other learner's predictions are forgotten.
    pub(crate) fn of(&self, learner: &Arc<Learner>, tiles: usize, rows: usize) -> Result<TreeSums> {
        if learner.predictors.iter().all(|predictor| predictor.trees.is_empty()) {
            return Ok(TreeSums::default());
        }
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, sums)) = kept.as_ref().filter(|(known, _)| Arc::ptr_eq(known, learner)) {
            return Ok(sums.clone());
        }
        ensure(rows * learner.predictors.len() * size_of::<f64>())?;
        let sums: TreeSums = (0..tiles * learner.predictors.len()).map(|_| OnceLock::new()).collect();
        *kept = Some((learner.clone(), sums.clone()));
        Ok(sums)
    }
}
