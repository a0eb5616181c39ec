"""Maximum likelihood for laws whose scales can collapse and whose location meets corners."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.estimation.search import Search, best_of
from bayesmacro.core.specification.contract import Contract, Solution
from bayesmacro.inference.optimize import Minimum
from bayesmacro.laws import Law
from bayesmacro.laws.base import central_moments, origin, with_role

_EXACT = 1e-7
# How many observations on each side of the current location a scan tries, and how many of the
# best gaps between them are then searched.
_SCANNED = 250
_SEARCHED = 6
_MARGIN = 1e-9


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


def estimate(contract: Contract, family: type[Law], anchor: str | None, starts: Array) -> Solution:
    """Match as many of the first moments as there are free parameters.

    With an `anchor`, the location is the sample's median or mode instead.
    """
    from scipy import optimize, stats

    search = Search.of(contract)
    space = search.space
    box = search.box
    y = contract.observed.dropna().to_numpy()
    free = space.free.copy()
    z = box.standardise(starts)
    place = space.names.index(with_role(family, "location")[0])
    if anchor and free[place]:
        z[:, place] = (_anchor(y, anchor) - box.loc[place]) / box.scale[place]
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
        np.argmax(np.where(exact, contract.program.totals(theta), -np.inf))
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


def maximize(contract: Contract, law: type[Law], starts: Array) -> Solution:
    """Return the highest maximum at which no scale has collapsed, if there is one."""
    search = Search.of(contract)
    box = search.box
    names = search.space.names
    z = box.standardise(search.space.to_coordinates(starts))
    location = with_role(law, "location")[0]
    scales = np.isin(names, with_role(law, "scale")) & search.space.free

    def collapsed(points: Array) -> Array:
        return ((points <= box.lower + 1e-6) & scales).any(axis=-1)

    def ranked(found: Minimum) -> Minimum:
        # The convoluted NAL stays bounded when one scale vanishes, so that is a true maximum.
        spiked = collapsed(found.point) & law.collapses
        order = np.lexsort((found.value, spiked))
        return jax.tree.map(lambda values: values[order[spiked[order] == spiked[order[0]]]], found)

    if (law.discontinuous or law.kinked) and location not in contract.space.fixed:
        gaps = _Gaps(contract, names.index(location))
        found = ranked(gaps.climb(z))
        _, distinct = np.unique(found.point.round(2), axis=0, return_index=True)
        ends = [gaps.refine(_row(found, row), ranked) for row in np.sort(distinct)[:3]]
        best = best_of(ranked(jax.tree.map(lambda *values: np.stack(values), *ends)))
    else:
        best = best_of(ranked(search.climb(z)))
    solution = search.solution(best)
    if not collapsed(best.point) or not law.collapses:
        return solution
    note = "A scale collapsed onto a few values in every search, so this is not an estimate."
    return replace(solution, converged=False, notes=(f"{note} Use a simpler family.",))


def _row(found: Minimum, row: int) -> Minimum:
    return jax.tree.map(lambda values: values[row], found)


class _Gaps:
    """The gaps between neighbouring observations, inside each of which the likelihood is smooth."""

    def __init__(self, contract: Contract, place: int) -> None:
        self._contract = contract
        self._search = Search.of(contract)
        self._place = place
        box = self._search.box
        values = (contract.observed.dropna().to_numpy() - box.loc[place]) / box.scale[place]
        # Observations that differ only by rounding count as one.
        self._edges = np.concatenate([[-np.inf], np.unique(values.round(11)), [np.inf]])

    def climb(self, starts: Array) -> Minimum:
        """Search from each start with the location kept inside its gap."""
        box = self._search.box
        gap = np.searchsorted(self._edges, starts[:, self._place], "right")
        lower, upper = (np.tile(bound, (len(starts), 1)) for bound in (box.lower, box.upper))
        lower[:, self._place] = self._edges[gap - 1] + _MARGIN
        upper[:, self._place] = np.maximum(self._edges[gap] - _MARGIN, lower[:, self._place])
        return self._search.climb(starts, 500, (lower, upper))

    def refine(self, best: Minimum, ranked: Callable[[Minimum], Minimum]) -> Minimum:
        """Alternate between scanning the location and searching the best gaps, until no gain."""
        for _ in range(50):
            here = np.searchsorted(self._edges, best.point[self._place])
            near = self._edges[max(here - _SCANNED, 1) : min(here + _SCANNED, len(self._edges) - 1)]
            trials = np.tile(best.point, (2 * len(near), 1))
            trials[:, self._place] = np.concatenate([near - _MARGIN, near + _MARGIN])
            totals = self._contract.program.totals(self._search.box.coordinates(trials))
            found = self.climb(trials[np.argsort(-totals)[:_SEARCHED]])
            pooled = jax.tree.map(lambda one, many: np.concatenate([one[None], many]), best, found)
            better = best_of(ranked(pooled))
            if better.value > best.value - 1e-10:
                break
            best = better
        return best
