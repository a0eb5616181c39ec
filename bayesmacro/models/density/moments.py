"""The thesis's method of moments, which says so when the equations have no solution."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.specification.contract import Solution
from bayesmacro.laws.base import central_moments, origin, with_role
from bayesmacro.laws.registry import resolve

if TYPE_CHECKING:
    from bayesmacro.models.density.model import Density
_EXACT = 1e-7


def kernel_density(y: Array, grid: Array) -> Array:
    """Evaluate a Gaussian kernel estimate with Silverman's bandwidth."""
    from scipy import stats

    deviation = y.std(ddof=1)
    bandwidth = 0.9 * min(deviation, stats.iqr(y) / 1.349 or deviation) * len(y) ** -0.2
    return stats.gaussian_kde(y, bandwidth / deviation)(grid)


def _anchor(y: Array, location: str) -> float:
    if location == "median":
        return float(np.median(y))
    grid = np.linspace(np.quantile(y, 0.02), np.quantile(y, 0.98), 1000)
    return float(grid[kernel_density(y, grid).argmax()])


def estimate(model: "Density", starts: Array) -> Solution:
    """Match as many of the first moments as there are free parameters."""
    from scipy import optimize, stats

    family = resolve(model.family)
    search = Search.of(model.contract)
    space = search.space
    box = search.box
    y = model.contract.observed.dropna().to_numpy()
    free = space.free.copy()
    z = box.standardise(starts)
    place = space.names.index(with_role(family, "location")[0])
    if model.moment_location and free[place]:
        z[:, place] = (_anchor(y, model.moment_location) - box.loc[place]) / box.scale[place]
        free[place] = False
    orders = [1, 2, 4, 6][not free[place] :] if family.symmetric else list(range(1, 9))
    orders = orders[: free.sum()]
    spread = y.std()
    lower = box.lower.copy()
    if family.heavy_tailed and "nu" in space.names and 4 in orders:
        # The fourth moment needs nu above 4.
        nu = space.names.index("nu")
        lower[nu] = box.standardise(np.full(len(lower), 4.001))[nu]

    def gaps(values: Array, point: Array) -> Array:
        point[free] = values
        law = family(**dict(zip(space.names, box.coordinates(point), strict=True)))
        offsets = (y - origin(law)) / spread
        return np.array([law.moment(n) / spread**n - np.mean(offsets**n) for n in orders])

    errors = np.zeros(len(z))
    for row, point in enumerate(z if orders else ()):
        bounds = lower[free], box.upper[free]
        found = optimize.least_squares(
            gaps,
            np.clip(point[free], *bounds),
            bounds=bounds,
            args=(point,),
            xtol=1e-13,
            gtol=1e-13,
            max_nfev=150,
        )
        errors[row] = np.linalg.norm(gaps(found.x, point))
    theta = box.coordinates(z)
    exact = errors < _EXACT
    # Where the equations have several solutions, the likelihood chooses.
    best = (
        np.argmax(np.where(exact, model.contract.program.totals(theta), -np.inf))
        if exact.any()
        else errors.argmin()
    )

    fitted = central_moments(family(**dict(zip(space.names, theta[best], strict=True))))
    sample = [y.mean(), spread, stats.skew(y), stats.kurtosis(y)]
    residuals = {name: float(fitted[name] - s) for name, s in zip(fitted, sample, strict=True)}
    details = {"orders": orders, "residual": float(errors[best]), "residuals": residuals}
    if exact.any():
        return Solution(theta[best], details=details)
    misses = ", ".join(f"{name} by {value:.3g}" for name, value in residuals.items())
    note = (
        f"The moment equations have no exact solution. This least-squares compromise (residual "
        f"{errors[best]:.3g}) misses the sample's {misses}. Use method='mle' or the posterior."
    )
    return Solution(theta[best], converged=False, notes=(note,), details=details)
