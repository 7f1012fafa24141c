"""Specification tests."""
