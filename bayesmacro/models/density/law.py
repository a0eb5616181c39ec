"""One member of a family, to evaluate and to draw from."""

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Seed, Values
from bayesmacro.core.specification.space import Space
from bayesmacro.errors import InputError
from bayesmacro.laws.registry import LawLike, identifier, resolve
from bayesmacro.models.density import specification


class DensityLaw:
    """A law from one of the families of `Density`.

    Its methods take a number or an array in the units of the data, and return the same shape.

    Parameters
    ----------
    family : str or subclass of Law
        As in `Density`.
    **params : float
        The family's parameters.

    Examples
    --------
    >>> float(bm.DensityLaw("laplace", mu=0, scale=1).cdf(0))
    0.5
    """

    def __init__(self, family: LawLike, **params: float) -> None:
        kind = resolve(family)
        space = Space(specification.declare(kind, 0.0, 1.0))
        self.family = identifier(kind)
        self.params = pd.Series(space.vector(params), space.names)
        self._law = kind(**self.params)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"DensityLaw({self.family!r}, {shown})"

    def logpdf(self, x: Values) -> Array:
        """Evaluate the log density."""
        return self._law.logpdf(np.asarray(x, float))[()]

    def logcdf(self, x: Values) -> Array:
        """Evaluate the log of the probability of a value at or below `x`."""
        return np.minimum(self._law.logcdf(np.asarray(x, float)), 0.0)

    def cdf(self, x: Values) -> Array:
        """Evaluate the probability of a value at or below `x`."""
        return np.exp(self.logcdf(x))

    def quantile(self, probabilities: Values) -> Array:
        """Invert the cdf at probabilities strictly between 0 and 1."""
        q = np.asarray(probabilities, float)
        if not ((q > 0) & (q < 1)).all():
            raise InputError("Probabilities must lie strictly between 0 and 1, such as 0.05.")
        return self._law.ppf(q)[()]

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Draw `size` values, repeatably if a seed is given."""
        size = checks.integer("size", size, 1, limits.SIMULATED_VALUES // 10)
        return self._law.sample(size, seed)

    def moments(self) -> pd.Series:
        """Return the `mean`, `sd`, `skewness` and `excess_kurtosis`, or inf or NaN for none."""
        return pd.Series(specification.moments(self._law), dtype=float)
