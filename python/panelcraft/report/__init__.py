"""Presentation. Nothing here computes a statistic."""
