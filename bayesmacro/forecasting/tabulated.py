"""A prediction as plain numbers, so that a saved forecast never depends on the code that made it.

Weighted paths are kept as they are. A smooth distribution is kept as its cdf and density at many
points, among them its usual quantiles. Between those, a cubic gives the cdf's normal score.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayesmacro.aliases import Array, Json
from bayesmacro.forecasting.predictive import BELOW_ZERO, Prediction, Predictive
from bayesmacro.forecasting.transformed import Clip, Transformed
from bayesmacro.forecasting.weighted import Weighted
from bayesmacro.lazy import cached_property

#: The quantiles that tables and fan charts show. A saved forecast has them to the last digit.
PUBLISHED = (0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 0.85, 0.9, 0.95)
# The paths' own quantiles at these normal scores place the points in the body.
_BODY = np.linspace(-2.9, 2.9, 59)
# Beyond the body, each point lies this many times as far out as the one before.
_TAIL = 1.25 ** np.arange(1, 25)
# A probability nearer than this to 0 or 1 has too few digits for a normal score.
_LEAST = 1e-13


class _Curve(NamedTuple):
    """One period's normal scores, as a monotone cubic through (x, z) with the given slopes."""

    x: Array
    z: Array
    slopes: Array

    @classmethod
    def of(cls, x: Array, cdf: Array, log_density: Array) -> "_Curve":
        order = np.argsort(x)
        usable = order[(np.minimum(cdf, 1 - cdf) > _LEAST)[order]]
        z = ndtri(cdf[usable])
        rising = np.append(True, z[1:] > np.maximum.accumulate(z)[:-1])
        x, z, log_density = x[usable][rising], z[rising], log_density[usable][rising]
        slopes = np.exp(log_density + z**2 / 2) * np.sqrt(2 * np.pi)
        # Slopes within three times their secants keep a cubic monotone (Fritsch and Carlson, 1980).
        secants = np.pad(np.diff(z) / np.diff(x), 1, mode="edge")
        return cls(x, z, np.minimum(slopes, 3 * np.minimum(secants[:-1], secants[1:])))

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the score and its slope. Beyond the ends it goes on as a straight line."""
        from scipy.interpolate import CubicHermiteSpline

        cubic = CubicHermiteSpline(self.x, self.z, self.slopes)
        inside = np.clip(points, self.x[0], self.x[-1])
        slope = cubic(inside, 1)
        return cubic(inside) + slope * (points - inside), slope


@dataclass(frozen=True)
class Tabulated(Predictive):
    """A distribution from its cdf and log density at `points`, each of shape (m, horizons).

    The first rows are the `PUBLISHED` quantiles. `heavy` (horizons,) says where exp(x) has no mean.
    """

    points: Array
    probabilities: Array
    log_densities: Array
    means: Array
    heavy: Array

    @classmethod
    def of(cls, law: Predictive, paths: Array) -> "Tabulated":
        """Tabulate a smooth distribution that has these paths."""
        published = [law.quantile(probability, paths) for probability in PUBLISHED]
        body = np.quantile(paths, ndtr(_BODY), axis=0)
        median = body[len(body) // 2]
        lower, upper = (median + np.outer(_TAIL, end - median) for end in body[[0, -1]])
        # The lower tail of a positive series nears zero, and never crosses it.
        lower = np.where(
            law.cdf(np.full(len(median), BELOW_ZERO)) == 0, body[0] / _TAIL[:, None] ** 2, lower
        )
        points = np.vstack([published, body, lower, upper, np.full(len(median), BELOW_ZERO)])
        with np.errstate(over="ignore", invalid="ignore"):
            heavy = np.isinf(law.mean_exp(1e-9))
            log_densities = np.array([law.logpdf(row) for row in points])
            return cls(points, law.cdf_table(points), log_densities, law.mean(), heavy)

    @cached_property
    def _curves(self) -> list[_Curve]:
        columns = zip(self.points.T, self.probabilities.T, self.log_densities.T, strict=True)
        return [_Curve.of(*column) for column in columns]

    @cached_property
    def _floor(self) -> Array:
        """The highest point that no value lies below, shape (horizons,)."""
        return np.where(self.probabilities == 0, self.points, -np.inf).max(axis=0)

    def _scores(self, points: Array) -> Array:
        """Return the normal scores and their slopes, shape (2, m, horizons)."""
        pairs = zip(self._curves, points.T, strict=True)
        return np.stack([curve.at(column) for curve, column in pairs], axis=-1)

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        (z,), (slope,) = self._scores(x[None])
        with np.errstate(divide="ignore"):
            density = np.log(slope) - (z**2 + np.log(2 * np.pi)) / 2
        return np.where(x > self._floor, density, -np.inf)

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        table = np.where(points > self._floor, ndtr(self._scores(points)[0]), 0.0)
        return np.where(points == BELOW_ZERO, self.probabilities[-1], table)

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the quantile."""
        if (matches := np.isclose(PUBLISHED, probability, 0, 1e-12)).any():
            return self.points[matches.argmax()].copy()
        return super().quantile(probability, paths)

    def mean(self) -> Array:
        """Return the mean."""
        return self.means.copy()

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x), by quadrature over the normal scores."""
        scores, weights = np.polynomial.hermite_e.hermegauss(20)
        values = np.column_stack([np.interp(scores, curve.z, curve.x) for curve in self._curves])
        with np.errstate(over="ignore"):
            return np.where(self.heavy, np.inf, np.average(np.exp(rate * values), 0, weights))


def encode(prediction: Prediction, key: str, arrays: dict[str, Array]) -> dict[str, Json]:
    """Describe a prediction, adding its numbers to `arrays` under names that start with `key`."""
    paths = arrays[f"{key}_paths"] = prediction.paths
    sums = prediction.cumulative
    return {
        "paths": f"{key}_paths",
        "law": _encode(prediction.law, paths, f"{key}_law", arrays),
        "sums": sums and _encode(sums, paths.cumsum(axis=1), f"{key}_sums", arrays),
    }


def decode(saved: Mapping[str, Json], arrays: Mapping[str, Array]) -> Prediction:
    """Invert `encode`."""
    sums = saved["sums"] and _decode(saved["sums"], arrays)
    return Prediction(_decode(saved["law"], arrays), sums, arrays[saved["paths"]])


def _encode(law: Predictive, paths: Array, key: str, arrays: dict[str, Array]) -> dict[str, Json]:
    if isinstance(law, Transformed) and isinstance(law.map, Clip):
        inner = encode(Prediction(law.inner, None, law.paths), f"{key}_inner", arrays)
        return {"bounds": [law.map.lower, law.map.upper], "inner": inner}
    stored = law if isinstance(law, Weighted | Tabulated) else Tabulated.of(law, paths)
    names = {field: f"{key}_{field}" for field in stored.__dataclass_fields__}
    arrays |= {name: getattr(stored, field) for field, name in names.items()}
    return names


def _decode(saved: Mapping[str, Json], arrays: Mapping[str, Array]) -> Predictive:
    if "bounds" in saved:
        inner = decode(saved["inner"], arrays)
        return Transformed(inner.law, inner.paths, Clip(*saved["bounds"]))
    kind = Weighted if "weights" in saved else Tabulated
    return kind(**{field: arrays[name] for field, name in saved.items()})
