"""Covariances, distributions and hypothesis tests."""
