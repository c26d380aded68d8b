"""From the means and their covariance to effects, intervals, comparisons and cautions."""
