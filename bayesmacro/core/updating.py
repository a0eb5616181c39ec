"""Carry a posterior over to new or revised data."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesmacro.aliases import Json, Values
from bayesmacro.core import sampling
from bayesmacro.core.contract import Contract
from bayesmacro.core.definition import Defined
from bayesmacro.core.sampling import Sample
from bayesmacro.core.target import posterior_target
from bayesmacro.data import revisions
from bayesmacro.errors import InputError
from bayesmacro.inference import evidence, smc
from bayesmacro.runtime.progress import bar, thread_map

if TYPE_CHECKING:
    from bayesmacro.core.posterior import PosteriorFit
# Data that need more stages than this have moved the posterior so far that a new mode may have
# appeared. Sampling from the prior is then safer, and no slower.
_MOST_STAGES = 4
_FEWEST_PARTICLES = 500


def with_same_priors(model: Defined, **changes: Json) -> Defined:
    """Rebuild a model, keeping its default priors as they are."""
    changed = model.rebuild(**model.contract.inferred, **changes)
    changed.contract.space.set_priors(model.priors)
    return changed


def extended(model: Defined, y: Values, others: Mapping[str, Values]) -> Defined:
    """Return the model for its data with these values added or revised."""
    contract = model.contract
    if contract.predictor is None:
        raise InputError("Only a model of one series can be updated. Sample the new panel afresh.")
    _, *needed = contract.inputs
    if unknown := others.keys() - set(needed):
        raise InputError(f"This model has no {unknown.pop()}. Leave that argument out.")
    whole = revisions.merged(contract.inputs["y"], y)
    changes = {
        name: revisions.beside(contract.inputs[name], x, whole, name) for name, x in others.items()
    }
    try:
        return with_same_priors(model, y=whole, **changes)
    except InputError as error:
        if lacking := [name for name in needed if name not in others]:
            raise InputError(f"{error} Pass update its new values as {lacking[0]}=.") from error
        raise


def carried(
    old: "PosteriorFit",
    new: Contract,
    rng: np.random.Generator,
    progress: bool | None,
) -> Sample:
    """Temper each chain from one posterior to another with the same priors."""
    chains, draws, _ = old.sample.values.shape
    if not new.space.free.any():
        return sampling.point(new, draws, chains)
    (before, free), (after, _) = posterior_target(old.contract), posterior_target(new)
    bridge = functools.partial(smc.bridge, before, after)

    def carry(job: tuple[np.ndarray, np.random.Generator]) -> smc.Run:
        points, own = job
        # Moves work on two equal halves.
        points = np.vstack([points, points[: draws % 2]])
        cloud = smc.Cloud(points, *bridge(points))
        cloud, gain, finished = smc.temper(cloud, bridge, own, smc.STAGE, stages=_MOST_STAGES)
        finished = finished and smc.move(cloud, bridge, 1.0, own, smc.LAST) > 0.5
        advance(1)
        return smc.Run(cloud.points, gain, finished)

    if draws >= _FEWEST_PARTICLES and old.converged:
        with bar("Updating", chains, progress) as advance:
            jobs = zip(free.points(old.sample.values), rng.spawn(chains), strict=True)
            runs = thread_map(carry, list(jobs))
        moved = sampling.collect(runs, draws, free)
        known, gain = old.log_evidence(), moved.log_evidence
        assert gain is not None
        if not moved.notes:
            total = evidence.Estimate(known + gain, np.hypot(known.std_error, gain.std_error))
            return replace(moved, log_evidence=total)
    return sampling.run_smc(new, draws, chains, new.estimation.particles, rng, progress)
