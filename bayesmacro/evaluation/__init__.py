"""Backtests, scores and pools."""
