"""How a procedure's one-step forecasts have done against a plain autoregression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaln, stdtr, stdtrit

from bayesmacro.aliases import Array
from bayesmacro.data import wording
from bayesmacro.evaluation import scoring
from bayesmacro.evaluation.record import Backtest
from bayesmacro.evaluation.scoring import Scored
from bayesmacro.evaluation.significance import diebold_mariano
from bayesmacro.forecasting.predictive import ENSEMBLE

_LAGS = 2


@dataclass(frozen=True, repr=False)
class Verdict:
    """A one-step track record beside a benchmark's. Printing it gives one line.

    Attributes
    ----------
    records : dict of Backtest
        That of "bm.forecast", and then the benchmark's, for `league_table`.
    span : str
        The periods that were forecast.
    period : str
        What one step is, such as "quarter".
    """

    records: dict[str, Backtest]
    span: str
    period: str

    @property
    def figures(self) -> pd.Series:
        """The count of `forecasts`, the `crps_ratio`, its `pvalue`, and `coverage_90`."""
        ours, theirs = (record.losses() for record in self.records.values())
        theirs = theirs.loc[ours.index]
        return pd.Series(
            {
                "forecasts": len(ours),
                "crps_ratio": ours["crps"].mean() / theirs["crps"].mean(),
                "pvalue": diebold_mariano(ours["crps"], theirs["crps"])["pvalue"],
                "coverage_90": ours["coverage_90"].mean(),
            }
        )

    def __repr__(self) -> str:
        _, ratio, pvalue, coverage = self.figures
        side = "below" if ratio < 1 else "above"
        gap = "equal to" if abs(ratio - 1) < 0.005 else f"{abs(ratio - 1):.0%} {side}"
        luck = "" if pvalue < 0.05 or gap == "equal to" else ", which could be chance"
        return (
            f"One {self.period} ahead, over {self.span}, this procedure's error (CRPS) was {gap} "
            f"that of an {list(self.records)[1]}{luck}, and its 90% bands held {coverage:.0%} of "
            "outcomes."
        )


def against_autoregression(record: Backtest, y: pd.Series, seasons: int) -> Verdict:
    """Set a one-step record of `y` beside an AR(2)'s, which has a mean for each of any seasons."""
    origins = y.index.get_indexer(record.scores.index)
    forecasts = [_regression(y.to_numpy()[: known + 1], seasons) for known in origins]
    benchmark = scoring.collect(scoring.joined(forecasts), y.index, [1], {}, [])
    name = f"AR({_LAGS})" + " with seasonal means" * bool(seasons)
    span = " to ".join(wording.names(y.index, record.scores.index[[0, -1]]))
    return Verdict({"bm.forecast": record, name: benchmark}, span, wording.period(y.index))


def _regression(y: Array, seasons: int) -> Scored:
    """Forecast the last value from the others, by least squares with its exact t law."""
    known, actual, seen = len(y) - 1, y[-1:], ~np.isnan(y[:-1])
    mean = y[:-1][seen].mean()
    # A lag that is missing, or before the sample, is taken at the mean so far.
    gaps = np.append(np.zeros(_LAGS), np.nan_to_num(y[:-1] - mean))
    lags = [gaps[_LAGS - lag :][: len(y)] / (gaps.std() or 1) for lag in range(1, _LAGS + 1)]
    count = seasons if seen.sum() >= 2 * seasons > 0 else 1
    x = np.column_stack([np.eye(count)[np.arange(len(y)) % count], *lags])
    past, latest, target = x[:-1][seen], x[-1], y[:-1][seen]

    inverse = np.linalg.pinv(past)
    coefficients, nu = inverse @ target, len(target) - np.linalg.matrix_rank(past)
    variance = np.sum((target - past @ coefficients) ** 2) / nu
    centre, scale = latest @ coefficients, np.sqrt(variance * (1 + np.sum((latest @ inverse) ** 2)))
    with np.errstate(all="ignore"):
        z = (actual - centre) / scale
        log_peak = -np.log(scale * np.sqrt(nu)) - betaln(0.5, nu / 2)
        log_score = log_peak - (nu + 1) / 2 * np.log1p(z**2 / nu)
    return Scored(
        known=np.array([known]),
        horizon=np.array([1]),
        actual=actual,
        mean=np.array([centre]),
        log_score=log_score,
        pit=stdtr(nu, z),
        ensemble=centre + scale * stdtrit(nu, ENSEMBLE)[None],
        sound=np.array([True]),
    )
