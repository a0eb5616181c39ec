"""Whole jobs made from models, backtests and pools."""
