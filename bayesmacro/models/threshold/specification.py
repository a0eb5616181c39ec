"""The threshold ARMA's parameters, its likelihood and its forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks, laws
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.contract import Contract, Origin, ParameterSets
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.core.specification.filtering import reach_of
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.data import regressors
from bayesmacro.data.series import align
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import threshold as kernel
from bayesmacro.kernels.scans import Recursion
from bayesmacro.laws.registry import Innovations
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


class _Paths(NamedTuple):
    """Each path's kernel arguments, standardised errors, regimes (paths, horizon) and state."""

    given: Batch
    errors: laws.Law
    high: Array
    state: kernel.State


class _Dynamics:
    def predict(self, state: _Paths, step: int) -> laws.Law:
        p, errors, high, now = state
        mean, variance = kernel.predict(now, high[:, step], p["ar"], p["ma"], np)
        return errors.rescaled(p["mu"] + mean, p["sigma"] * np.sqrt(variance))

    def update(self, state: _Paths, value: Array, step: int, rng: np.random.Generator) -> _Paths:
        p, _, high, now = state
        deviation = value - p["mu"]
        after, _, _ = kernel.step(
            now, deviation, high[:, step], p["ar"], p["ma"], np, p.get("reach")
        )
        return state._replace(state=after)


def predict(switch: Array, origin: Origin, rng: np.random.Generator) -> Prediction:
    """Draw each value from the filter's own law, given the lagged switch (paths, horizon)."""
    assert isinstance(origin.likelihood, ThresholdLikelihood)
    p, state = take((dict(origin.params), origin.state), origin.rows)
    paths = origin.likelihood.paths(p, switch, state)
    return simulation.simulate(_Dynamics(), paths, len(origin.dates), rng)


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


@dataclass(frozen=True)
class ThresholdLikelihood(Likelihood):
    """Parameters as in `names`, and then the shape of any `errors` but the normal."""

    regimes: str
    errors: Innovations | None = None
    width = 64

    @property
    def names(self) -> list[str]:
        """The parameters in order."""
        return [*names(self.regimes), *(self.errors.names if self.errors else ())]

    @property
    def has_spikes(self) -> bool:
        """Whether one residual's change of sign alters all the later ones."""
        return self.regimes in ("both", "sign")

    @property
    def is_recursive(self) -> bool:
        """Whether batches should take `recursion`. Normal errors have a shorter way."""
        return self.errors is not None and not self.errors.law.costly

    def law(self, p: Params) -> laws.Law:
        """Return the distribution of the standardised errors."""
        return laws.Normal(0.0, 1.0) if self.errors is None else self.errors(p)

    def arguments(self, p: Params, xp: ModuleType) -> dict[str, Tensor]:
        """Return the kernel's parameters, from the model's by name."""
        coefficients = [p[name] for name in slots(self.regimes)]
        return {
            "mu": p["mu"],
            "sigma": p["sigma"],
            "ar": xp.stack(coefficients[:4], axis=-1),
            "ma": xp.stack(coefficients[4:], axis=-1),
            "threshold": p["threshold"] if has_threshold(self.regimes) else xp.zeros_like(p["mu"]),
        } | ({} if self.errors is None else {"reach": reach_of(self.errors(p), p["sigma"])})

    def recursion(self, p: Params, data: Data) -> Recursion:
        """Return the terms a period at a time."""
        sample = {name: data[name] for name in ("y", "switch", "stationary")}
        errors = None if self.errors is None else self.errors(p)
        return kernel.recursion(**sample, **self.arguments(p, jnp), errors=errors)

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        return self.recursion(p, data).terms()

    def total(self, p: Params, data: Data) -> Tensor:
        """Return the log likelihood. Under normal errors, one logarithm serves every period."""
        if self.errors is not None:
            return super().total(p, data)
        given = self.arguments(p, jnp)
        sigma = given.pop("sigma")
        count = jnp.sum(~jnp.isnan(data["y"]))
        sample = {name: data[name] for name in ("y", "switch", "stationary")}
        squares, log_variances = kernel.sums(**sample, **given)
        total = -(squares / sigma**2 + log_variances + count * jnp.log(2 * jnp.pi * sigma**2)) / 2
        return jnp.where((sigma > 0) & jnp.all(jnp.abs(given["ar"]) < 1), total, -jnp.inf)

    def paths(self, p: Batch, switch: Array, state: kernel.State) -> _Paths:
        """Return one path for each set of parameters, given the lagged switch (..., steps)."""
        given = self.arguments(p, np)
        high = switch >= given["threshold"][:, None]
        return _Paths(given, spread(self.law(p), len(high)), high, state)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one series for each set of parameters."""
        given = self.arguments(p, np)
        high = data["switch"][0] >= given["threshold"]
        start = kernel.initial_state(high, given["ar"], given["ma"], data["stationary"], np)
        paths = self.paths(p, data["switch"], start)
        return simulation.draw(_Dynamics(), paths, len(data["y"]), rng)

    def filtered(self, p: Params, data: Data) -> tuple[Tensor, kernel.State]:
        """Return the standardised errors, and the state after each period."""
        _, (errors, _, states) = self.recursion(p, data).scan()
        return errors, states

    def states(self, p: Params, data: Data) -> kernel.State:
        """Return the state after each period."""
        _, states = self.filtered(p, data)
        return states


def likelihood_of(contract: Contract) -> ThresholdLikelihood:
    """Return a threshold model's likelihood, which knows its regimes and its errors."""
    assert isinstance(contract.likelihood, ThresholdLikelihood)
    return contract.likelihood


def cells_of(contract: Contract) -> Array:
    """Return the thresholds that a model can have: its `candidates`, or the one that is fixed."""
    if "threshold" not in contract.space.priors:
        return np.array([contract.space.fixed.get("threshold", 0.0)])
    switch = contract.data["switch"][contract.observed.notna()]
    return candidates(switch, contract.arguments.settings["trim"])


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


def regimes_of(model: ModelLike) -> str:
    """Return what a threshold model's coefficients depend on."""
    return likelihood_of(model.contract).regimes


def restricted(model: ModelLike, regimes: str) -> ModelLike:
    """Return a nested model, keeping the restrictions and priors that apply to it."""
    errors = likelihood_of(model.contract).errors
    kept = {*names(regimes), *(errors.names if errors else ())}
    if (
        lost := (model.fixed.keys() | model.contract.space.chosen_priors.keys())
        - kept
        - {"threshold"}
    ):
        raise InputError(
            f"The nested model has no {checks.listing(lost)}. Leave the coefficients free."
        )
    fixed, priors = (
        {k: v for k, v in given.items() if k in kept} for given in (model.fixed, model.priors)
    )
    with muted():
        return model.rebuild(regimes=regimes, fixed=fixed, priors=priors)


def nested(model: ModelLike, kinds: Sequence[str]) -> list[ModelLike]:
    """Return the nested models whose maxima can start a search."""
    if model.fixed.keys() & set(slots(regimes_of(model))):
        return []
    with muted():
        plain = model.rebuild(priors=None) if model.contract.space.chosen_priors else model
    return [restricted(plain, kind) for kind in kinds]


def without(model: ModelLike, feature: str) -> ModelLike:
    """Return the null model of no "threshold" or no "sign" effect."""
    if regimes_of(model) not in ("both", feature):
        raise InputError(f"This model has no {feature} effect to test. Use regimes='both'.")
    other = "sign" if feature == "threshold" else "threshold"
    return restricted(model, other if regimes_of(model) == "both" else "linear")


def null_source(model: ModelLike, null: ParameterSets) -> ParameterSets:
    """Return the fit from which a bootstrap test against the fit `null` draws its samples."""
    # An MLE with a sign effect overstates how its regimes differ, and samples from it give
    # too small a sup-LR. An AR(1) meets the nulls of no threshold and of a given one, and is
    # near their least favourable case.
    absent = null.contract.arguments.settings.get("regimes") == "sign"
    given = null.contract.space.fixed.keys() - {"mu", "sigma"} == {"threshold"}
    if regimes_of(model) != "both" or not (absent or (given and "threshold" not in model.fixed)):
        return null
    fixed = {name: x for name, x in null.contract.space.fixed.items() if name in ("mu", "sigma")}
    with muted():
        return model.rebuild(regimes="linear", fixed={**fixed, "ma1": 0.0}, priors=None).fit()
