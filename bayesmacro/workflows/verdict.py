"""How a procedure's forecasts have done against a plain autoregression, or a random walk."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaln, stdtr, stdtrit

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import wording
from bayesmacro.data.units import Units
from bayesmacro.evaluation import origins
from bayesmacro.evaluation.origins import Issued
from bayesmacro.evaluation.record import Backtest
from bayesmacro.evaluation.significance import diebold_mariano
from bayesmacro.forecasting.predictive import ENSEMBLE, Prediction, Predictive
from bayesmacro.forecasting.transformed import Move, transformed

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
        ours, theirs = (record.rows.dropna(subset="actual") for record in self.records.values())
        coverage = next(iter(self.records.values())).coverage(0.9)
        rows = {}
        for horizon, at_horizon in ours.groupby("horizon"):
            other = theirs[theirs["horizon"] == horizon].loc[at_horizon.index]
            testable = len(at_horizon) > 2 * horizon or horizon == 1
            test = diebold_mariano(at_horizon["crps"], other["crps"], horizon) if testable else {}
            rows[horizon] = {
                "forecasts": len(at_horizon),
                "crps_ratio": at_horizon["crps"].mean() / other["crps"].mean(),
                "pvalue": test.get("pvalue", np.nan),
                "coverage_90": coverage[horizon],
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
        crps = pd.concat([_one_step(record)["crps"] for record in self.records.values()], axis=1)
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


def _one_step(record: Backtest) -> pd.DataFrame:
    """Return the forecasts at the shortest horizon."""
    return record.rows[record.rows["horizon"] == record.rows["horizon"].min()]


def _compared(figures: pd.Series, benchmark: str) -> str:
    ratio = figures["crps_ratio"]
    if abs(ratio - 1) < 0.005:
        return f"equal to {benchmark}"
    luck = "" if figures["pvalue"] < 0.05 else ", which could be chance"
    return f"{abs(ratio - 1):.0%} {'below' if ratio < 1 else 'above'} {benchmark}{luck}"


@dataclass(frozen=True)
class _Student(Predictive):
    """A t distribution at each horizon, as a benchmark's forecasts have exactly."""

    centre: Array
    scale: Array
    nu: int

    def logpdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            log_peak = -np.log(self.scale * np.sqrt(self.nu)) - betaln(0.5, self.nu / 2)
            squares = ((x - self.centre) / self.scale) ** 2
            return log_peak - (self.nu + 1) / 2 * np.log1p(squares / self.nu)

    def cdf_table(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return stdtr(self.nu, (points - self.centre) / self.scale)

    def mean(self) -> Array:
        return self.centre

    def ensemble(self, paths: Array) -> Array:
        return paths.T

    def prediction(self) -> Prediction:
        """Return it with its quantiles at `ENSEMBLE` for paths."""
        return Prediction(
            self, None, self.centre + self.scale * stdtrit(self.nu, ENSEMBLE)[:, None]
        )


def _beside(
    record: Backtest, y: pd.Series, name: str, forecast: Callable[[int, int], Prediction]
) -> Verdict:
    """Run a benchmark, which takes an origin and a horizon, wherever a record has forecasts."""
    reach = record.rows.groupby("origin")["horizon"].max()
    steps = dict(zip(y.index.get_indexer(reach.index) + 1, reach, strict=True))

    def forecaster(block: Sequence[int], rng: np.random.Generator) -> Iterator[Issued]:
        for known in block:
            yield Issued(known, forecast(known, steps[known]), y.to_numpy()[known:][: steps[known]])

    horizons = record.rows["horizon"].unique().tolist()
    benchmark = origins.run(forecaster, [list(steps)], y.index, horizons, name, progress=False)
    benchmark.units = record.units
    span = " to ".join(wording.names(y.index, _one_step(record).index[[0, -1]]))
    return Verdict({"bm.forecast": record, name: benchmark}, span, wording.period(y.index))


def against_random_walk(record: Backtest, y: pd.Series, units: Units) -> Verdict:
    """Set a record of levels beside that of a random walk with drift, whose steps have `units`."""
    steps = units.of(y).to_numpy()
    levels = y.ffill().to_numpy()

    def forecast(known: int, horizon: int) -> Prediction:
        seen = steps[:known][~np.isnan(steps[:known])]
        ahead = np.arange(1, horizon + 1)
        scale = seen.std(ddof=1) * np.sqrt(ahead * (1 + ahead / len(seen)))
        sums = _Student(ahead * seen.mean(), scale, len(seen) - 1).prediction()
        return transformed(sums, Move(units, levels[known - 1], trimmed=True))

    return _beside(record, y, "random walk with drift", forecast)


def against_autoregression(record: Backtest, y: pd.Series, seasons: int) -> Verdict:
    """Set a one-step record of `y` beside an AR(2)'s, which has a mean for each of any seasons."""
    name = f"AR({_LAGS})" + " with seasonal means" * bool(seasons)
    return _beside(record, y, name, lambda known, _: _regression(y.to_numpy()[:known], seasons))


def _regression(y: Array, seasons: int) -> Prediction:
    """Forecast the next value by least squares, with its exact t law."""
    rows = len(y) + 1
    seen = ~np.isnan(y)
    # A lag that is missing, or before the sample, is taken at the mean so far.
    gaps = np.append(np.zeros(_LAGS), np.nan_to_num(y - y[seen].mean()))
    lags = [gaps[_LAGS - lag :][:rows] / (gaps.std() or 1) for lag in range(1, _LAGS + 1)]
    count = seasons if seen.sum() >= 2 * seasons > 0 else 1
    x = np.column_stack([np.eye(count)[np.arange(rows) % count], *lags])
    past = x[:-1][seen]
    latest = x[-1]

    inverse = np.linalg.pinv(past)
    coefficients = inverse @ y[seen]
    nu = len(past) - np.linalg.matrix_rank(past)
    variance = np.sum((y[seen] - past @ coefficients) ** 2) / nu
    scale = np.sqrt(variance * (1 + np.sum((latest @ inverse) ** 2)))
    return _Student(np.array([latest @ coefficients]), np.array([scale]), nu).prediction()
