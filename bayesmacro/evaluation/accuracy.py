"""Each forecast's losses, and their means by horizon. What a forecast cannot support is NaN."""

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.forecasting.predictive import ENSEMBLE

_TWENTIETHS = np.arange(1, 20) / 20


def quantiles(ensembles: Array, levels: Array) -> Array:
    """Interpolate rows of quantiles at `ENSEMBLE`, shape (forecasts, levels)."""
    place = np.clip(np.interp(levels, ENSEMBLE, np.arange(len(ENSEMBLE))), 0, len(ENSEMBLE) - 1)
    low, high = ensembles[:, np.floor(place).astype(int)], ensembles[:, np.ceil(place).astype(int)]
    return low + (high - low) * (place % 1)


def pinball(actual: Array, values: Array, levels: Array) -> Array:
    """Return the loss (forecasts, levels) of quantiles `values` at these levels."""
    error = actual[:, None] - values
    return error * (levels - (error < 0))


def _band(ensembles: Array, level: float) -> Array:
    """Return the ends (2, forecasts) of the central interval, or NaN where they are unknown."""
    ends = quantiles(ensembles, 0.5 + np.array([-level, level]) / 2).T
    return ends if level <= np.ptp(ENSEMBLE) else ends * np.nan


def has_band(ensembles: Array, level: float) -> bool:
    """Say whether the quantiles show every forecast's central interval of this level."""
    return not np.isnan(_band(ensembles, level)).any()


def inside(scores: pd.DataFrame, ensembles: Array, level: float) -> Array:
    """Return 1 where the outcome fell in the central interval of this level, and 0 where not.

    An outcome on a bound is inside if the interval reaches it. Where an end is unknown, as in a
    histogram's open bin, the PIT decides.
    """
    actual = scores["actual"].to_numpy()
    low, high = _band(ensembles, level)
    margin = np.minimum(actual - low, high - actual)
    by_pit = level / 2 - np.abs(np.asarray(scores.get("pit", np.nan)) - 0.5)
    return np.heaviside(np.where(np.isnan(margin), by_pit, margin), 1.0)


def losses(scores: pd.DataFrame, ensembles: Array) -> pd.DataFrame:
    """Return one row of measures for each forecast."""
    actual = scores["actual"].to_numpy()
    mean = scores["mean"].to_numpy()
    grid = pinball(actual, quantiles(ensembles, _TWENTIETHS), _TWENTIETHS)
    median = quantiles(ensembles, np.array([0.5]))[:, 0]
    # The CRPS is twice the mean pinball loss, which Gneiting and Ranjan (2011) weight by level.
    by_level = 2 * pinball(actual, ensembles, ENSEMBLE)
    measures = {
        "log_score": scores["log_score"].to_numpy(),
        "crps": scores["crps"].to_numpy(),
        "quantile_score": grid[:, 0],
        "coverage_50": inside(scores, ensembles, 0.5),
        "coverage_90": inside(scores, ensembles, 0.9),
        "squared_error": (mean - actual) ** 2,
        "absolute_error": np.abs(np.where(np.isnan(ensembles).all(axis=1), mean, median) - actual),
        "bias": mean - actual,
        "quantile_loss": grid.mean(axis=1),
        "crps_left": (by_level * (1 - ENSEMBLE) ** 2).mean(axis=1),
        "crps_right": (by_level * ENSEMBLE**2).mean(axis=1),
    }
    return pd.DataFrame(measures, scores.index)


def averages(losses: pd.DataFrame) -> pd.Series:
    """Average losses. One that is missing blanks its measure, so that all cover the same dates."""
    means = losses.mean(skipna=False).rename({"squared_error": "rmse", "absolute_error": "mae"})
    means["rmse"] **= 0.5
    return means
