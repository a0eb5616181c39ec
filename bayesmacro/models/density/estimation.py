"""Maximum likelihood for laws whose scales can collapse and whose location meets corners."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.estimation.search import Search, best_of
from bayesmacro.core.specification.contract import Solution
from bayesmacro.inference.optimize import Minimum
from bayesmacro.laws.base import with_role
from bayesmacro.laws.registry import resolve

if TYPE_CHECKING:
    from bayesmacro.models.density.model import Density
# How many observations on each side of the current location a scan tries, and how many of the
# best gaps between them are then searched.
_SCANNED = 250
_SEARCHED = 6
_MARGIN = 1e-9


def maximize(model: "Density", starts: Array) -> Solution:
    """Return the highest maximum at which no scale has collapsed, if there is one."""
    search = Search.of(model.contract)
    box = search.box
    names = search.space.names
    z = box.standardise(search.space.to_coordinates(starts))
    law = resolve(model.family)
    location = with_role(law, "location")[0]
    scales = np.isin(names, with_role(law, "scale")) & search.space.free

    def collapsed(points: Array) -> Array:
        return ((points <= box.lower + 1e-6) & scales).any(axis=-1)

    def ranked(found: Minimum) -> Minimum:
        # The convoluted NAL stays bounded when one scale vanishes, so that is a true maximum.
        spiked = collapsed(found.point) & law.collapses
        order = np.lexsort((found.value, spiked))
        return jax.tree.map(lambda values: values[order[spiked[order] == spiked[order[0]]]], found)

    if (law.discontinuous or law.kinked) and location not in model.fixed:
        gaps = _Gaps(model, names.index(location))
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

    def __init__(self, model: "Density", place: int) -> None:
        self._model = model
        self._search = Search.of(model.contract)
        self._place = place
        box = self._search.box
        values = (model.contract.observed.dropna().to_numpy() - box.loc[place]) / box.scale[place]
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
            totals = self._model.contract.program.totals(self._search.box.coordinates(trials))
            found = self.climb(trials[np.argsort(-totals)[:_SEARCHED]])
            pooled = jax.tree.map(lambda one, many: np.concatenate([one[None], many]), best, found)
            better = best_of(ranked(pooled))
            if better.value > best.value - 1e-10:
                break
            best = better
        return best
