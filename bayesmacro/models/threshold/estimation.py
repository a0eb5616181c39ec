"""The global search for the threshold ARMA's maximum, and its profile over the threshold.

A point has ten coordinates: the standardised mean, four AR and four MA coefficients, and the
threshold's place among the candidates, from 0 to 1. Under normal errors, sigma is concentrated
out. Other errors add their log scale, and the place of each shape parameter in its range.
"""

import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import expit

from bayesmacro.aliases import Array, Data, Tensor
from bayesmacro.core.specification.contract import Solution
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.core.specification.filtering import reach_of
from bayesmacro.data.series import robust_scale
from bayesmacro.inference import optimize
from bayesmacro.inference.optimize import MEMBERS, Found, Islands
from bayesmacro.kernels import threshold
from bayesmacro.laws.registry import Innovations
from bayesmacro.models.threshold import specification
from bayesmacro.models.threshold.specification import BOUND, cells_of, likelihood_of, slots
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.padding import pad
from bayesmacro.runtime.progress import Advance, bar, thread_map

AGREEMENT = 0.5
#: The starts of each search in a bootstrap.
BRIEF = 32
_NESTED = {
    "both": ("sign", "threshold"),
    "sign": ("linear",),
    "threshold": ("linear",),
    "linear": (),
}
_SHARE_OF_EFFORT = {"both": 1, "sign": 1 / 8, "threshold": 1 / 8, "linear": 1 / 128}
# The fresh populations at each threshold of a profile, and the spreads of the rounds that follow.
# Without a sign effect, the likelihood at one threshold is smooth.
_PROFILE_EFFORT = {"both": (16, (0.2, 0.1, 0.1, 0.05, 0.02, 0.005)), "threshold": (3, (0.1, 0.02))}


# The places of a point's coordinates.
_MEAN = 0
_AR = slice(1, 5)
_MA = slice(5, 9)
_LAGS = slice(1, 9)
_PLACE = 9
_LOG_SCALE = 10
_SHAPES = slice(11, None)
# A shape parameter's range is that of these quantiles of its default prior.
_LEVELS = expit(np.linspace(-8, 8, 33))


def _sums(point: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    x = point[data["ties"]]
    return threshold.sums(
        data["y"], x[_MEAN], x[_AR], x[_MA], x[_PLACE], data["rank"], data["stationary"]
    )


def _normal_objective(point: Tensor, data: Data) -> Tensor:
    squares, logs = _sums(point, data)
    variance = jnp.where(jnp.isnan(data["variance"]), squares / data["count"], data["variance"])
    return (data["count"] * jnp.log(2 * jnp.pi * variance) + squares / variance + logs) / 2


def _errors_at(errors: Innovations, point: Tensor, data: Data) -> tuple[Tensor, list[Tensor]]:
    """Return a point's sigma and its shape parameters."""
    places = jnp.linspace(0, 1, len(_LEVELS))
    shape = [
        jnp.interp(x, places, row) for x, row in zip(point[_SHAPES], data["shapes"], strict=True)
    ]
    _, scale = errors.with_shape(shape).bulk()
    free = jnp.exp(point[_LOG_SCALE]) / scale
    return jnp.where(jnp.isnan(data["variance"]), free, jnp.sqrt(data["variance"])), shape


def _objective(errors: Innovations | None, point: Tensor, data: Data) -> Tensor:
    if errors is None:
        return _normal_objective(point, data)
    x = point[data["ties"]]
    sigma, shape = _errors_at(errors, point, data)
    law = errors.with_shape(shape)
    given = x[_MEAN], sigma, x[_AR], x[_MA], x[_PLACE], data["rank"], data["stationary"]
    return -threshold.recursion(data["y"], *given, law, reach_of(law, sigma)).split(0).after


@functools.partial(compiled, static=1)
def _evolve(
    errors: Innovations | None, data: Data, islands: Islands, seed: Tensor, generations: Tensor
) -> Found:
    return optimize.evolve(lambda x: _objective(errors, x, data), islands, seed, generations)


_evaluate = compiled(_sums, brief=True)
_evaluate_errors = compiled(_errors_at, static=1, brief=True)


class ThresholdSearch:
    """One model's likelihood in the search's coordinates."""

    def __init__(self, model: ModelLike) -> None:
        self._model = model
        y = model.contract.observed
        fixed = model.fixed
        likelihood = likelihood_of(model.contract)
        self._regimes, self._errors = likelihood.regimes, likelihood.errors
        shapes = self._errors.parameters() if self._errors else []
        self._centre = y.mean()
        self._unit = robust_scale(y.dropna().to_numpy()) if self._errors else y.std()
        self._slots = slots(self._regimes)
        self.cells = cells_of(model.contract)
        self.ties = np.array([0, *(1 + self._slots.index(name) for name in self._slots), 9])
        ranges = [(-3.0, 3.0), *[(-BOUND, BOUND)] * 8, (0, 1 - 1e-9)]
        ranges += [(-3.0, 2.0), *[(0, 1)] * len(shapes)] if self._errors else []
        self.lower, self.upper = np.array(ranges).T
        held = {place: 0.0 for place in range(10) if self.ties[place] != place}
        held |= {1 + self._slots.index(n): x for n, x in fixed.items() if n in self._slots}
        held |= {_MEAN: (fixed["mu"] - self._centre) / self._unit} if "mu" in fixed else {}
        held |= {_PLACE: 0.5} if len(self.cells) == 1 else {}
        for place, value in held.items():
            self.lower[place] = self.upper[place] = value
        # A period is high when its rank reaches the last coordinate, as switch reaches a cell.
        rank = (
            np.searchsorted(self.cells, model.contract.data["switch"], "right") / len(self.cells)
            - 1e-12
        )
        length = -(-len(y) // 16) * 16 if len(y) <= 256 else len(model.contract.program.data["y"])
        self._data = {
            "y": pad(((y - self._centre) / self._unit).to_numpy(), length),
            "rank": pad(rank, length, 0.0),
            "ties": self.ties,
            "stationary": model.contract.data["stationary"],
            "count": np.array(float(y.count())),
            "variance": np.array((fixed.get("sigma", np.nan) / self._unit) ** 2),
            "shapes": np.array(
                [
                    np.full(len(_LEVELS), fixed[p.name])
                    if p.name in fixed
                    else p.prior.quantile(_LEVELS)
                    for p in shapes
                ]
            ),
        }
        self._runner = functools.partial(_evolve, self._errors, self._data)

    def maximize(self, effort: int, entropy: int) -> Solution:
        """Search twice independently, with `effort` starting populations in all."""
        with bar("Searching", 4, False if effort < 500 else None) as advance:
            point, gap = self.best(effort, entropy, advance, {})
        params = self._parameters(point)
        free = [name for name in dict.fromkeys(self._slots) if name not in self._model.fixed]
        boundary = [name for name in free if abs(params[name]) > BOUND - 1e-3]
        if len(self.cells) > 1 and params["threshold"] in self.cells[[0, -1]]:
            boundary.append("threshold")
        places = zip(self._errors.names if self._errors else (), point[_SHAPES], strict=True)
        boundary += [n for n, x in places if n not in self._model.fixed and not 1e-3 < x < 1 - 1e-3]
        note = (
            f"Two independent searches ended {gap:.2f} apart in ln L, so a higher maximum may "
            "exist. Raise starts=, or rely on the posterior."
        )
        theta = np.array([params[name] for name in self._model.param_names])
        agreed = bool(gap <= AGREEMENT)
        return Solution(theta, agreed, tuple(boundary), () if agreed else (note,), {"gap": gap})

    def best(
        self, effort: int, entropy: int, advance: Advance, known: dict[str, Array]
    ) -> tuple[Array, float]:
        """Return the maximum and the two searches' gap. `known` collects the nested maxima."""
        regimes = self._regimes
        rng = np.random.default_rng([entropy, list(_NESTED).index(regimes)])
        count = max(4, int(effort * _SHARE_OF_EFFORT[regimes]) // 2)
        nested = []
        brief = effort <= BRIEF
        for model in specification.nested(self._model, _NESTED[regimes]):
            if (kind := specification.regimes_of(model)) not in known:
                inner = ThresholdSearch(model)
                point, _ = inner.best(effort, entropy, lambda amount: None, known)
                known[kind] = np.append(point[inner.ties], point[_LOG_SCALE:])
            nested.append(known[kind])

        def search(stream: np.random.Generator) -> Found:
            found = self._explore((np.arange(count) + stream.random(count)) / count, stream)
            advance(1)
            if nested:
                members = optimize.around(np.array(nested), np.array(0.2), stream)
                islands = Islands(members, self.lower, self.upper)
                found = optimize.joined(found, optimize.run(self._runner, islands, stream))
            return optimize.intensify(
                self._runner, found, self.lower, self.upper, stream, advance, brief
            )

        # Compiling here, once, keeps the two threads from each doing it.
        self._explore(np.zeros(1), rng, generations=0)
        first, second = thread_map(search, rng.spawn(2))
        point, _ = optimize.joined(first, second).best
        return point, abs(first.values.min() - second.values.min())

    def _held_at(self, members: Array, places: Array) -> Islands:
        lower, upper = (np.tile(bound, (len(places), 1)) for bound in (self.lower, self.upper))
        lower[:, _PLACE] = upper[:, _PLACE] = np.clip(
            places, self.lower[_PLACE], self.upper[_PLACE]
        )
        return Islands(members, lower, upper)

    def _explore(self, places: Array, rng: np.random.Generator, **options: int) -> Found:
        """Evolve random populations, each at one threshold, so that small regimes get a turn."""
        members = BOUND * (2 * rng.beta(0.5, 0.5, (len(places), MEMBERS, len(self.lower))) - 1)
        members[..., _MEAN] = rng.normal(0, 0.4, members.shape[:2])
        members[..., _SHAPES] = np.abs(members[..., _SHAPES])
        return optimize.run(self._runner, self._held_at(members, places), rng, **options)

    def _parameters(self, point: Array) -> dict[str, float]:
        if self._errors is None:
            squares, _ = _evaluate(point, self._data)
            sigma, shape = np.sqrt(squares / self._data["count"]), {}
        else:
            sigma, values = _evaluate_errors(self._errors, point, self._data)
            shape = dict(zip(self._errors.names, values, strict=True))
        return {
            **shape,
            "mu": self._centre + self._unit * point[_MEAN],
            "sigma": self._unit * sigma,
            "threshold": self.cells[int(point[_PLACE] * len(self.cells))],
            **dict(zip(self._slots, point[self.ties][_LAGS], strict=True)),
            **self._model.fixed,
        }

    def _point(self, params: pd.Series) -> Array:
        """Invert `_parameters`, but for the threshold."""
        point = [(params["mu"] - self._centre) / self._unit, *params[self._slots], 0]
        if self._errors is None:
            return np.array(point)
        _, scale = self._errors(params.to_dict()).bulk()
        places = np.linspace(0, 1, len(_LEVELS))
        pairs = zip(params[list(self._errors.names)], self._data["shapes"], strict=True)
        shape = [np.interp(value, row, places) for value, row in pairs]
        return np.array([*point, np.log(scale * params["sigma"] / self._unit), *shape])

    def profile(self, params: pd.Series, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return up to 200 thresholds, the estimate's among them, and the best ln L at each."""
        best_cell = np.abs(self.cells - params["threshold"]).argmin()
        rows = np.union1d(np.linspace(0, len(self.cells) - 1, 200).astype(int), best_cell)
        places = (rows + 0.5) / len(self.cells)
        count = len(rows)
        estimate = self._point(params)
        each, spreads = _PROFILE_EFFORT[self._regimes]
        tries = self._explore(np.repeat(places, each), rng)
        leaders = tries.values.reshape(count, each).argmin(axis=1)
        best = tries.points[each * np.arange(count) + leaders]
        for spread in spreads:
            # Each threshold also tries the estimate, and the best points of its neighbours.
            members = optimize.around(best, np.array(spread), rng)
            offsets = np.array([-8, -4, -2, -1, 1, 2, 4, 8])
            members[:, 1:9] = best[np.clip(np.arange(count)[:, None] + offsets, 0, count - 1)]
            members[:, 9] = estimate
            best, values = optimize.run(self._runner, self._held_at(members, places), rng)
        return self.cells[rows], -values - self._data["count"] * np.log(self._unit)
