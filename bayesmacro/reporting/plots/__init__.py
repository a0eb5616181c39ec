"""Plots. Each returns its matplotlib Axes, or its Figure if it has several panels."""

from bayesmacro.reporting.plots.calibration import cumulative_scores, pit
from bayesmacro.reporting.plots.densities import densities
from bayesmacro.reporting.plots.estimates import compare, impulse_response
from bayesmacro.reporting.plots.forecasts import fan_chart
from bayesmacro.reporting.plots.panels import income_checks
from bayesmacro.reporting.plots.regimes import jump_probabilities, regime_responses, threshold
from bayesmacro.reporting.plots.spectra import cross_spectrum, gains

__all__ = [
    "compare",
    "cross_spectrum",
    "cumulative_scores",
    "densities",
    "fan_chart",
    "gains",
    "impulse_response",
    "income_checks",
    "jump_probabilities",
    "pit",
    "regime_responses",
    "threshold",
]
