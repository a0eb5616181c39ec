"""One member of a family, to evaluate and to draw from."""

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Seed, Values
from bayesmacro.core.space import Space
from bayesmacro.errors import InputError
from bayesmacro.kernels.calls import Call
from bayesmacro.kernels.inversion import invert_cdf
from bayesmacro.models.density import specification
from bayesmacro.models.density.specification import FAMILIES
from bayesmacro.runtime.padding import bucket, pad
from bayesmacro.runtime.worker import executable


class DensityLaw:
    """A law from one of the families of `Density`.

    Its methods take a number or an array in the units of the data, and return the same shape.

    Parameters
    ----------
    family : str
        As in `Density`.
    **params : float
        The family's parameters.

    Examples
    --------
    >>> float(DensityLaw("laplace", mu=0, scale=1).cdf(0))
    0.5
    """

    def __init__(self, family: str, **params: float) -> None:
        self.family = checks.choice("family", family, FAMILIES)
        space = Space(specification.declare(family, 0.0, 1.0))
        self.params = pd.Series(space.vector(params), space.names)
        self._given = specification.in_order(family, self.params)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"DensityLaw({self.family!r}, {shown})"

    def _apply(self, function: str, x: Values) -> Array:
        values = np.asarray(x, float)
        run = executable(Call(f"families.{FAMILIES[self.family].__name__}.{function}", "->()"))
        result = run(pad(values.ravel(), bucket(values.size)), *self._given)[0][: values.size]
        return np.where(np.isnan(values), np.nan, result.reshape(values.shape))[()]

    def logpdf(self, x: Values) -> Array:
        """Evaluate the log density."""
        return self._apply("logpdf", x)

    def logcdf(self, x: Values) -> Array:
        """Evaluate the log of the probability of a value at or below `x`."""
        return np.minimum(self._apply("logcdf", x), 0.0)

    def cdf(self, x: Values) -> Array:
        """Evaluate the probability of a value at or below `x`."""
        return np.exp(self.logcdf(x))

    def quantile(self, probabilities: Values) -> Array:
        """Invert the cdf at probabilities strictly between 0 and 1."""
        q = np.asarray(probabilities, float)
        if not ((q > 0) & (q < 1)).all():
            raise InputError("Probabilities must lie strictly between 0 and 1, such as 0.05.")
        width = max(x for name, x in self.params.items() if specification.is_scale(name))
        start = np.full(q.shape, self._given[0])
        return invert_cdf(self.cdf, self.logpdf, q, start, np.array(width))[()]

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Draw `size` values, repeatably if a seed is given."""
        size = checks.integer("size", size, 1, limits.SIMULATED_VALUES // 10)
        given = (np.full(size, value) for value in self._given)
        return FAMILIES[self.family].simulate(checks.generator(seed), *given)

    def moments(self) -> pd.Series:
        """Return the `mean`, `sd`, `skewness` and `excess_kurtosis`, or inf or NaN for none."""
        return pd.Series(specification.moments(self.family, self.params), dtype=float)
