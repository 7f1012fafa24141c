"""Ways to compute the covariance of an `Estimate`, with the small-sample conventions of fixest."""
