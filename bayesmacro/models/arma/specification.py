"""The ARMA model's parameters, likelihood and forecasts, and the global search for its maximum.

A mixed model has a local maximum for each way in which an AR and an MA root can nearly cancel,
and often one on the MA unit root. So an order starts from the maxima of the orders that it
nests, from those maxima with cancelling roots added, and from random points.
"""

import copy
import functools
import hashlib
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.specification.contract import Contract, Solution
from bayesmacro.core.specification.definition import SameModel
from bayesmacro.core.specification.filtering import FilteredLikelihood, Stepper, System
from bayesmacro.core.specification.lags import coefficients, lag_names, lag_polynomial
from bayesmacro.core.specification.likelihood import stack
from bayesmacro.core.specification.space import Space
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Rerun
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction
from bayesmacro.kernels import arma
from bayesmacro.laws import Normal
from bayesmacro.laws.registry import Innovations
from bayesmacro.parameters import Block, Parameter, deviation, location
from bayesmacro.runtime.progress import thread_map

# Above this many nested orders, only the largest pure AR and ARMA(3,3) are searched first.
_MOST_NESTED = 36
# Pairs of real AR and MA roots (inverted) that nearly cancel.
_CANCELLING = ((0.5, 0.5), (0.9, 0.95), (-0.5, -0.5), (-0.9, -0.95))


def predict(
    mean: Array,
    sigma: Array,
    lags: tuple[Array, Array],
    filtered: arma.State,
    paths: int,
    rng: np.random.Generator,
) -> Prediction:
    """Forecast around `mean` (sets, horizon), given `sigma` (sets,) and the AR and MA terms."""
    transition, loading = arma.state_space(*lags)
    (sets, horizon) = mean.shape
    size = loading.shape[1]
    sigma = sigma[:, None]
    # The filter may have run in a larger shared order, whose extra elements are zero.
    state = filtered.mean[:, :size]
    covariance = filtered.covariance[:, :size, :size]

    # Row h of `reach` carries the next state to the observation h periods after it.
    reach = np.zeros((sets, horizon, size))
    reach[:, 0, 0] = 1
    for step in range(1, horizon):
        reach[:, step] = np.einsum("si,sij->sj", reach[:, step - 1], transition)

    def law(reach: Array, mean: Array) -> NormalPredictive:
        of_state = ((reach @ covariance) * reach).sum(axis=2)
        squared_responses = np.einsum("shi,si->sh", reach, loading) ** 2
        of_later_shocks = np.insert(squared_responses[:, :-1].cumsum(axis=1), 0, 0.0, axis=1)
        centre = mean + np.einsum("shi,si->sh", reach, state)
        return NormalPredictive(centre, sigma * np.sqrt(of_state + of_later_shocks))

    start = state + sigma * arma.draw_state(np.broadcast_to(covariance, (paths, size, size)), rng)
    shocks = sigma * rng.standard_normal((paths, horizon - 1))
    simulated = mean + arma.propagate(start, transition, loading, shocks)
    system = System(
        transition[..., 0], loading[..., None] * loading[:, None], filtered, sigma[:, 0]
    )
    stepper = Stepper(mean, system, Normal(np.zeros(sets), np.ones(sets)), None, summed=False)
    given = Rerun(stepper, stepper.first(np.arange(sets), arma.State(state, covariance)), horizon)
    sums = law(reach.cumsum(axis=1), mean.cumsum(axis=1))
    return Prediction(law(reach, mean), sums, simulated, given)


@dataclass(frozen=True)
class ARMALikelihood(FilteredLikelihood):
    """An ARMA(p, q) around a mean with some regressors."""

    p: int
    q: int
    regressors: int = 0
    errors: Innovations | None = None
    width = 32

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        lags = *lag_names("ar", self.p), *lag_names("ma", self.q)
        shape = self.errors.names if self.errors else ()
        return "mu", "sigma", *lags, *lag_names("slope", self.regressors), *shape

    @property
    def shared(self) -> "ARMALikelihood":
        """The likelihood with its order rounded up, so that the usual ones share a program."""
        p, q = (max(3, -(-order // 3) * 3) for order in (self.p, self.q))
        return ARMALikelihood(p, q, self.regressors) if self.errors is None else self

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        if self.errors is not None:
            return super().terms(p, data)
        return arma.logpdf(data["y"], **self.arguments(p, data, jnp))

    def total(self, p: Params, data: Data) -> Tensor:
        """Return the log likelihood."""
        if self.errors is not None:
            return super().total(p, data)
        return arma.total(data["y"], **self.arguments(p, data, jnp))

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one stationary series for each set of parameters."""
        mean = self.arguments({name: x[:, None] for name, x in p.items()}, data, np)["mu"]
        if self.errors is not None:
            steps = len(data["y"])
            dynamics = self.dynamics(p, np.broadcast_to(mean, (len(mean), steps)))
            return simulation.draw(dynamics, dynamics.first(np.arange(len(mean))), steps, rng)
        lags = coefficients(p, "ar", self.p), coefficients(p, "ma", self.q)
        return arma.simulate(rng, mean, p["sigma"], *lags, len(data["y"]))

    def arguments(self, p: Params, data: Data, xp: ModuleType) -> dict[str, Tensor]:
        """Return the mean, sigma and the two coefficient vectors."""
        mean = p["mu"]
        for column, name in enumerate(lag_names("slope", self.regressors)):
            mean = mean + p[name] * data["x"][:, column]
        ar = stack([p[name] for name in lag_names("ar", self.p)], xp)
        ma = stack([p[name] for name in lag_names("ma", self.q)], xp)
        return {"mu": mean, "sigma": p["sigma"], "ar": ar, "ma": ma}

    def system(self, p: Params) -> System:
        """Return the state form, in JAX."""
        ar, ma = (
            stack([p[name] for name in lag_names(kind, order)], jnp)
            for kind, order in (("ar", self.p), ("ma", self.q))
        )
        return System(*arma.stationary_system(ar, ma), p["sigma"])

    def deviations(self, p: Params, data: Data) -> Tensor:
        """Return the series less its mean, shape (n,)."""
        return data["y"] - self.arguments(p, data, jnp)["mu"]

    def states(self, p: Params, data: Data) -> arma.State:
        """Return the next period's state, given the data up to each period."""
        return self.filtered(p, data).states


def declare(
    y: pd.Series, exog: pd.DataFrame, p: int, q: int, fixed: Collection[str] | None
) -> tuple[list[Parameter], list[Block]]:
    """Return the parameters and blocks, with priors that scale with the data."""
    seen = ~np.isnan(y.to_numpy())
    values = y.to_numpy()[seen]
    x = exog.to_numpy(float)[seen]
    spread = values.std(ddof=1)
    spreads = x.std(axis=0, ddof=1)
    # The mean at x = 0 is the less certain, the further that is from the data.
    reach = spread * np.sqrt(1 + ((x.mean(axis=0) / spreads) ** 2).sum())
    ar, ar_blocks = lag_polynomial("ar", p, fixed)
    ma, ma_blocks = lag_polynomial("ma", q, fixed)
    slopes = [location(name, 0.0, size) for name, size in zip(exog, spread / spreads, strict=True)]
    mean = location("mu", values.mean(), reach)
    sigma = deviation("sigma", spread)
    return [mean, sigma, *ar, *ma, *slopes], ar_blocks + ma_blocks


def order_of(contract: Contract) -> tuple[int, int]:
    """Return an ARMA model's AR and MA orders."""
    return contract.arguments.settings["order"]


def unit_root(q: int) -> dict[str, float]:
    """Return the fixed value that makes an MA polynomial of order `q` sum to zero."""
    return {"ma1": -1.0} if q == 1 else {"ma_pacf1": 1.0}


def with_unit_root(model: SameModel) -> SameModel:
    """Return an ARMA model whose MA polynomial sums to zero."""
    _, q = order_of(model.contract)
    if q == 0:
        raise InputError("A unit MA root needs an MA term. Use an order with q of 1 or more.")
    with muted():
        return model.rebuild(fixed={**model.fixed, **unit_root(q)})


class _Point(NamedTuple):
    """One vector of parameters, in its parts."""

    mean_and_sigma: Array
    ar: Array
    ma: Array
    slopes: Array

    @classmethod
    def of(cls, theta: Array, p: int, q: int) -> "_Point":
        return cls(*np.split(theta, np.cumsum([2, p, q])))

    def times(self, ar: Sequence[float], ma: Sequence[float]) -> "_Point":
        """Multiply the two lag polynomials by these."""
        own_ar, own_ma = np.insert(-self.ar, 0, 1.0), np.insert(self.ma, 0, 1.0)
        return self._replace(ar=-np.convolve(own_ar, ar)[1:], ma=np.convolve(own_ma, ma)[1:])

    def vector(self, p: int, q: int) -> Array:
        """Lay the point out for an order at least its own, with zeros for the extra lags."""
        ar = np.concatenate([self.ar, np.zeros(p - len(self.ar))])
        # The roots move out by a hair, since partial autocorrelations are ambiguous on the circle.
        inside = self.ma * (1 - 1e-7) ** np.arange(1, len(self.ma) + 1)
        return np.concatenate(
            [self.mean_and_sigma, ar, inside, np.zeros(q - len(inside)), self.slopes]
        )


@functools.lru_cache(maxsize=8)
def _maxima(*search: Hashable) -> dict[tuple[int, int, bool], Solution]:
    """Return what a search has found so far, so that a user's loop over orders repeats nothing."""
    return {}


class OrderSearch:
    """Maxima of one data set by order, each found once.

    An order's result does not depend on which larger order asked for it.
    """

    def __init__(self, contract: Contract, starts: int, rng: np.random.Generator) -> None:
        self._contract = contract
        self._exog = contract.inputs.get("exog", pd.DataFrame(index=contract.labels))
        fixed = contract.space.fixed
        self._effort = starts
        self._entropy = int(rng.integers(2**63))
        self._guess = _Point.of(contract.guess, *order_of(contract))
        unlagged = {"mu", "sigma", *self._exog.columns}
        self._fixed = {name: value for name, value in fixed.items() if name in unlagged}
        self._lags = {name: value for name, value in fixed.items() if name not in unlagged}
        data = hashlib.sha256(b"".join(x.tobytes() for x in contract.data.values())).digest()
        settings = tuple(self._exog.columns), tuple(self._fixed.items()), starts, self._entropy
        self._found = _maxima(data, *settings)

    def solve(self) -> Solution:
        """Return the maximum of the model itself."""
        p, q = order_of(self._contract)
        if self._lags in ({}, unit_root(q)):
            if not self._lags and q and (p + 1) * (q + 1) <= _MOST_NESTED:
                self.fill(p, q)
            return self.order(p, q, bool(self._lags))
        random = self._random(p, q, 2 * self._effort, np.random.default_rng(self._entropy))
        # Shrinking the free coefficients finds room next to the fixed ones.
        small = [point._replace(ar=0.3 * point.ar, ma=0.3 * point.ma) for point in random]
        return self._climb(p, q, self._lags, random + small)

    def fill(self, p: int, q: int) -> None:
        """Search every order up to (p, q). Those of one size need only smaller ones."""
        for size in range(p + q + 1):
            orders = [(a, size - a) for a in range(p + 1) if 0 <= size - a <= q]
            thread_map(lambda order: self.order(*order), orders)

    def order(self, p: int, q: int, restricted: bool = False) -> Solution:
        """Return the maximum of one order, with or without an MA unit root imposed."""
        key = p, q, restricted
        if key not in self._found:
            rng = np.random.default_rng([self._entropy, *key])
            lags = unit_root(q) if restricted else {}
            self._found[key] = self._climb(p, q, lags, self._starts(p, q, restricted, rng))
        return copy.deepcopy(self._found[key])

    def _starts(self, p: int, q: int, restricted: bool, rng: np.random.Generator) -> list[_Point]:
        def best(a: int, b: int, root: bool = restricted) -> _Point:
            return _Point.of(self.order(a, b, root).theta, a, b)

        if q == 0:
            # A pure autoregression has one maximum.
            return self._random(p, q, min(self._effort, 4), rng)
        least = int(restricted)
        starts = [] if restricted else [best(p, q, root=True)]
        if (p + 1) * (q + 1) > _MOST_NESTED:
            starts += [best(min(p, 3), min(q, 3)), best(p, least)] if q > least else []
        else:
            starts += [best(p - 1, q)] if p else []
            starts += [best(p, q - 1)] if q > least else []
            if p and q > least:
                starts += [best(p - 1, q - 1).times((1, -a), (1, -m)) for a, m in _CANCELLING]
            if p and restricted:
                starts += [best(p - 1, q - 1, False).times((1, -a), (1, -1)) for a in (0.9, 0.98)]
            if p > 1 and q - 1 > least:
                count = self._effort // 2 if restricted else self._effort
                smaller = best(p - 2, q - 2)
                starts += [
                    smaller.times((1, -2 * 0.93 * c, 0.93**2), (1, -2 * 0.96 * c, 0.96**2))
                    for c in np.cos(np.pi * (np.arange(count) + 0.5) / count)
                ]
        count = max(1, self._effort * min(p + q, 6) // (24 if restricted else 12))
        # Searches run in batches, so a multiple of eight costs no more.
        return starts + self._random(p, q, count + -(count + len(starts)) % 8, rng)

    def _random(self, p: int, q: int, count: int, rng: np.random.Generator) -> list[_Point]:
        """Return white noise, then points with uniform partial autocorrelations."""
        lags = np.concatenate([np.arange(1, p + 1), np.arange(1, q + 1)])
        partial = rng.uniform(-0.95, 0.95, (p + q, count)) * np.minimum(1, 3 / lags)[:, None]
        partial[:, 0] = 0
        ar = np.reshape(arma.ar_from_partial(list(partial[:p])), (p, count))
        ma = np.reshape(arma.ma_from_partial(list(partial[p:])), (q, count))
        return [self._guess._replace(ar=ar[:, i], ma=ma[:, i]) for i in range(count)]

    def _climb(self, p: int, q: int, lags: dict[str, float], starts: list[_Point]) -> Solution:
        """Search within the shared order, with its extra lags held at zero."""
        contract, exog = self._contract, self._exog
        exact = ARMALikelihood(p, q, exog.shape[1])
        wide = exact.shared
        fixed = {**self._fixed, **lags}
        for kind, order, padded in (("ar", p, wide.p), ("ma", q, wide.q)):
            if order == 1 and f"{kind}1" in fixed:
                fixed[f"{kind}_pacf1"] = fixed.pop(f"{kind}1") * (1 if kind == "ar" else -1)
            direct = any(name in fixed for name in lag_names(kind, order))
            fixed |= dict.fromkeys(
                lag_names(kind if direct else f"{kind}_pacf", padded)[order:], 0.0
            )
        space = Space(*declare(contract.observed, exog, wide.p, wide.q, fixed), fixed)
        embedded = np.array([point.vector(wide.p, wide.q) for point in starts])
        found = Search(wide, space, contract.program.data).maximize(embedded)
        single = {f"{kind}_pacf1": f"{kind}1" for kind, n in (("ar", p), ("ma", q)) if n == 1}
        boundary = tuple(single.get(name, name) for name in found.boundary)
        places = [wide.names.index(name) for name in exact.names]
        return replace(found, theta=found.theta[places], boundary=boundary)
