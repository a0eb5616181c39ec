"""Fits, and the checks and tests that are made on them."""
