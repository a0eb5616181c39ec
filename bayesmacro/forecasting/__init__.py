"""Density forecasts."""
