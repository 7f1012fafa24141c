"""The formula language: parsed and evaluated here, never handed to `eval`."""
