"""Lagged outcomes and common factors."""
