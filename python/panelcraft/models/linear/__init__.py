"""Linear panel estimators."""
