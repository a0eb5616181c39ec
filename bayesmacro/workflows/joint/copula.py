"""The t copula that joins the shocks of several series (Demarta and McNeil, 2005).

Its correlation is a discounted sum of the past scores' outer products, each with its t weight, plus
some pseudo-observations of independence. The degrees of freedom, the discount and that number are
those that have predicted best so far.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayesmacro.aliases import Array

#: Probabilities are kept this far from 0 and 1.
EDGE = 1e-12
_DEGREES = (4.0, 8.0, 20.0, 100.0)
# Each is a quarter's discount.
_DISCOUNTS = (0.95, 0.98, 1.0)
# The pseudo-observations are the fewest, and these multiples of the number of series.
_FEWEST_PSEUDO = 4.0
_PSEUDO = (0.0, 2.0)
# With many series, a correlation serves one more period for each so many of them.
_SERIES_A_PERIOD = 12
# Designs are compared on this many periods before the first origin, and on those after.
_JUDGED = 160


def t_logpdf(x: Array, nu: float) -> Array:
    """Return the log density of Student's t."""
    return _radial(x**2, nu, 1)


def _radial(squares: Array, nu: float, size: int) -> Array:
    """Return the log density of a standard t vector of this size and squared length."""
    peak = (
        special.gammaln((nu + size) / 2) - special.gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
    )
    return peak - (nu + size) / 2 * np.log1p(squares / nu)


def scores(probabilities: Array, nu: float) -> Array:
    """Return the t quantiles of probabilities."""
    return special.stdtrit(nu, np.clip(probabilities, EDGE, 1 - EDGE))


class Copula(NamedTuple):
    """Degrees of freedom, and a correlation matrix (series, series)."""

    nu: float
    correlation: Array

    def log_density(self, probabilities: Array) -> float:
        """Return the log density of one period's PITs (series,), which may be NaN."""
        return float(self.measure(scores(probabilities, self.nu)[None])[0][0])

    def measure(self, x: Array) -> tuple[Array, Array]:
        """Return the log density and the t weight of each row of scores (periods, series)."""
        densities = np.zeros(len(x))
        weights = np.zeros(len(x))
        seen = ~np.isnan(x)
        for pattern in {row.tobytes(): row for row in seen if row.any()}.values():
            rows = (seen == pattern).all(axis=1)
            own = x[rows][:, pattern]
            root = np.linalg.cholesky(self.correlation[pattern][:, pattern])
            white = linalg.solve_triangular(root, own.T, lower=True, check_finite=False)
            squares = (white**2).sum(axis=0)
            size = pattern.sum()
            joint = _radial(squares, self.nu, size) - np.log(root.diagonal()).sum()
            densities[rows] = joint - t_logpdf(own, self.nu).sum(axis=1)
            weights[rows] = (self.nu + size) / (self.nu + squares)
        return densities, weights


class _Design:
    """One choice of settings, as it learns from period after period."""

    def __init__(self, x: Array, nu: float, discount: float, pseudo: float) -> None:
        self._x = x
        self._nu = nu
        self._discount = discount
        self._pseudo = pseudo
        self._products = np.zeros((x.shape[1],) * 2)
        self.score = 0.0

    @property
    def copula(self) -> Copula:
        scatter = self._products + self._pseudo * np.eye(len(self._products))
        sds = np.sqrt(scatter.diagonal())
        return Copula(self._nu, scatter / np.outer(sds, sds))

    def learn(self, first: int, last: int, judged: bool) -> None:
        densities, weights = self.copula.measure(self._x[first:last])
        self.score += judged * densities.sum()
        x = np.nan_to_num(self._x[first:last])
        weights *= self._discount ** np.arange(len(x))[::-1]
        self._products = self._discount ** len(x) * self._products + (x.T * weights) @ x


def fitted(pits: Array, origins: range, per_year: float) -> Iterator[Copula]:
    """Yield the copula at each origin, from the PITs (periods, series) before it."""
    size = pits.shape[1]
    quantiles = functools.cache(functools.partial(scores, pits))
    designs = [
        _Design(
            quantiles(nu), nu, discount ** min(4 / per_year, 1), max(_FEWEST_PSEUDO, share * size)
        )
        for nu, discount, share in itertools.product(_DEGREES, _DISCOUNTS, _PSEUDO)
    ]
    judged_from = max(origins.start - _JUDGED, 0)
    # Early periods only fill the correlation, so they come in larger blocks.
    early = range(0, judged_from, max(judged_from // 20, 8))
    late = range(judged_from, origins.start, 2 + size // _SERIES_A_PERIOD)
    for first, last in itertools.pairwise([*early, *late, *origins, origins.stop]):
        if first in origins:
            yield max(designs, key=lambda design: design.score).copula
        if last < origins.stop:
            for design in designs:
                design.learn(first, last, first >= judged_from)
