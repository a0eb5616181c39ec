"""Plots. Each returns its matplotlib Axes, or its Figure if it has several panels."""

from bayesmacro.reporting.plots.estimates import compare, impulse_response
from bayesmacro.reporting.plots.forecasts import fan_chart
from bayesmacro.reporting.plots.regimes import jump_probabilities

__all__ = ["compare", "fan_chart", "impulse_response", "jump_probabilities"]
