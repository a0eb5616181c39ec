"""Sample the joint posterior of a population of models, with `inference.hierarchy`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from bayesmacro import checks
from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.core.specification.population import Population
from bayesmacro.inference import diagnostics, hierarchy, smc
from bayesmacro.inference.hierarchy import WIDE_SD, Draws
from bayesmacro.inference.target import Density, Target
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.progress import bar, thread_map

# A first stage only has to shape proposals, unless its own draws are resampled.
_PARTICLES = 600


class PooledSample(NamedTuple):
    """Each series' coordinates (series, chains, draws, k), and the population (chains, draws, p).

    `centres` and `spreads` are on the samplers' unbounded scale.
    """

    values: Array
    centres: Array
    spreads: Array
    statistics: dict[str, Array]
    notes: tuple[str, ...]


def sample(
    population: Population,
    chains: int,
    lengths: tuple[int, int, int],
    rng: np.random.Generator,
    progress: bool | None,
) -> PooledSample:
    """Sample each series alone, and then all together, for `lengths` = (tune, draws, thin)."""
    wide = dict.fromkeys(population.pooled, WIDE_SD)
    targets, maps = zip(
        *(posterior_target(contract, normal=wide) for contract in population.contracts), strict=True
    )
    order = population.order
    size = len(population.pooled)
    evaluate = _joint_density(population, targets)
    contract = population.contracts[0]
    resample = contract.likelihood.has_spikes
    runs = chains if resample else 1
    count = contract.estimation.particles if resample else max(_PARTICLES, 100 * len(order))
    count += count % 2

    with bar("Sampling each series", len(targets) * runs, progress) as advance:
        targets[0].evaluate(targets[0].draw_prior(1, rng))
        jobs = zip(
            [t for t in targets for _ in range(runs)], rng.spawn(len(targets) * runs), strict=True
        )
        alone = thread_map(lambda job: smc.run(job[0], count, job[1], advance), list(jobs))
    points = np.reshape([run.particles for run in alone], (len(targets), -1, len(order)))
    log_density = np.array(
        [t.log_density(series_points) for t, series_points in zip(targets, points, strict=True)]
    )
    points = points[..., order]
    first = Draws(points, log_density - hierarchy.log_population(points[..., :size], 0, WIDE_SD))
    tune, draws, thin = lengths
    with bar("Sampling the hierarchy", tune + draws * thin, progress) as advance:
        found = hierarchy.run(evaluate, first, size, chains, lengths, resample, rng, advance)

    notes = []
    if resample:
        # Only here do the draws rest on the first stage. Elsewhere it costs time if it is poor.
        sizes = hierarchy.first_stage_sizes(first, found)
        finished = np.reshape([run.finished for run in alone], (len(targets), runs)).all(axis=1)
        thin_ones = (sizes < diagnostics.SMALLEST_ESS) | ~finished
        if names := [name for name, few in zip(population.models, thin_ones, strict=True) if few]:
            notes.append(
                f"Sampled alone, {checks.listing(names)} had too few draws where the pooled "
                "posterior lies. Raise chains=, or pool fewer parameters."
            )
    restored = found.points[..., np.argsort(order)]
    values = np.array([mapping.coordinates(x) for mapping, x in zip(maps, restored, strict=True)])
    return PooledSample(values, found.centres, found.spreads, {}, tuple(notes))


def _joint_density(population: Population, targets: tuple[Target, ...]) -> Callable[[Array], Array]:
    """Return what gives every series' log density at its points, in one call for each stack."""
    calls = []
    for places, padded in population.stacks(bucketed=True):
        numbers = [
            targets[p].arguments._replace(data=data) for p, data in zip(places, padded, strict=True)
        ]
        # A density that is not batched is slow enough to be worth both of two threads.
        target = targets[places[0]]
        parts = np.array_split(
            np.arange(len(places)), min(1 if target.width > 1 else 2, len(places))
        )
        for part in parts:
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(numbers[i] for i in part))
            calls.append((np.array(places)[part], target, stacked))
    restore = np.argsort(population.order)
    size = len(population.pooled)

    def evaluate(points: Array) -> Array:
        result = np.empty(points.shape[:2])

        def fill(call: tuple[Array, Target, Tree]) -> None:
            places, target, numbers = call
            result[places] = _across(
                target.density, target.width > 1, points[places][..., restore], numbers
            )

        thread_map(fill, calls)
        result -= hierarchy.log_population(points[..., :size], 0, WIDE_SD)
        return np.where(np.isfinite(result), result, -np.inf)

    return evaluate


def _stacked(density: Density, side_by_side: bool, points: Tensor, numbers: Tree) -> Tensor:
    def each(function: Callable[[Tree], Tensor], rows: Tree) -> Tensor:
        return jax.vmap(function)(rows) if side_by_side else jax.lax.map(function, rows)

    def series(series_arguments: Tree) -> Tensor:
        return each(lambda point: sum(density(point, series_arguments[1])), series_arguments[0])

    return each(series, (points, numbers))


_across = compiled(_stacked, static=2)
