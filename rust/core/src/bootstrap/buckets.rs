//! Replicates that read no row.
//!
//! One Newton step from the fit, with the fit's own Hessian, moves an estimate by the sum of its scores times
//! their multipliers. The rows of a bucket share a multiplier, so only the buckets' sums are needed.

use ndarray::{Array1, Array2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::operator::times;
use super::wanted::blank_draws;
use crate::error::Result;
use crate::kernels::{PANEL, aligned, convert, panels, panels_mut};
use crate::pass::Rows;
use crate::random::{BUCKETS, Resampling, draw_buckets};

/// `sums` has a row for each bucket, and a column for each of `estimates`. Its columns add up to zero.
pub fn linear_draws(
    rows: &dyn Rows,
    estimates: &Array1<f64>,
    sums: &Array2<f64>,
    resampling: Resampling,
    replicates: usize,
) -> Result<Array2<f64>> {
    let sums = sums.t().as_standard_layout().into_owned();
    let mut draws = blank_draws(replicates, estimates.len())?;
    rows.locally(|monitor| {
        let room = || (aligned::<f32>(BUCKETS, PANEL, 0), aligned::<f64>(BUCKETS, PANEL, 0));
        let run = |(drawn, multipliers): &mut (Array2<f32>, Array2<f64>),
                   (panel, mut out): (usize, ArrayViewMut2<f64>)| {
            monitor.check()?;
            draw_buckets(resampling.key(), (panel * PANEL) as u64, panels_mut(drawn.view_mut()));
            let drawn = panels(drawn.view()).as_flattened();
            convert(drawn, panels_mut(multipliers.view_mut()).as_flattened_mut(), |_, multiplier| multiplier);
            let moves = times(&sums, multipliers);
            let count = out.nrows();
            out.assign(&(&moves.slice(s![.., ..count]).t() + estimates));
            monitor.count_replicates(count);
            Ok(())
        };
        draws.axis_chunks_iter_mut(Axis(0), PANEL).enumerate().par_bridge().try_for_each_init(room, run)
    })?;
    Ok(draws)
}
