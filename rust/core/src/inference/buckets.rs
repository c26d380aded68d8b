//! The sums of some scores in random buckets of rows or clusters.
//!
//! Their products estimate the covariance as those of the rows do, and their cubes keep the skew. A stratum's
//! mean is taken off each of its units first, since the number in a bucket is left to chance.

use ndarray::{Array2, Axis};

use super::leverage::Leverages;
use super::scores::Pieces;
use super::spread::scale;
use crate::basis::Design;
use crate::error::Result;
use crate::pass::score::{BY_BUCKET, Dealing, Keep, PEOPLE_BY_STRATUM};
use crate::pass::{Rows, Scope, Work};
use crate::plan::Model;
use crate::random::{BUCKETS, bucket_of, stream};

impl Pieces {
    /// A row for each bucket. It takes one pass, or two for rows in strata. `key` deals the units.
    pub(crate) fn by_bucket(
        &self,
        rows: &dyn Rows,
        model: &Model,
        design: &Design,
        key: u64,
    ) -> Result<Array2<f64>> {
        let scores = self.scores(model, &Leverages::none(model), Keep::Products(0));
        let outputs = scores.outputs;
        let units = &model.strata;
        let mut means = Array2::zeros((units.len(), outputs));
        let mut present = vec![0.0; units.len()];
        let mut buckets = Array2::zeros((BUCKETS, outputs));
        if model.clusters > 0 || !units.is_empty() {
            let found = rows.sum(design, Work::Scores(scores.clone()), Scope::All)?.clusters;
            let table = found.table();
            for (sums, &stratum) in table.rows().into_iter().zip(found.strata()) {
                // A lone unit is measured from zero.
                if let Some(count) = units.get(stratum as usize).filter(|&&count| count > 1.0) {
                    means.row_mut(stratum as usize).scaled_add(count.recip(), &sums);
                }
            }
            let clusters = table.rows().into_iter().zip(found.keys()).zip(found.strata());
            for ((sums, &cluster), &stratum) in clusters.filter(|_| model.clusters > 0) {
                let stratum = stratum as usize;
                let mut bucket = buckets.row_mut(bucket_of(stream(key, cluster)));
                let scale = scale(units.get(stratum).copied().unwrap_or(found.keys().len() as f64));
                bucket.scaled_add(scale, &sums);
                if !units.is_empty() {
                    bucket.scaled_add(-scale, &means.row(stratum));
                    present[stratum] += 1.0;
                }
            }
        }
        if model.clusters == 0 {
            let mut scores = scores;
            scores.dealing = Some(Dealing { key, means: means.clone() });
            let mut sums = rows.sum(design, Work::Scores(scores), Scope::All)?;
            buckets = sums.take(BY_BUCKET, (BUCKETS, outputs));
            present = sums.take(PEOPLE_BY_STRATUM, (1, units.len())).row(0).to_vec();
        }
        // The units outside the analysis have scores of zero, which differ from their stratum's mean too.
        for (stratum, (&count, present)) in (0..).zip(units.iter().zip(present)) {
            let times = -scale(count) * (count - present).max(0.0).sqrt();
            buckets.row_mut(bucket_of(stream(!key, stratum))).scaled_add(times, &means.row(stratum as usize));
        }
        let centre = buckets.sum_axis(Axis(0)) / BUCKETS as f64;
        Ok(buckets - centre)
    }
}
