"""From a frame and a formula to the sample that every estimator reads."""
