"""The global search for an ARMA maximum.

A mixed model has a local maximum for each way in which an AR and an MA root can nearly cancel,
and often one on the MA unit root. So an order starts from the maxima of the orders that it
nests, from those maxima with cancelling roots added, and from random points.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.kernels import polynomials
from bayesmacro.models.arma.specification import ARMALikelihood, declare
from bayesmacro.models.core.parameters import Space
from bayesmacro.models.core.search import Search, Solution
from bayesmacro.progress import thread_map

# Above this many nested orders, only the largest pure AR and ARMA(3,3) are searched first.
_MOST_NESTED = 36
_UNIT_ROOT = {"ma1": -1.0, "ma_pacf1": 1.0}


def shared_order(p: int, q: int) -> tuple[int, int]:
    """Round an order up, so that the usual ones share one compiled program."""
    return max(3, -(-p // 3) * 3), max(3, -(-q // 3) * 3)


def unit_root(q: int) -> dict[str, float]:
    """Return the fixed value that makes an MA polynomial of order `q` sum to zero."""
    name = "ma1" if q == 1 else "ma_pacf1"
    return {name: _UNIT_ROOT[name]}


class OrderSearch:
    """Maxima of one data set by order, each found once.

    A solution is laid out as mu, sigma, AR, MA, regressors. An order's result does not depend
    on which larger order asked for it.
    """

    def __init__(self, model: Any, starts: int, rng: np.random.Generator) -> None:
        self._model, self._effort, self._entropy = model, starts, int(rng.integers(2**63))
        self._found: dict[tuple[int, int, bool], Solution] = {}
        self._guess = np.delete(model._guessed(), np.s_[2 : 2 + sum(model.order)])
        own = {"mu", "sigma", *model._exog.columns}
        self._fixed = {name: value for name, value in model.fixed.items() if name in own}
        self._lags = {name: value for name, value in model.fixed.items() if name not in own}

    def solve(self) -> Solution:
        """Return the maximum of the model itself."""
        p, q = self._model.order
        if self._lags in ({}, unit_root(q)):
            if not self._lags and q and (p + 1) * (q + 1) <= _MOST_NESTED:
                self.fill(p, q)
            return self.order(p, q, bool(self._lags))
        rng = np.random.default_rng(self._entropy)
        random = self._random(p, q, 2 * self._effort, rng)
        # Shrinking the free coefficients finds room next to the fixed ones.
        small = random * np.r_[1, 1, np.full(p + q, 0.3), np.ones(len(self._guess) - 2)]
        return self._climb(p, q, self._lags, np.vstack([random, small]))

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
        return self._found[key]

    def _starts(self, p: int, q: int, restricted: bool, rng: np.random.Generator) -> Array:
        def grown(
            a: int, b: int, ar: Any = (1.0,), ma: Any = (1.0,), root: bool = restricted
        ) -> Array:
            theta = self.order(a, b, root).theta
            ar = -np.convolve(np.r_[1, -theta[2 : 2 + a]], ar)[1:]
            ma = np.convolve(np.r_[1, theta[2 + a : 2 + a + b]], ma)[1:]
            lags = np.r_[np.pad(ar, (0, p - len(ar))), np.pad(ma, (0, q - len(ma)))]
            return np.r_[theta[:2], lags, theta[2 + a + b :]]

        if q == 0:
            # A pure autoregression has one maximum.
            return self._random(p, q, min(self._effort, 4), rng)
        least = int(restricted)
        starts = [] if restricted else [grown(p, q, root=True)]
        if (p + 1) * (q + 1) > _MOST_NESTED:
            starts += [grown(min(p, 3), min(q, 3)), grown(p, least)] if q > least else []
        else:
            starts += [grown(p - 1, q)] if p else []
            starts += [grown(p, q - 1)] if q > least else []
            if p and q > least:
                pairs = [(0.5, 0.5), (0.9, 0.95), (-0.5, -0.5), (-0.9, -0.95)]
                starts += [grown(p - 1, q - 1, (1, -a), (1, -m)) for a, m in pairs]
            if p and restricted:
                starts += [grown(p - 1, q - 1, (1, -a), (1, -1), False) for a in (0.9, 0.98)]
            if p > 1 and q - 1 > least:
                count = self._effort // 2 if restricted else self._effort
                cosines = np.cos(np.pi * (np.arange(count) + 0.5) / count)
                starts += [
                    grown(p - 2, q - 2, (1, -2 * 0.93 * c, 0.93**2), (1, -2 * 0.96 * c, 0.96**2))
                    for c in cosines
                ]
        count = max(1, self._effort * min(p + q, 6) // (24 if restricted else 12))
        return np.vstack([*starts, self._random(p, q, count + -(count + len(starts)) % 8, rng)])

    def _random(self, p: int, q: int, count: int, rng: np.random.Generator) -> Array:
        """Return white noise, then points with uniform partial autocorrelations."""
        partial = rng.uniform(-0.95, 0.95, (p + q, count)) * (np.arange(count) > 0)
        partial *= np.r_[
            np.minimum(1, 3 / np.arange(1, p + 1)), np.minimum(1, 3 / np.arange(1, q + 1))
        ][:, None]
        lags = polynomials.ar_from_partial(list(partial[:p])) + polynomials.ma_from_partial(
            list(partial[p:])
        )
        return np.insert(
            np.tile(self._guess, (count, 1)), [2] * (p + q), np.reshape(lags, (p + q, count)).T, 1
        )

    def _climb(self, p: int, q: int, lags: dict[str, float], starts: Array) -> Solution:
        """Search within the shared order, with its extra lags held at zero."""
        model, wide = self._model, shared_order(p, q)
        fixed = {**self._fixed, **lags}
        for kind, own, padded in zip(("ar", "ma"), (p, q), wide, strict=True):
            if own == 1 and f"{kind}1" in fixed:
                fixed[f"{kind}_pacf1"] = fixed.pop(f"{kind}1") * (1 if kind == "ar" else -1)
            direct = any(f"{kind}{lag}" in fixed for lag in range(1, own + 1))
            prefix = kind if direct else f"{kind}_pacf"
            fixed |= {f"{prefix}{lag}": 0.0 for lag in range(own + 1, padded + 1)}
        space = Space(*declare(model._observed(), model._exog, *wide, fixed), fixed)
        own_places = places(p, q, len(self._guess) - 2)
        embedded = np.zeros((len(starts), len(space.names)))
        embedded[:, own_places] = _off_the_circle(starts, p, q)
        found = Search(ARMALikelihood(*wide), space, model._padded).maximize(embedded)
        single = {"ar_pacf1": "ar1"} if p == 1 else {}
        single |= {"ma_pacf1": "ma1"} if q == 1 else {}
        boundary = tuple(single.get(name, name) for name in found.boundary)
        return replace(found, theta=found.theta[own_places], boundary=boundary)


def places(p: int, q: int, regressors: int) -> list[int]:
    """Return where an order's parameters sit among those of its shared order."""
    ar, ma = shared_order(p, q)
    return [
        *range(2 + p),
        *range(2 + ar, 2 + ar + q),
        *range(2 + ar + ma, 2 + ar + ma + regressors),
    ]


def _off_the_circle(theta: Array, p: int, q: int) -> Array:
    """Move MA roots out by a hair, since partial autocorrelations are ambiguous on the circle."""
    moved = theta.copy()
    moved[:, 2 + p : 2 + p + q] *= (1 - 1e-7) ** np.arange(1, q + 1)
    return moved
