"""Autoregressions with changing variance and skewed, fat-tailed errors."""
