"""Array-level steps over the compiled core, shared by all estimators."""
