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
from bayesmacro.runtime.progress import Advance

# One resampling may leave this share. A period that takes more is brought in by stages.
_LEAST_SHARE = 0.3
# A shock that needs more stages than this moves the posterior so far that it starts afresh.
_MOST_STAGES = 12
# If the moves renew fewer particles than this, they may no longer cover the posterior.
_FEWEST_RENEWED = 0.15
# With more parameters than this, a pilot run saves little, and leaves the posterior too narrow.
_MOST_PILOTED = 8


class Stretch(NamedTuple):
    """Particles (n, k) that serve several origins, each a count of periods in `known`.

    `log_weights` (n, origins) make them the posterior at each origin.
    """

    points: Array
    known: Sequence[int]
    log_weights: Array
    sound: bool


def stretches(
    target: Target,
    origins: range,
    count: int,
    rng: np.random.Generator,
    advance: Advance,
    earlier: tuple[Target, Stretch] | None = None,
    piloted: bool = False,
) -> Iterator[Stretch]:
    """Cover the origins in order. `target` has a pointwise density of the whole sample.

    Each term depends only on the data up to its own period, so no posterior sees later ones. The
    particles may start from an `earlier` stretch, whose data have since been revised. A
    posterior with one mode can be `piloted`, which takes a third of the time in few dimensions.
    """
    known = origins.start
    sound = False
    size = target.draw_prior(1, np.random.default_rng(0)).size
    if not size:
        yield Stretch(np.zeros((1, 0)), origins, np.zeros((1, len(origins))), True)
        return
    if earlier is not None and earlier[1].sound:
        points, sound = _revised(*earlier, target, known, rng)
    if piloted and size <= _MOST_PILOTED and not sound:
        points, sound = _piloted(target, known, count, rng)
    if not sound:
        points, sound = _afresh(target, known, count, rng)
    while True:
        if known == origins[-1]:
            yield Stretch(points, range(known, known + 1), np.zeros((len(points), 1)), sound)
            advance(1)
            return
        prior, terms = target.pointwise(points)
        gains = np.insert(terms[:, known : origins[-1]].cumsum(axis=1), 0, 0.0, axis=1)
        with np.errstate(invalid="ignore"):
            enough = effective_share(gains) >= smc.TARGET_ESS
        length = len(enough) if enough.all() else int(enough.argmin())
        yield Stretch(points, range(known, known + length), gains[:, :length], sound)
        advance(length)
        if enough.all():
            return
        population = smc.Population(points, prior + terms[:, :known].sum(axis=1), gains[:, length])
        block = functools.partial(_split, target, known, known + length)
        known = known + length
        path = _tempered(population, block, rng)
        points, sound = _settled(path, block, rng)
        if not sound:
            points, sound = _afresh(target, known, count, rng)


def _mutation(population: smc.Population) -> smc.Mutation:
    """Propose with heavy tails, or the particles lag behind a posterior that keeps moving one way.

    In many dimensions, lighter ones reach as far and are accepted more often.
    """
    degrees = np.clip(1.5 * population.points.shape[1], 7, 30)
    return smc.Mutation(0.55, 12, degrees, ample=0.2)


def _tempered(
    population: smc.Population, evaluate: smc.Evaluate, rng: np.random.Generator
) -> smc.Path:
    return smc.temper(
        population, evaluate, rng, _mutation(population), stages=_MOST_STAGES, kept=_LEAST_SHARE
    )


def _split(target: Target, first: int, last: int, points: Array) -> tuple[Array, Array]:
    """Return the log posterior before period `first`, and the log likelihood from it to `last`."""

    def sums(terms: Array) -> Array:
        return np.column_stack([terms[:, :first].sum(axis=1), terms[:, first:last].sum(axis=1)])

    prior, parts = target.until(last).pointwise(points, sums)
    before = prior + parts[:, 0]
    return before, np.where(np.isfinite(before), parts[:, 1], -np.inf)


def _revised(
    before: Target, stretch: Stretch, after: Target, known: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Temper the particles of a stretch of one origin to the posterior given other data."""

    def bridge(points: Array) -> tuple[Array, Array]:
        prior, old = _split(before, 0, stretch.known[0], points)
        _, new = _split(after, 0, known, points)
        return prior + old, new - np.where(np.isfinite(old), old, 0)

    population = smc.Population(stretch.points, *bridge(stretch.points))
    path = _tempered(population, bridge, rng)
    whole = functools.partial(_split, after, 0, known)
    ended = smc.Population(path.population.points, *whole(path.population.points))
    return _settled(path._replace(population=ended), whole, rng)


def _afresh(target: Target, known: int, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    whole = functools.partial(_split, target, 0, known)
    population, _ = smc.from_prior(target.draw_prior(count, rng), whole, rng)
    return _settled(smc.temper(population, whole, rng, _mutation(population)), whole, rng)


def _piloted(
    target: Target, known: int, count: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    whole = functools.partial(_split, target, 0, known)
    population, bridge = smc.from_pilot(target.draw_prior, whole, count, rng)
    return _settled(_tempered(population, bridge, rng), bridge, rng)


def _settled(
    path: smc.Path, evaluate: smc.Evaluate, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Move the particles at the end of a path, and say whether they can be trusted."""
    renewed = (
        smc.move(path.population, evaluate, 1.0, rng, _mutation(path.population))
        if path.finished
        else 0.0
    )
    return path.population.points, renewed >= _FEWEST_RENEWED
