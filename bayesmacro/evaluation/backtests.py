"""Forecast the past as it would have been forecast at the time."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.data import calendar
from bayesmacro.data.dates import timestamp
from bayesmacro.data.series import growth_scale, span
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.forecast import Forecast, ensemble_crps
from bayesmacro.inference.replicate import replicate
from bayesmacro.models.core import storage
from bayesmacro.models.core.timeseries import SeriesModel

_PATHS = 1000
_DEFAULTS = {"mle": {}, "posterior": {"draws": 1000, "chains": 2, "particles": 1000}}


@dataclass(frozen=True)
class _Task:
    """One estimation, and the forecasts made with it. An origin is a count of periods known."""

    model: Any
    blocks: list[range]
    steps: int
    estimator: str
    options: Mapping[str, Any]
    window: int | None
    filter: Callable[[pd.Series], Any] | None

    def __call__(self, number: int, rng: np.random.Generator) -> dict[str, Any]:
        y, outcomes = self.model._inputs["y"], self.model._history({}).to_numpy()
        fit, rows, ensembles = None, [], []
        for origin in self.blocks[number]:
            train = y.iloc[max(origin - (self.window or origin), 0) : origin]
            filtered = self.filter and self.filter(train.copy())
            # A new model takes its default priors and scaling from the training sample alone.
            model = self.model._on(
                train if filtered is None else filtered.filtered, growth_scale(y)
            )
            if fit is None:
                estimate = model.fit if self.estimator == "mle" else model.sample
                fit = estimate(**self.options, seed=int(rng.integers(2**31)))
            dates = y.index[origin : origin + self.steps]
            exog = self.model._inputs.get("exog")
            future = {} if exog is None else {"exog": exog.loc[dates].fillna(0)}
            prediction = model._predict(fit._thinned(_PATHS), dates, _PATHS, rng, **future)
            if filtered is not None:
                history = model._observed()
                forecast = Forecast(
                    calendar.following(history.index, len(dates)), prediction, history, None
                )
                restored = filtered.restore(forecast)
                prediction = prediction._replace(law=restored._law, paths=restored._paths)
            law, actual = prediction.law, outcomes[origin : origin + len(dates)]
            x = np.where(np.isnan(actual), prediction.paths[0], actual)
            steps = np.arange(1, len(dates) + 1)
            rows.append(
                np.c_[0 * steps + origin, steps, actual, law.mean(), law.logpdf(x), law.cdf(x)]
            )
            ensembles.append(law.ensemble(prediction.paths))
        assert fit is not None
        return {
            "rows": np.vstack(rows),
            "ensembles": np.vstack(ensembles),
            "warnings": fit.warnings,
        }


def backtest(
    model: Any,
    start: Any,
    horizon: int | Sequence[int] = 1,
    estimator: str = "mle",
    executor: Executor | None = None,
    *,
    window: int | None = None,
    refit_every: int = 1,
    filter: Callable[[pd.Series], Any] | None = None,
    known_exog: bool = False,
    options: Mapping[str, Any] | None = None,
    seed: int | None = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each period from the data before it, and score the forecasts.

    At each origin the model is built again from the training sample alone.

    Parameters
    ----------
    model : a model of one series
        With the whole sample as its data.
    start : date or label
        The first date forecast.
    horizon : int or sequence of int, default 1
        Forecast 1 to this many periods ahead, or just the horizons listed.
    estimator : {"mle", "posterior"}, default "mle"
        Plug in the estimate, or mix over the posterior.
    executor, seed, checkpoint, progress
        As in `replicate`.
    window : int, optional
        The length of a rolling training sample. The default is an expanding one.
    refit_every : int, default 1
        Origins between estimations. In between, the forecasts still use the newest data.
    filter : callable, optional
        Maps each training sample to a `filters.Filtered` with filled ends. The model is fitted
        to the filtered values, and its forecast is restored.
    known_exog : bool, default False
        Confirms that the regressors were known in advance, as lags and calendar effects are.
    options : dict, optional
        Arguments of `fit` or `sample`. Posteriors default to 2 x 1,000 draws.

    Returns
    -------
    Backtest
    """
    if not isinstance(model, SeriesModel):
        raise InputError(
            "backtest needs a model of one series, such as bm.ARMA(y, (1, 0)), not a fit."
        )
    if "exog" in model._inputs and not known_exog:
        raise InputError(
            "The forecasts would use regressors dated after their origin. If those were known in "
            "advance, pass known_exog=True; otherwise lag them."
        )
    horizons = [
        checks.integer("horizon", h, 1, limits.HORIZON) for h in np.ravel(horizon).tolist() or [0]
    ]
    horizons = sorted(horizons) if np.ndim(horizon) else list(range(1, horizons[0] + 1))
    every = checks.integer("refit_every", refit_every, 1, limits.OBSERVATIONS)
    window = None if window is None else checks.integer("window", window, 5, limits.OBSERVATIONS)
    settings = {**_DEFAULTS[checks.choice("estimator", estimator, _DEFAULTS)], **(options or {})}
    index = model._labels
    first, end = _position(index, start) - horizons[0] + 1, len(index) - horizons[0] + 1
    if first < (window or 5):
        raise InputError(
            f"Only {max(first, 0)} periods come before the first forecast. Start later."
        )
    blocks = [range(origin, min(origin + every, end)) for origin in range(first, end, every)]
    task = _Task(model, blocks, horizons[-1], estimator, settings, window, filter)
    filtered = filter and filter(model._inputs["y"].iloc[:first].copy()).filtered.tolist()[-3:]
    key = repr(
        [storage.fingerprint(model), first, every, horizons, estimator, settings, window, filtered]
    )
    with muted():
        done = replicate(
            task,
            len(blocks),
            seed=seed,
            executor=executor,
            checkpoint=checkpoint,
            label="Backtest",
            key=key,
            progress=progress,
        )
    failures = {
        index[origin - 1]: error
        for number, error in done.failures.items()
        for origin in blocks[number]
    }
    return _collect(done.results, index, horizons, failures)


def _position(index: pd.Index, start: Any) -> int:
    dates = calendar.timestamps(index)
    try:
        label = int(start) if dates.dtype.kind == "i" else timestamp(start)
    except (TypeError, ValueError) as error:
        raise InputError(f"start is {start!r}. Give a date within {span(index)}.") from error
    position = int(dates.searchsorted(label))
    if position == len(index):
        raise InputError(f"start is {start!r}, after the data. Give a date within {span(index)}.")
    return position


def _collect(
    results: pd.DataFrame, index: pd.Index, horizons: list[int], failures: Mapping[Any, str]
) -> Backtest:
    rows, ensembles = (np.vstack(list(results[name])) for name in ("rows", "ensembles"))
    sound = np.repeat([not notes for notes in results["warnings"]], results["rows"].map(len))
    kept = np.isin(rows[:, 1], horizons)
    origin, horizon = rows[kept, :2].astype(int).T
    actual, mean, log_score, pit = rows[kept, 2:].T
    columns = {
        "horizon": horizon,
        "origin": index[origin - 1],
        "actual": actual,
        "mean": mean,
        "log_score": log_score + 0 * actual,
        "crps": ensemble_crps(actual, ensembles[kept]),
        "pit": pit + 0 * actual,
        "sound": sound[kept],
    }
    notes = []
    if failures:
        origin_date, error = next(iter(failures.items()))
        notes.append(
            f"{len(failures)} origins gave no forecast. At {checks.listing([origin_date])}: {error}"
        )
    if flagged := [texts for texts in results["warnings"] if texts]:
        notes.append(
            f"{len(flagged)} of {len(results)} fits raised a warning, such as: {flagged[0][0]}"
        )
    for note in notes:
        warn(ConvergenceWarning(note))
    return Backtest(
        pd.DataFrame(columns, index[origin + horizon - 1]), ensembles[kept], failures, notes
    )
