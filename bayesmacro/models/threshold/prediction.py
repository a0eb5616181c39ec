"""The threshold ARMA's recursion, run forward from an origin."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks, laws
from bayesmacro.aliases import Array, Batch
from bayesmacro.core.specification.contract import Origin
from bayesmacro.data import future
from bayesmacro.data.series import align
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import threshold as kernel


class _Path(NamedTuple):
    """Each path's row among the parameters, and its filter's state."""

    row: Array
    state: kernel.State


class _Dynamics(NamedTuple):
    """The kernel's arguments, and each period's regime (paths, horizon)."""

    given: Batch
    high: Array

    def predict(self, path: _Path, step: int) -> laws.Law:
        p = take(dict(self.given), path.row)
        high = self.high[path.row, step]
        mean, variance = kernel.predict(path.state, high, p["ar"], p["ma"], np)
        return laws.Normal(p["mu"] + mean, p["sigma"] * np.sqrt(variance))

    def update(self, path: _Path, value: Array, step: int, rng: np.random.Generator) -> _Path:
        p = take(dict(self.given), path.row)
        high = self.high[path.row, step]
        state, _, _ = kernel.step(path.state, value - p["mu"], high, p["ar"], p["ma"], np)
        return _Path(path.row, state)


def predict(given: Batch, switch: Array, origin: Origin, rng: np.random.Generator) -> Prediction:
    """Draw each value from the filter's own law, given the lagged switch (paths, horizon)."""
    rows = np.arange(origin.paths) % len(given["mu"])
    given = {name: given[name][rows] for name in ("mu", "sigma", "ar", "ma", "threshold")}
    dynamics = _Dynamics(given, switch >= given["threshold"][:, None])
    start = _Path(np.arange(origin.paths), take(origin.state, rows))
    return simulation.simulate(dynamics, start, len(origin.dates), rng)


def future_switch(
    history: pd.Series, delay: int, origin: Origin, rng: np.random.Generator
) -> Array:
    """Return the lagged switch for each period forecast, shape (paths, horizon)."""
    dates = origin.dates
    path = origin.future.get("switch")
    if history.tail(delay).hasnans and isinstance(
        getattr(path, "index", None), pd.DatetimeIndex | pd.PeriodIndex
    ):
        history = history.fillna(align(path, history, "switch"))
    known = history.to_numpy()[-delay:][: len(dates)]
    unknown = len(dates) - delay
    if np.isnan(known).any():
        raise InputError("The forecast needs switch at the end of the sample. Extend it.")
    if unknown <= 0:
        later = np.zeros(0)
    elif path is None:
        later = future.continued(history.to_numpy(), unknown, origin.paths, rng)
    elif np.ndim(path) == 0:
        later = np.full(unknown, checks.number("switch", path))
    else:
        dated = isinstance(path, pd.Series) and not isinstance(path.index, pd.RangeIndex)
        if not dated and len(np.asarray(path)) == len(dates):
            path = np.asarray(path)[:unknown]
        later = future.ahead(path, history.index, dates[:unknown], "switch").to_numpy()
        if np.isnan(later).any():
            raise InputError(
                f"switch needs a value for each of the next {unknown} periods. Extend it."
            )
    return np.hstack([np.broadcast_to(x, (origin.paths, x.shape[-1])) for x in (known, later)])
