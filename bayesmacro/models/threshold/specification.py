"""The threshold ARMA's parameters, its likelihood and its forecasts."""

from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks, laws
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.contract import Origin
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.data import regressors
from bayesmacro.data.series import align
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import threshold
from bayesmacro.kernels import threshold as kernel
from bayesmacro.parameters import Parameter, deviation, location
from bayesmacro.priors import Prior

#: For each kind of model, the suffix of the coefficient in each of the kernel's four regimes.
SUFFIXES = {
    "both": ("_high_pos", "_high_neg", "_low_pos", "_low_neg"),
    "sign": ("_pos", "_neg", "_pos", "_neg"),
    "threshold": ("_high", "_high", "_low", "_low"),
    "linear": ("1", "1", "1", "1"),
}
BOUND = 0.99
FEWEST = 10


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
        later = regressors.continued(history.to_numpy(), unknown, origin.paths, rng)
    elif np.ndim(path) == 0:
        later = np.full(unknown, checks.number("switch", path))
    else:
        dated = isinstance(path, pd.Series) and not isinstance(path.index, pd.RangeIndex)
        if not dated and len(np.asarray(path)) == len(dates):
            path = np.asarray(path)[:unknown]
        later = regressors.ahead(path, history.index, dates[:unknown], "switch").to_numpy()
        if np.isnan(later).any():
            raise InputError(
                f"switch needs a value for each of the next {unknown} periods. Extend it."
            )
    return np.hstack([np.broadcast_to(x, (origin.paths, x.shape[-1])) for x in (known, later)])


def has_threshold(regimes: str) -> bool:
    """Say whether the switch variable matters."""
    return regimes in ("both", "threshold")


def slots(regimes: str) -> list[str]:
    """Return the parameter behind each of the kernel's four AR and four MA coefficients."""
    return [kind + suffix for kind in ("ar", "ma") for suffix in SUFFIXES[regimes]]


def names(regimes: str) -> list[str]:
    """Return the parameters in order."""
    return ["mu", "sigma", *["threshold"] * has_threshold(regimes), *dict.fromkeys(slots(regimes))]


def kernel_arguments(regimes: str, params: Params, data: Data, xp: ModuleType) -> dict[str, Tensor]:
    """Return the kernel's arguments, in its order, from parameters by name."""
    coefficients = [params[name] for name in slots(regimes)]
    return {
        "mu": params["mu"],
        "sigma": params["sigma"],
        "ar": xp.stack(coefficients[:4], axis=-1),
        "ma": xp.stack(coefficients[4:], axis=-1),
        "threshold": params["threshold"] if has_threshold(regimes) else xp.zeros_like(params["mu"]),
        "switch": data["switch"],
        "stationary": data["stationary"],
    }


@dataclass(frozen=True)
class ThresholdLikelihood(Likelihood):
    """Parameters as in `names`."""

    regimes: str
    width = 64

    @property
    def names(self) -> list[str]:
        """The parameters in order."""
        return names(self.regimes)

    @property
    def has_spikes(self) -> bool:
        """Whether one residual's change of sign alters all the later ones."""
        return self.regimes in ("both", "sign")

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        return threshold.logpdf(data["y"], **kernel_arguments(self.regimes, p, data, jnp))

    def total(self, p: Params, data: Data) -> Tensor:
        """Return the log likelihood, with one logarithm in place of one a period."""
        given = kernel_arguments(self.regimes, p, data, jnp)
        sigma = given.pop("sigma")
        count = jnp.sum(~jnp.isnan(data["y"]))
        squares, log_variances = threshold.sums(data["y"], **given)
        total = -(squares / sigma**2 + log_variances + count * jnp.log(2 * jnp.pi * sigma**2)) / 2
        return jnp.where((sigma > 0) & jnp.all(jnp.abs(given["ar"]) < 1), total, -jnp.inf)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one series for each set of parameters."""
        given = kernel_arguments(self.regimes, p, data, np)
        return threshold.simulate(rng, **given, steps=len(data["y"]))

    def filtered(self, p: Params, data: Data) -> tuple[Tensor, threshold.State]:
        """Return the standardised errors, and the state after each period."""
        given = kernel_arguments(self.regimes, p, data, jnp)
        high = given["switch"] >= given["threshold"]
        deviations = data["y"] - p["mu"]
        errors, variances, states = threshold.modified_filter(
            deviations, high, given["ar"], given["ma"], given["stationary"]
        )
        return errors / jnp.sqrt(variances) / p["sigma"], states

    def states(self, p: Params, data: Data) -> threshold.State:
        """Return the state after each period."""
        _, states = self.filtered(p, data)
        return states


def candidates(switch: Array, trim: float) -> Array:
    """Return one threshold for each way of splitting the sample that trimming allows."""
    values = np.unique(switch)
    if len(values) == 1:
        raise InputError(
            f"switch is constant at {values[0]:g}, so it has no regimes. Pass one that varies."
        )
    lower, upper = np.quantile(switch, [trim, 1 - trim])
    middles = np.clip((values[1:] + values[:-1]) / 2, lower, upper)
    below, first = np.unique(np.searchsorted(np.sort(switch), middles), return_index=True)
    kept = middles[first][(below >= FEWEST) & (below <= len(switch) - FEWEST)]
    if not len(kept) or lower == upper:
        raise InputError(
            f"Every threshold leaves a regime with too few observations: each needs {FEWEST}, and "
            f"{trim:.0%} of the sample. Use a longer sample, or a smaller trim."
        )
    return kept


def declare(regimes: str, y: pd.Series, switch: Array, trim: float) -> list[Parameter]:
    """Return the parameters, with flat priors on the coefficients and the threshold."""
    table = [location("mu", y.mean(), y.std()), deviation("sigma", y.std())]
    if has_threshold(regimes):
        lower, upper = np.quantile(switch, [trim, 1 - trim])
        prior = Prior("Uniform", lower=lower, upper=upper)
        table.append(Parameter("threshold", prior, loc=(lower + upper) / 2, scale=upper - lower))
    flat = Prior("Uniform", lower=-BOUND, upper=BOUND)
    return table + [
        Parameter(name, flat, -1, 1, name[:2] == "ma", loc=0.0, scale=1.0)
        for name in dict.fromkeys(slots(regimes))
    ]
