"""A track record of density forecasts, and the table that ranks several."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks, drawing
from bayesmacro.aliases import Array
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.evaluation import significance
from bayesmacro.forecasting.predictive import ENSEMBLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Backtest:
    """Out-of-sample forecasts and their scores, from `backtest` or `pool_backtests`.

    Attributes
    ----------
    scores : DataFrame
        One row a forecast, indexed by the date forecast: `horizon`, the `origin` (the last date
        used), `actual`, `mean`, `log_score` (the log density; higher is better), `crps` (in the
        units of the data; lower is better), `pit`, and `sound`, which is False if the fit
        raised a warning. The scores are NaN where the outcome is missing.
    ensembles : ndarray, shape (forecasts, 200)
        Each forecast's quantiles at 0.25%, 0.75%, ..., 99.75%.
    failures : dict
        The error for each origin that gave no forecast.
    warnings : list of str
        Reasons for caution.
    weights : DataFrame or None
        For a pool, each forecast's weights.
    """

    def __init__(
        self,
        scores: pd.DataFrame,
        ensembles: Array,
        failures: Mapping[Hashable, str],
        warnings: list[str],
    ) -> None:
        self.scores, self.failures, self.warnings = scores, dict(failures), warnings
        self.weights: pd.DataFrame | None = None
        self.ensembles = ensembles

    def quantile(self, probability: float) -> pd.Series:
        """Return each forecast's quantile, for a probability from 0.0025 to 0.9975."""
        probability = checks.number("probability", probability, 0.0025 - 1e-9, 0.9975 + 1e-9)
        return pd.Series(
            [np.interp(probability, ENSEMBLE, row) for row in self.ensembles], self.scores.index
        )

    def quantile_score(self, probability: float = 0.05) -> pd.Series:
        """Return each forecast's pinball loss, in the units of the data. Lower is better."""
        error = self.scores["actual"] - self.quantile(probability).to_numpy()
        return (error * (probability - (error < 0))).rename("quantile_score")

    def coverage(self, level: float = 0.9) -> pd.Series:
        """Return, by horizon, how often the outcome fell in the central interval of this level."""
        seen = self.scores.dropna(subset="pit")
        inside = (seen["pit"] - 0.5).abs() <= checks.number("level", level, 0, 1) / 2
        return inside.groupby(seen["horizon"].to_numpy()).mean().rename_axis("horizon")

    def summary(self) -> pd.DataFrame:
        """Tabulate the record by horizon.

        Returns
        -------
        DataFrame
            The number of `forecasts` scored, the mean `log_score`, `crps` and 5%
            `quantile_score`, the coverage of the 50% and 90% intervals, and p-values of the K-S
            and Berkowitz tests of calibration, which allow for overlapping horizons.
        """
        groups = self.scores.assign(quantile_score=self.quantile_score().to_numpy()).groupby(
            "horizon"
        )
        table = groups[["log_score", "crps", "quantile_score"]].mean()
        table.insert(0, "forecasts", groups["pit"].count())
        tests = pd.DataFrame({h: significance.calibration(rows["pit"], h) for h, rows in groups}).T
        return table.assign(coverage_50=self.coverage(0.5), coverage_90=self.coverage(0.9)).join(
            tests
        )

    def plot(self, horizon: int | None = None) -> "Figure":
        """Draw the PIT's histogram and correlograms, by default for the shortest horizon."""
        return drawing.plots().pit(self.at(horizon)["pit"])

    def at(self, horizon: int | None = None) -> pd.DataFrame:
        """Return the rows of `scores` for one horizon, by default the shortest."""
        horizons = sorted(set(self.scores["horizon"].tolist()))
        return self.scores[
            self.scores["horizon"] == checks.choice("horizon", horizon or horizons[0], horizons)
        ]

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.3f}".format)
        return "\n".join([table, *(f"Warning: {note}" for note in self.warnings)])


def _keys(record: Backtest) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([record.scores.index, record.scores["horizon"]])


def common(backtests: Mapping[str, Backtest]) -> dict[str, Backtest]:
    """Cut records to the forecasts that all of them made, saying so if any are lost."""
    if (
        not isinstance(backtests, Mapping)
        or not backtests
        or not all(isinstance(b, Backtest) for b in backtests.values())
    ):
        raise InputError("Pass a dict of backtests by name, such as {'AR': bm.backtest(...)}.")
    shared = _keys(next(iter(backtests.values())))
    for record in backtests.values():
        shared = shared[shared.isin(_keys(record))]
    if shared.empty:
        raise InputError("The backtests share no forecast. Give them the same start and horizons.")
    if len(shared) < max(len(record.scores) for record in backtests.values()):
        warn(DataWarning(f"Only the {len(shared)} forecasts that every backtest made are used."))
    cut = {}
    for name, record in backtests.items():
        rows = _keys(record).get_indexer(shared)
        cut[name] = Backtest(
            record.scores.iloc[rows], record.ensembles[rows], record.failures, record.warnings
        )
    first, *others = (record.scores["actual"] for record in cut.values())
    if not all(np.allclose(first, other, 1e-9, 0, equal_nan=True) for other in others):
        raise InputError("The backtests forecast different outcomes. Use one series, in one unit.")
    return cut


def league_table(backtests: Mapping[str, Backtest], benchmark: str | None = None) -> pd.DataFrame:
    """Rank track records on the forecasts that they share.

    Parameters
    ----------
    backtests : dict of Backtest
        By name.
    benchmark : str, optional
        What the others are tested against. The default is the first.

    Returns
    -------
    DataFrame
        By horizon and model, best log score first: the columns of `Backtest.summary`,
        Diebold-Mariano p-values `log_score_p` and `crps_p`, and counts of `unsound` forecasts and
        of `failures`.
    """
    records = common(backtests)
    rival = records[checks.choice("benchmark", benchmark or next(iter(records)), records)]
    rows = {}
    for name, record in records.items():
        for horizon, row in record.summary().iterrows():
            ours, theirs = (r.at(horizon).dropna(subset="pit") for r in (record, rival))
            tests = {
                f"{score}_p": np.nan
                if record is rival
                else significance.diebold_mariano(ours[score], theirs[score], horizon)["pvalue"]
                for score in ("log_score", "crps")
            }
            rows[horizon, name] = {
                **row,
                **tests,
                "unsound": (~ours["sound"]).sum(),
                "failures": len(record.failures),
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["horizon", "model"])
    return table.astype({"forecasts": int}).sort_values(
        ["horizon", "log_score"], ascending=[True, False]
    )
