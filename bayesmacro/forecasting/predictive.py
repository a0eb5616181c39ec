"""Predictive laws: for each horizon, a mixture of exact conditional densities."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import logsumexp, ndtr, ndtri

from bayesmacro.aliases import Array
from bayesmacro.kernels.univariate import invert_cdf

#: Equally likely quantile levels, which stand for a whole law in scores.
ENSEMBLE = (np.arange(200) + 0.5) / 200
#: The cdf here is the chance of a negative value. It leaves out any mass at zero itself.
BELOW_ZERO = -1e-300
# A tail's mean sums Gauss-Legendre panels in v, where x = quantile - width (e^v - 1). A normal
# tail ends within the first two, and one like a t's with two degrees of freedom within the last.
_EDGES = (0.0, 1.2, 3.0, 6.0, 16.0)
_ORDER = 7
# A panel is halved while it may move the result by this share of the tail's width.
_TOLERANCE = 0.01
_MOST_HALVINGS = 9


class Predictive(ABC):
    """One continuous law a horizon. Arguments and results have shape (horizons,)."""

    @abstractmethod
    def logpdf(self, x: Array) -> Array:
        """Return the log density."""

    @abstractmethod
    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""

    @abstractmethod
    def mean(self) -> Array:
        """Return the mean."""

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x): infinite if it is, and NaN without a closed form."""
        return np.full_like(self.mean(), np.nan)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.cdf_table(x[None])[0]

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the exact quantile. `paths` (n, horizons) only tell the search where to start."""
        low, start, high = np.quantile(paths, [0.1, probability, 0.9], axis=0)
        return invert_cdf(self.cdf, self.logpdf, probability, start, high - low)

    def ensemble(self, paths: Array) -> Array:
        """Return the quantiles at `ENSEMBLE`, shape (horizons, 200).

        The exact cdf at a few points is interpolated on the probit scale, on which a normal law
        is a straight line.
        """
        from scipy.interpolate import PchipInterpolator

        points = np.quantile(paths, ndtr(np.linspace(-2.7, 2.7, 19)), axis=0)
        points = np.vstack([2 * points[0] - points[6], points, 2 * points[-1] - points[-7]])
        scores = ndtri(np.clip(self.cdf_table(points), 1e-15, 1 - 1e-15))
        rows = []
        for x, z in zip(points.T, scores.T, strict=True):
            z, first = np.unique(z, return_index=True)
            rows.append(PchipInterpolator(z, x[first])(np.clip(ndtri(ENSEMBLE), z[0], z[-1])))
        return np.array(rows)

    def quick_ensemble(self, paths: Array, rng: np.random.Generator) -> Array:
        """Return `ensemble`, or an approximation where hundreds of them would take too long."""
        return self.ensemble(paths)


#: Maps the earlier values (n, step) of each path to the value (n,) that gives some outcome, and to
#: the log of that value's derivative with respect to the outcome.
Solver = Callable[[Array], tuple[Array, Array]]
#: The periods whose outcomes are given, counted from 0.
Given = Mapping[int, Solver]
#: Gives paths through some outcomes, and log weights that average the outcomes' density.
Conditioner = Callable[[Given, np.random.Generator], tuple[Array, Array]]


class Prediction(NamedTuple):
    """The law of each period's value, the law of their running sum, and paths (n, horizons)."""

    law: Predictive
    cumulative: Predictive | None
    paths: Array
    given: Conditioner | None = None


@dataclass(frozen=True)
class NormalPredictive(Predictive):
    """Equally weighted normals, with means and standard deviations (components, horizons)."""

    means: Array
    deviations: Array

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        parts = -0.5 * ((x - self.means) / self.deviations) ** 2 - np.log(self.deviations)
        return logsumexp(parts, axis=0) - np.log(len(parts) * np.sqrt(2 * np.pi))

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        return np.array([ndtr((x - self.means) / self.deviations).mean(axis=0) for x in points])

    def mean(self) -> Array:
        """Return the mean."""
        return self.means.mean(axis=0)

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x)."""
        return np.exp(rate * self.means + (rate * self.deviations) ** 2 / 2).mean(axis=0)


@dataclass(frozen=True)
class Pooled(Predictive):
    """A weighted mixture of some predictions' laws."""

    members: Sequence[Prediction]
    weights: Array

    @property
    def laws(self) -> list[Predictive]:
        """The members' laws."""
        return [member.law for member in self.members]

    def quick_ensemble(self, paths: Array, rng: np.random.Generator) -> Array:
        """Return `ensemble` from the members' own."""
        ensembles = [member.law.quick_ensemble(member.paths, rng) for member in self.members]
        return mixed_ensembles(ensembles, np.tile(self.weights, (paths.shape[1], 1)))

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        return logsumexp([law.logpdf(x) for law in self.laws], axis=0, b=self.weights[:, None])

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        return np.tensordot(self.weights, [law.cdf_table(points) for law in self.laws], 1)

    def mean(self) -> Array:
        """Return the mean."""
        return self.weights @ np.array([law.mean() for law in self.laws])

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x)."""
        parts = np.array([law.mean_exp(rate) for law in self.laws])
        return np.where(np.isinf(parts).any(axis=0), np.inf, self.weights @ parts)


def mixed_ensembles(ensembles: Sequence[Array], shares: Array) -> Array:
    """Return the quantiles (n, 200) of mixtures, from the members' and the shares (n, members)."""
    values = np.hstack(ensembles)
    result = np.empty((len(values), len(ENSEMBLE)))
    for row, order in enumerate(values.argsort(axis=1)):
        mass = np.repeat(shares[row], len(ENSEMBLE))[order] / len(ENSEMBLE)
        below = (mass.cumsum() - mass / 2)[mass > 0]
        result[row] = np.interp(ENSEMBLE, below, values[row, order][mass > 0])
    return np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, result)


def without_extremes(paths: Array) -> Array:
    """Count the paths (n, ...) beyond the outermost levels of `ENSEMBLE` as if they lay on them."""
    return np.clip(paths, *np.quantile(paths, ENSEMBLE[[0, -1]], axis=0))


def ensemble_crps(outcomes: Array, ensembles: Array) -> Array:
    """Return the CRPS of outcomes (n,) under equally likely sorted values (n, m)."""
    # The score of a sorted ensemble's empirical law is twice its mean pinball loss.
    levels = (np.arange(ensembles.shape[-1]) + 0.5) / ensembles.shape[-1]
    gaps = np.asarray(outcomes)[..., None] - np.sort(ensembles)
    return 2 * (gaps * (levels - (gaps < 0))).mean(axis=-1)


def lower_tail_mean(law: Predictive, probability: float, quantile: Array, deeper: Array) -> Array:
    """Return E[x | x < quantile], which is the quantile less the cdf's integral over `probability`.

    `deeper` is the quantile at probability / e, which gives the tail's width. A rare disaster is a
    step in the cdf, which shows in a panel's last Legendre coefficients.
    """
    width = quantile - deeper
    points, masses = legendre.leggauss(_ORDER)
    to_coefficients = np.linalg.inv(legendre.legvander(points, _ORDER - 1))

    def integral(start: float, end: float, halvings: int) -> Array:
        half = (end - start) / 2
        nodes = start + half * (points + 1)
        below = law.cdf_table(quantile - np.outer(np.expm1(nodes), width))
        values = half * np.exp(nodes)[:, None] * below / probability
        roughness = np.abs(to_coefficients[-2:] @ values).sum(axis=0)
        if halvings == _MOST_HALVINGS or not (roughness[width > 0] > _TOLERANCE).any():
            return masses @ values
        return integral(start, start + half, halvings + 1) + integral(
            start + half, end, halvings + 1
        )

    return quantile - width * sum(integral(*ends, 0) for ends in itertools.pairwise(_EDGES))
