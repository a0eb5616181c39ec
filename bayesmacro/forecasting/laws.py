"""Predictive laws: for each horizon, a mixture of exact conditional densities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from bayesmacro.aliases import Array
from bayesmacro.kernels.calls import Call, executable
from bayesmacro.kernels.inversion import invert_cdf

#: Equally likely quantile levels, which stand for a whole law in scores.
ENSEMBLE = (np.arange(200) + 0.5) / 200


class Law(ABC):
    """One continuous law a horizon. Arguments and results have shape (horizons,)."""

    @abstractmethod
    def logpdf(self, x: Array) -> Array:
        """Return the log density."""

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""

    @abstractmethod
    def mean(self) -> Array:
        """Return the mean."""

    def mean_exp(self, rate: float) -> Array | None:
        """Return the mean of exp(rate * x), or None if it has no closed form."""
        return None

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        return np.array([self.cdf(row) for row in points])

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


class Prediction(NamedTuple):
    """The law of each period's value, the law of their running sum, and paths (n, horizons)."""

    law: Law
    cumulative: Law | None
    paths: Array


@dataclass(frozen=True)
class NormalMixture(Law):
    """Equally weighted normals, with means and standard deviations (components, horizons)."""

    means: Array
    deviations: Array

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        parts = -0.5 * ((x - self.means) / self.deviations) ** 2 - np.log(self.deviations)
        return logsumexp(parts, axis=0) - np.log(len(parts) * np.sqrt(2 * np.pi))

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return ndtr((x - self.means) / self.deviations).mean(axis=0)

    def mean(self) -> Array:
        """Return the mean."""
        return self.means.mean(axis=0)

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x)."""
        return np.exp(rate * self.means + (rate * self.deviations) ** 2 / 2).mean(axis=0)


@dataclass(frozen=True)
class KernelMixture(Law):
    """Equally weighted laws from one scalar kernel, such as "jumps".

    The kernel's `arguments` and the components' `means` broadcast to (components, horizons).
    `log_mgf(rate, *arguments)` is given where it has a closed form. Otherwise a component may
    be ``shift + stretch *`` the kernel's variable, and `means` are those of the result.
    """

    kernel: str
    arguments: Sequence[Array]
    means: Array
    log_mgf: Callable[..., Array] | None = None
    shift: Array | float = 0.0
    stretch: Array | float = 1.0

    def thinned(self, count: int) -> "KernelMixture":
        """Keep about `count` evenly spaced components."""
        step = max(1, len(self.means) // count)

        def cut(values: Any) -> Any:
            return values[::step] if np.ndim(values) == 2 else values

        arguments = [cut(values) for values in self.arguments]
        return replace(
            self,
            arguments=arguments,
            means=cut(self.means),
            shift=cut(self.shift),
            stretch=cut(self.stretch),
        )

    def _parts(self, function: str, points: Array) -> Array:
        """Apply a kernel function to points (m, horizons), giving (m, components, horizons)."""
        run = executable(Call(f"{self.kernel}.{function}", "->()"))
        _, *given = np.broadcast_arrays(self.means, *self.arguments)
        x = (points[:, None] - self.shift) / self.stretch
        x = np.broadcast_to(x, (len(points), *given[0].shape))
        # One horizon at a time: any number of them then share a compiled program.
        columns = [np.ascontiguousarray(np.moveaxis(array, -1, 0), float) for array in (x, *given)]
        return np.stack([run(*row)[0] for row in zip(*columns, strict=True)], axis=-1)

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        parts = self._parts("logpdf", x[None])[0] - np.log(self.stretch)
        with np.errstate(invalid="ignore"):
            return np.logaddexp.reduce(parts) - np.log(len(parts))

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.cdf_table(x[None])[0]

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        return np.minimum(np.exp(self._parts("logcdf", points)).mean(axis=1), 1.0)

    def mean(self) -> Array:
        """Return the mean."""
        return self.means.mean(axis=0)

    def mean_exp(self, rate: float) -> Array | None:
        """Return the mean of exp(rate * x), or None if it has no closed form."""
        if self.log_mgf is None:
            return None
        return np.exp(self.log_mgf(rate, *self.arguments)).mean(axis=0)


@dataclass(frozen=True)
class Pooled(Law):
    """A weighted mixture of laws."""

    laws: Sequence[Law]
    weights: Array

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        return logsumexp([law.logpdf(x) for law in self.laws], axis=0, b=self.weights[:, None])

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.weights @ np.array([law.cdf(x) for law in self.laws])

    def mean(self) -> Array:
        """Return the mean."""
        return self.weights @ np.array([law.mean() for law in self.laws])

    def mean_exp(self, rate: float) -> Array | None:
        """Return the mean of exp(rate * x), or None if it has no closed form."""
        parts = [law.mean_exp(rate) for law in self.laws]
        return None if any(part is None for part in parts) else self.weights @ np.array(parts)


@dataclass(frozen=True)
class Affine(Law):
    """The law of ``shift + stretch * x``, with one shift a horizon."""

    inner: Law
    shift: Array
    stretch: float

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        return self.inner.logpdf((x - self.shift) / self.stretch) - np.log(self.stretch)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.inner.cdf((x - self.shift) / self.stretch)

    def mean(self) -> Array:
        """Return the mean."""
        return self.shift + self.stretch * self.inner.mean()

    def mean_exp(self, rate: float) -> Array | None:
        """Return the mean of exp(rate * x), or None if it has no closed form."""
        inner = self.inner.mean_exp(rate * self.stretch)
        return None if inner is None else np.exp(rate * self.shift) * inner


@dataclass(frozen=True)
class Level(Law):
    """The law of ``last * exp(x / scale)``, where x follows `inner` and has paths `sums`."""

    inner: Law
    last: float
    scale: float
    sums: Array

    def _log(self, level: Array) -> Array:
        return self.scale * np.log(np.where(level <= 0, 1.0, level / self.last))

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        log = self._log(x)
        inside = self.inner.logpdf(log) + np.log(self.scale / self.last) - log / self.scale
        return np.where(x <= 0, -np.inf, inside)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return np.where(x <= 0, 0.0, self.inner.cdf(self._log(x)))

    def mean(self) -> Array:
        """Return the mean: exact where the inner law allows, otherwise that of the paths."""
        exact = self.inner.mean_exp(1 / self.scale)
        return self.last * (np.exp(self.sums / self.scale).mean(axis=0) if exact is None else exact)

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the exact quantile."""
        return self.last * np.exp(self.inner.quantile(probability, self.sums) / self.scale)


def given_paths(law: NormalMixture | KernelMixture, paths: Array) -> Prediction:
    """Complete a prediction whose components are each conditional on the path of the same row.

    The running sum's law is then that of the latest period, shifted by the path so far.
    """
    earlier = paths.cumsum(axis=1) - paths
    if isinstance(law, NormalMixture):
        return Prediction(law, replace(law, means=law.means + earlier), paths)
    return Prediction(
        law, replace(law, means=law.means + earlier, shift=law.shift + earlier), paths
    )
