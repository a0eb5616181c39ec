"""How a procedure's forecasts have done against a plain autoregression, or a random walk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaln, stdtr, stdtrit

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import wording
from bayesmacro.data.units import Units
from bayesmacro.evaluation import scoring
from bayesmacro.evaluation.record import Backtest
from bayesmacro.evaluation.scoring import Scored
from bayesmacro.evaluation.significance import diebold_mariano
from bayesmacro.forecasting.predictive import ENSEMBLE

_LAGS = 2
# Up to so many periods count as extreme, if either error is so many times its median.
_MOST_EXTREME = 6
_EXTREME = 10


@dataclass(frozen=True, repr=False)
class Verdict:
    """A track record beside a benchmark's. Printing it gives one line.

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
    def by_horizon(self) -> pd.DataFrame:
        """The `figures` at each horizon of the record, one a row."""
        ours, theirs = (record.losses() for record in self.records.values())
        rows = {}
        for horizon, own in ours.groupby("horizon"):
            other = theirs[theirs["horizon"] == horizon].loc[own.index]
            testable = len(own) > 2 * horizon or horizon == 1
            test = diebold_mariano(own["crps"], other["crps"], horizon) if testable else {}
            rows[horizon] = {
                "forecasts": len(own),
                "crps_ratio": own["crps"].mean() / other["crps"].mean(),
                "pvalue": test.get("pvalue", np.nan),
                "coverage_90": own["coverage_90"].mean(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("horizon")

    @property
    def figures(self) -> pd.Series:
        """One step ahead: the count of `forecasts`, `crps_ratio`, its `pvalue`, `coverage_90`."""
        return self.by_horizon.iloc[0].rename(None)

    def __repr__(self) -> str:
        table = self.by_horizon
        benchmark = list(self.records)[1]
        article = "an" if benchmark.startswith("AR") else "a"
        first, last = table.iloc[0], table.iloc[-1]
        text = (
            f"One {self.period} ahead, over {self.span}, this procedure's error (CRPS) was "
            f"{_compared(first, f'that of {article} {benchmark}')}, and its 90% bands held "
            f"{first['coverage_90']:.0%} of outcomes."
        )
        if len(table) > 1:
            text += (
                f" At {table.index[-1]} {self.period}s it was {_compared(last, 'that')}, and "
                f"they held {last['coverage_90']:.0%}."
            )
        return text + self._without_extremes(first["crps_ratio"])

    def _without_extremes(self, ratio: float) -> str:
        """Compare the one-step errors again, if a few periods move their ratio by over 0.05."""
        crps = pd.concat([own.at()["crps"] for own in self.records.values()], axis=1)
        sizes = (crps / crps.median()).max(axis=1)
        extreme = sizes[sizes > _EXTREME].nlargest(_MOST_EXTREME).index.sort_values()
        rest = crps.drop(extreme).dropna()
        ours, theirs = rest.iloc[:, 0], rest.iloc[:, 1]
        if extreme.empty or len(rest) < 8 or abs(ours.sum() / theirs.sum() - ratio) <= 0.05:
            return ""
        figures = {"crps_ratio": ours.sum() / theirs.sum(), **diebold_mariano(ours, theirs, 1)}
        return (
            f" Without {checks.listing(wording.names(crps.index, extreme), _MOST_EXTREME)}, its "
            f"one-step error was {_compared(pd.Series(figures), 'that')}."
        )


def _compared(figures: pd.Series, benchmark: str) -> str:
    ratio = figures["crps_ratio"]
    if abs(ratio - 1) < 0.005:
        return f"equal to {benchmark}"
    luck = "" if figures["pvalue"] < 0.05 else ", which could be chance"
    return f"{abs(ratio - 1):.0%} {'below' if ratio < 1 else 'above'} {benchmark}{luck}"


def _beside(record: Backtest, y: pd.Series, name: str, forecasts: list[Scored]) -> Verdict:
    horizons = record.scores["horizon"].unique().tolist()
    benchmark = scoring.collect(scoring.joined(forecasts), y.index, horizons, {}, [])
    benchmark.units = record.units
    span = " to ".join(wording.names(y.index, record.at().index[[0, -1]]))
    return Verdict({"bm.forecast": record, name: benchmark}, span, wording.period(y.index))


def against_random_walk(record: Backtest, y: pd.Series, units: Units) -> Verdict:
    """Set a record of levels beside that of a random walk with drift, whose steps have `units`."""
    steps = units.of(y).to_numpy()
    horizons = record.scores.groupby("origin")["horizon"].max()
    origins = y.index.get_indexer(horizons.index) + 1
    forecasts = [
        _random_walk(y.to_numpy(), steps[:known], horizon, units)
        for known, horizon in zip(origins, horizons, strict=True)
    ]
    return _beside(record, y, "random walk with drift", forecasts)


def _random_walk(y: Array, steps: Array, horizon: int, units: Units) -> Scored:
    """Forecast the levels after these steps, by the exact t distribution of their sums."""
    known = len(steps)
    seen = steps[~np.isnan(steps)]
    ahead = np.arange(1, horizon + 1)
    last = pd.Series(y[:known]).ffill().iloc[-1]
    actual = y[known : known + horizon]
    centre = ahead * seen.mean()
    scale = seen.std(ddof=1) * np.sqrt(ahead * (1 + ahead / len(seen)))
    scored = _student(known, units.between(actual, last), centre, scale, len(seen) - 1)
    ensemble = units.level(scored.ensemble, last)
    log_score = scored.log_score + np.log(units.slope(actual, last))
    return scored._replace(
        actual=actual, mean=ensemble.mean(axis=1), log_score=log_score, ensemble=ensemble
    )


def against_autoregression(record: Backtest, y: pd.Series, seasons: int) -> Verdict:
    """Set a one-step record of `y` beside an AR(2)'s, which has a mean for each of any seasons."""
    origins = y.index.get_indexer(record.scores.index)
    forecasts = [_regression(y.to_numpy()[: known + 1], seasons) for known in origins]
    return _beside(record, y, f"AR({_LAGS})" + " with seasonal means" * bool(seasons), forecasts)


def _regression(y: Array, seasons: int) -> Scored:
    """Forecast the last value from the others, by least squares with its exact t law."""
    known = len(y) - 1
    actual = y[-1:]
    seen = ~np.isnan(y[:-1])
    mean = y[:-1][seen].mean()
    # A lag that is missing, or before the sample, is taken at the mean so far.
    gaps = np.append(np.zeros(_LAGS), np.nan_to_num(y[:-1] - mean))
    lags = [gaps[_LAGS - lag :][: len(y)] / (gaps.std() or 1) for lag in range(1, _LAGS + 1)]
    count = seasons if seen.sum() >= 2 * seasons > 0 else 1
    x = np.column_stack([np.eye(count)[np.arange(len(y)) % count], *lags])
    past = x[:-1][seen]
    latest = x[-1]
    target = y[:-1][seen]

    inverse = np.linalg.pinv(past)
    coefficients = inverse @ target
    nu = len(target) - np.linalg.matrix_rank(past)
    variance = np.sum((target - past @ coefficients) ** 2) / nu
    centre = latest @ coefficients
    scale = np.sqrt(variance * (1 + np.sum((latest @ inverse) ** 2)))
    return _student(known, actual, np.array([centre]), np.array([scale]), nu)


def _student(known: int, actual: Array, centre: Array, scale: Array, nu: int) -> Scored:
    """Score t distributions (horizons,) from one origin."""
    with np.errstate(all="ignore"):
        z = (actual - centre) / scale
        log_peak = -np.log(scale * np.sqrt(nu)) - betaln(0.5, nu / 2)
        log_score = log_peak - (nu + 1) / 2 * np.log1p(z**2 / nu)
    return Scored(
        known=np.full(len(actual), known),
        horizon=np.arange(1, len(actual) + 1),
        actual=actual,
        mean=centre,
        log_score=log_score,
        pit=stdtr(nu, z),
        ensemble=centre[:, None] + scale[:, None] * stdtrit(nu, ENSEMBLE),
        sound=np.full(len(actual), True),
    )
