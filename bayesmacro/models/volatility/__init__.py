"""Stochastic volatility, by a grid filter."""
