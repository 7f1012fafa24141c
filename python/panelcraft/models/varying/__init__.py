"""Coefficients that vary by entity and period."""
