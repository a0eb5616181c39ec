"""Scores and track records of joint forecasts of several series."""

from collections.abc import Hashable, Mapping
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.errors import InputError
from bayesmacro.evaluation.record import Backtest

_MEASURES = ["log_score", "energy_score", "variogram_score"]


def energy_score(actual: Array, draws: Array) -> float:
    """Score an outcome (series,) against draws (n, series), as Gneiting and Raftery (2007) do."""
    from scipy.spatial.distance import pdist

    return float(
        np.linalg.norm(draws - actual, axis=1).mean() - pdist(draws).sum() / len(draws) ** 2
    )


def variogram_score(actual: Array, draws: Array) -> float:
    """Do the same by Scheuerer and Hamill's (2015) variogram score of order one half."""
    total = 0.0
    for place in range(1, len(actual)):
        expected = np.sqrt(np.abs(draws[:, :place] - draws[:, [place]])).mean(axis=0)
        total += np.sum((np.sqrt(np.abs(actual[:place] - actual[place])) - expected) ** 2)
    return 2 * total


class JointRecord(Backtest):
    """Out-of-sample joint forecasts of a table's series, and their scores.

    Attributes
    ----------
    scores : DataFrame
        One row a forecast, by the date forecast: `horizon`, `origin`, the joint `log_score` (in the
        units of the data; higher is better), the `energy_score` and the
        `variogram_score` (lower is better), and `sound`. They are NaN if any outcome is missing.
    actual : DataFrame, shape (forecasts, series)
        The outcomes.
    scales : Series
        Each series' typical move before the first origin. The energy and variogram scores are in
        those units, so that no series dominates by its size.
    """

    by_row = ("actual",)

    def __init__(
        self,
        scores: pd.DataFrame,
        actual: pd.DataFrame,
        scales: pd.Series,
        failures: Mapping[Hashable, str],
        warnings: list[str],
    ) -> None:
        self.scores = scores
        self.actual = actual
        self.scales = scales
        self.failures = dict(failures)
        self.warnings = warnings
        self.weights = None
        self.units = "Typical moves of each series"

    @property
    def outcomes(self) -> Array:
        """The outcomes, shape (forecasts, series)."""
        return self.actual.to_numpy()

    def losses(self) -> pd.DataFrame:
        """Return the `horizon` and the three scores of each forecast whose outcomes are known."""
        return self.scores[["horizon", *_MEASURES]][~np.isnan(self.outcomes).any(axis=1)]

    def summary(self) -> pd.DataFrame:
        """Tabulate, by horizon, the number of `forecasts` and their mean scores."""
        by_horizon = self.losses().groupby("horizon")
        return by_horizon.size().to_frame("forecasts").join(by_horizon.mean())

    def _of_one_series(self, *arguments: object, **named: object) -> NoReturn:
        """Refuse what only one series' record has."""
        raise InputError("A joint record has no quantiles or PITs. Use forecasts[name].record.")

    quantile = quantile_score = coverage = plot = _of_one_series
