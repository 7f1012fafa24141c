"""Single equations with instruments."""
