"""Inference with instruments: their strength, their validity, and tests that survive weak ones."""
