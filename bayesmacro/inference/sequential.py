"""The posterior after every period, from one pass over the data (Chopin's IBIS, 2002).

Particles stay where they are for as long as reweighting by each new period leaves enough of them.
Then they are resampled and moved. An outlier would leave too few in one step, so it is tempered in.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.inference import smc
from bayesmacro.inference.target import Target
from bayesmacro.kernels.resampling import effective_share
from bayesmacro.kernels.scans import WINDOW
from bayesmacro.runtime.progress import Advance

# One resampling may leave this share. A period that takes more is brought in by stages.
_LEAST_SHARE = 0.3
# A shock that needs more stages than this moves the posterior so far that it starts afresh.
_MOST_STAGES = 12
# If the moves renew fewer particles than this, they may no longer cover the posterior.
_FEWEST_RENEWED = 0.15
_MOST_REFITS = 5


class ParticleBlock(NamedTuple):
    """Particles (n, k) that serve several origins, each a count of periods in `known`.

    `log_weights` (n, origins) make them the posterior at each origin.
    """

    points: Array
    known: Sequence[int]
    log_weights: Array
    converged: bool


def blocks(
    target: Target,
    origins: Sequence[int],
    count: int,
    rng: np.random.Generator,
    advance: Advance,
    earlier: tuple[Target, ParticleBlock] | None = None,
) -> Iterator[ParticleBlock]:
    """Cover the origins in order. `target` is the posterior given the whole sample.

    Each term depends only on the data up to its own period, so no posterior sees later ones. The
    particles may start from an `earlier` block, whose data have since been revised.
    """
    known = origins[0]
    converged = False
    size = target.draw_prior(1, np.random.default_rng(0)).size
    if not size:
        yield ParticleBlock(np.zeros((1, 0)), origins, np.zeros((1, len(origins))), True)
        return
    if earlier is not None and earlier[1].converged:
        points, converged = _revised(*earlier, target, known, rng)
    if not converged:
        points, converged = _afresh(target, known, count, rng)
    while True:
        gains, posterior = _reweighted(target, points, known, origins[-1])
        length = gains.shape[1] - (posterior is not None)
        served = [origin for origin in origins if known <= origin < known + length]
        yield ParticleBlock(points, served, gains[:, np.array(served) - known], converged)
        advance(len(served))
        if posterior is None:
            return
        # Periods that are no origin come in together.
        following = next(origin for origin in origins if origin >= known + length)
        evaluate = functools.partial(_split, target, known, following)
        if following == known + length:
            population = smc.Particles(points, posterior, gains[:, length])
        else:
            population = smc.Particles(points, *evaluate(points))
        known = following
        path = _tempered(population, evaluate, rng)
        points, converged = _settled(path, evaluate, rng)
        if not converged:
            points, converged = _afresh(target, known, count, rng)


def _reweighted(target: Target, points: Array, known: int, last: int) -> tuple[Array, Array | None]:
    """Return the log weights (n, origins) from `known` periods to `last`, or until they fail.

    If they leave too few particles, the last column is the first to do so, and the log posterior
    (n,) at `known` comes with them.
    """
    gains = np.zeros((len(points), 1))
    posteriors = []
    for first in range(known, last, WINDOW):
        end = min(first + WINDOW, last)
        before, _, running = target.split(points, first, end)
        posteriors.append(before)
        more = gains[:, -1:] + running[:, : end - first]
        with np.errstate(invalid="ignore"):
            enough = effective_share(more) >= smc.TARGET_ESS
        if not enough.all():
            return np.hstack([gains, more[:, : enough.argmin() + 1]]), posteriors[0]
        gains = np.hstack([gains, more])
    return gains, None


def _mutation(population: smc.Particles) -> smc.Mutation:
    """Propose with heavy tails, or the particles lag behind a posterior that keeps moving one way.

    In many dimensions, lighter ones reach as far and are accepted more often.
    """
    degrees = np.clip(1.5 * population.points.shape[1], 7, 30)
    return smc.Mutation(0.55, 12, degrees, ample=0.2, distinct=0.5)


def _tempered(
    population: smc.Particles, evaluate: smc.Evaluate, rng: np.random.Generator
) -> smc.Tempered:
    return smc.temper(
        population, evaluate, rng, _mutation(population), stages=_MOST_STAGES, kept=_LEAST_SHARE
    )


def _split(target: Target, first: int, last: int, points: Array) -> tuple[Array, Array]:
    """Return the log posterior before period `first`, and the log likelihood from it to `last`."""
    before, after, _ = target.split(points, first, last)
    return before, after


def _revised(
    before: Target, block: ParticleBlock, after: Target, known: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Temper the particles of a block of one origin to the posterior given other data."""

    def bridge(points: Array) -> tuple[Array, Array]:
        prior, old = _split(before, 0, block.known[0], points)
        _, new = _split(after, 0, known, points)
        return prior + old, new - np.where(np.isfinite(old), old, 0)

    population = smc.Particles(block.points, *bridge(block.points))
    path = _tempered(population, bridge, rng)
    whole = functools.partial(_split, after, 0, known)
    ended = smc.Particles(path.population.points, *whole(path.population.points))
    return _settled(path._replace(population=ended), whole, rng)


def _afresh(target: Target, known: int, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    whole = functools.partial(_split, target, 0, known)
    population, _ = smc.from_prior(target.draw_prior(count, rng), whole, rng)
    return _settled(smc.temper(population, whole, rng, _mutation(population)), whole, rng)


def _settled(
    path: smc.Tempered, evaluate: smc.Evaluate, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Move the particles at the end of a path, and say whether they can be trusted.

    A hard posterior can leave too many of them in one corner, and the proposal then fits badly.
    So while few are renewed, it is fitted again to the particles as they spread.
    """
    mutation = _mutation(path.population)
    renewed = 0.0
    for _ in range(_MOST_REFITS if path.finished else 0):
        renewed = smc.move(path.population, evaluate, 1.0, rng, mutation)
        if not _FEWEST_RENEWED <= renewed < mutation.renewed:
            break
    return path.population.points, renewed >= _FEWEST_RENEWED
