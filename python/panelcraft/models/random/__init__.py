"""Error-component models."""
