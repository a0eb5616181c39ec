"""Whether one fitted model is a special case of another, and whether a regular one."""

import enum

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.specification.definition import with_values
from bayesmacro.errors import muted

# The root mean square gap between two models' log densities that counts as none.
_SAME = 1e-6
# A gap this large is more than a limit, such as a t with many degrees of freedom, would leave.
_APART = 0.03


class Nesting(enum.Enum):
    """How a null model lies in its alternative."""

    REGULAR = enum.auto()
    #: On a bound, in a limit, with a parameter that is then unidentified, or amid jumps.
    IRREGULAR = enum.auto()
    NONE = enum.auto()


def nesting(null: ClassicalFit, alternative: ClassicalFit) -> Nesting:
    """Look for parameters at which the alternative gives every period the null's density."""
    if not alternative.contract.estimation.smooth:
        return Nesting.IRREGULAR
    search = Search.of(alternative.contract)
    space = alternative.contract.space
    # A parameter that the null lacks is most often zero there.
    guesses = [
        [null.params.get(name, other) for name, other in zip(space.names, rest, strict=True)]
        for rest in (np.zeros(len(space.names)), alternative.theta[0])
    ]
    gap = np.inf
    z = np.zeros(0)
    for guess in guesses:
        start = search.box.standardise(search.space.to_coordinates(np.array(guess)))
        if gap > _SAME:
            gap, z = min((gap, z), _match(null, alternative, search, start), key=lambda end: end[0])
    on_bound = search.box.on_bound(z, 1e-4).any()
    if gap > _APART and not on_bound:
        return Nesting.NONE
    regular = gap <= _SAME and not on_bound and not null.boundary
    return Nesting.REGULAR if regular and _identified(alternative, search, z) else Nesting.IRREGULAR


def _match(
    null: ClassicalFit, alternative: ClassicalFit, search: Search, start: Array
) -> tuple[float, Array]:
    """Return the smallest gap between the two models' terms, and where the alternative has it."""
    from scipy import optimize

    ours = alternative.contract
    theirs = null.contract
    free = search.space.free
    wanted = theirs.program.terms(null.theta)[0, theirs.scored]

    def whole(values: Array) -> Array:
        z = start.copy()
        z[free] = values
        return z

    def gaps(values: Array) -> Array:
        terms = ours.program.terms(_theta(search, whole(values)))[0, ours.scored]
        return np.clip(np.nan_to_num(terms - wanted, nan=1e6), -1e6, 1e6) / np.sqrt(len(wanted))

    if (gap := np.linalg.norm(gaps(start[free]))) <= _SAME:
        return float(gap), start
    bounds = search.box.lower[free], search.box.upper[free]
    found = optimize.least_squares(gaps, start[free], bounds=bounds, gtol=1e-14, max_nfev=60)
    return float(np.linalg.norm(found.fun)), whole(found.x)


def _theta(search: Search, z: Array) -> Array:
    return search.space.to_parameters(search.box.coordinates(z))


def _identified(alternative: ClassicalFit, search: Search, z: Array) -> bool:
    """Say whether each free parameter has an effect of its own at this point."""
    theta = _theta(search, z)
    contract = alternative.contract
    # The data's own scores can vanish by construction, as a fitted dummy's do.
    values = contract.simulate(theta, np.random.default_rng(0))[0]
    with muted():
        program = with_values(alternative.model, values).contract.program
    slopes = search.space.jacobian(search.box.coordinates(z)) * search.box.scale[search.space.free]
    moving = search.space.moving
    scores = program.scores(theta)[:, moving] @ slopes[moving]
    sizes = np.linalg.norm(scores, axis=0)
    if not (sizes > 1e-6 * sizes.max()).all():
        return False
    return bool(np.linalg.svd(scores / sizes, compute_uv=False)[-1] > 1e-5)
