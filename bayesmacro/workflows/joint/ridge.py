"""Ridge regressions of a table's series on each other, estimated at every origin at once.

A regression with a normal prior is a Gaussian process over periods. One Cholesky factor of its
kernel then gives every equation's forecast from every origin, and triangular solves keep each row
from reading a later one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular

from bayesmacro.aliases import Array

#: A series counts as zero until it has this many values, and is bounded at this many of its scales.
FEWEST = 16
BOUND = 2.5
# The weight of the newest value in the mean of its season.
_SEASON_GAIN = 0.2


class Ridge:
    """Regressions of many targets on the same features (n, f), from each origin."""

    def __init__(self, features: Array) -> None:
        self._features = features
        self._root = cholesky(features @ features.T + np.eye(len(features)), lower=True)

    @property
    def error_scales(self) -> Array:
        """The sd (n,) of each one-step error, over that of the noise."""
        return self._root.diagonal()

    def whitened(self, targets: Array) -> Array:
        """Return the standardised one-step errors of targets (n, m)."""
        return solve_triangular(self._root, targets, lower=True, check_finite=False)

    def weights(self, features: Array) -> Array:
        """Return what turns whitened targets into forecasts, with row t using the rows before t."""
        return np.tril(self.whitened(self._features @ features.T).T, -1)

    def coefficients(self, whitened: Array, origin: int) -> Array:
        """Return the coefficients (f, ...) of whitened targets, given the rows before `origin`."""
        root = self._root[:origin, :origin]
        dual = solve_triangular(root, whitened[:origin], lower=True, trans="T", check_finite=False)
        return self._features[:origin].T @ dual


class Standardised(NamedTuple):
    """Bounded deviations from a moving mean (n, series), zero where unknown, and their `units`.

    Where a series is `seasonal`, they count from the latest usual value of its season. Elsewhere,
    `centres` are the moving means after each row, in the table's units.
    """

    z: Array
    units: Array
    seasonal: Array
    centres: Array

    @classmethod
    def of(cls, table: pd.DataFrame, seasons: int, gain: float) -> "Standardised":
        """Standardise a table, with the weight `gain` on the newest value in each mean."""
        plain = table - table.expanding().median()
        seasonal = np.zeros(table.shape, bool)
        if seasons > 1:
            by_season = table.groupby(np.arange(len(table)) % seasons)
            usual = by_season.transform(lambda x: x.ewm(alpha=_SEASON_GAIN).mean())
            adjusted = table - usual.shift(seasons)
            misses = [deviations.abs().expanding().median() for deviations in (adjusted, plain)]
            seasonal = (misses[0] < 0.8 * misses[1]).to_numpy()
            plain = adjusted.where(seasonal, plain)
        unit = 1.4826 * plain.abs().expanding(FEWEST).median()
        bounded = BOUND * np.tanh(plain / unit.where(unit > 0) / BOUND)
        means = bounded.ewm(alpha=gain).mean()
        z, units = (part.fillna(0).to_numpy() for part in (bounded - means.shift(), unit))
        centres = (table.expanding().median() + unit * means).fillna(0).to_numpy()
        return cls(z, units, seasonal, centres)


def _before(terms: Array) -> Array:
    """Sum terms (n, ...) over the rows before each."""
    return np.concatenate([np.zeros_like(terms[:1]), terms[:-1].cumsum(axis=0)])


class Regressions:
    """Each series of z (n, series) on `shared` regressors (n, f) and on its own (n, series, m).

    The regressors are multiplied by their prior sds. Row t of a result uses only the rows before t.
    """

    def __init__(self, z: Array, shared: Array, own: Array) -> None:
        self._ridge = ridge = Ridge(shared)
        self._z = ridge.whitened(z)
        self._own = ridge.whitened(own.reshape(len(z), -1)).reshape(own.shape)
        squares = self._own[..., None] * self._own[..., None, :]
        precision = _before(squares) + np.eye(own.shape[2])
        products = _before(self._own * self._z[..., None])
        #: The coefficients of each series' own regressors (n, series, m).
        self.of_own = np.linalg.solve(precision, products[..., None])[..., 0]
        unexplained = _before(self._z**2) - (self.of_own * products).sum(axis=2)
        #: Each equation's log evidence (n, series), with the errors' variance integrated out.
        self.log_evidence = (
            -_before(z != 0) / 2 * np.log(unexplained + 1e-9)
            - np.linalg.slogdet(precision)[1] / 2
            - _before(np.log(ridge.error_scales))[:, None]
        )

    def expected(self, shared: Array, own: Array) -> tuple[Array, Array]:
        """Return what these shared regressors, and these own ones, add to each z (n, series)."""
        weights = self._ridge.weights(shared)
        explained = (self.of_own * np.tensordot(weights, self._own, 1)).sum(axis=2)
        return weights @ self._z - explained, (self.of_own * own).sum(axis=2)

    def of_shared(self, origin: int, series: int | slice = slice(None)) -> Array:
        """Return the shared regressors' coefficients (f, ...) after so many rows."""
        of_own = (self._own[:, series] * self.of_own[origin, series]).sum(axis=-1)
        return self._ridge.coefficients(self._z[:, series] - of_own, origin)
