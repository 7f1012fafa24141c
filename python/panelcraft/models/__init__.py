"""Estimators, one sub-package per family."""
