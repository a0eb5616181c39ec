"""Run the chains of a posterior and collect what they report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesmacro import limits
from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.log_posterior import Unconstrained, posterior_target
from bayesmacro.inference import evidence, smc
from bayesmacro.runtime.progress import bar, prefetch, thread_map


@dataclass(frozen=True)
class Sample:
    """Coordinates of shape (chains, draws, k), and what the sampler reported.

    `statistics` have shape (chains, draws), and `notes` are warnings in plain words.
    """

    values: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    log_evidence: evidence.Estimate | None = None
    notes: tuple[str, ...] = ()


def point(contract: Contract, draws: int, chains: int) -> Sample:
    """Return the posterior of a model with nothing free. Its evidence is the likelihood."""
    values = contract.space.complete(np.zeros((chains, draws, 0)))
    exact = contract.program.totals(contract.space.to_parameters(values[0, 0])).item()
    return Sample(values, {}, evidence.Estimate(exact, 0.0))


def run_smc(
    contract: Contract,
    draws: int,
    chains: int,
    particles: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Sample:
    """Make one independent SMC run a chain, and thin each to `draws`."""
    target, free = posterior_target(contract)
    count = max(draws, particles)
    count += count % 2
    # A pilot cannot give the evidence when a restriction cuts off an unknown share of the prior.
    piloted = contract.estimation.costly and not contract.space.layout.rules
    sampler = smc.run_piloted if piloted else smc.run
    with bar("Sampling (SMC)", chains, progress) as advance:
        # Compiling here, once, keeps the threads from each doing it.
        target.evaluate(target.draw_prior(1, rng))
        runs = thread_map(lambda stream: sampler(target, count, stream, advance), rng.spawn(chains))
    return collect(runs, draws, free)


def collect(runs: Sequence[smc.Run], draws: int, free: Unconstrained) -> Sample:
    """Thin SMC runs to `draws` each, and say if they failed or disagree."""
    kept = np.arange(draws) * len(runs[0].particles) // draws
    log_evidence = evidence.from_runs([run.log_evidence for run in runs])
    notes = []
    if not all(run.finished for run in runs):
        notes.append(
            "SMC stopped before it reached the posterior, so these draws are not from it. The "
            "priors are probably far from the data; check their units."
        )
    if log_evidence.std_error > 0.5:
        notes.append(
            f"The SMC runs disagree: the log evidence is {log_evidence!r}. Raise particles=."
        )
    points = np.stack([run.particles[kept] for run in runs])
    return Sample(free.coordinates(points), {}, log_evidence, tuple(notes))


def run_nuts(
    contract: Contract,
    draws: int,
    chains: int,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    progress: bool | None,
) -> Sample:
    """Run NUTS chains from around the best mode reached from the guess and from the prior."""
    from bayesmacro.inference import nuts

    target, free = posterior_target(contract)
    guess = np.clip(free.points(contract.space.to_coordinates(contract.guess)), -4, 4)
    starts = [guess, *target.draw_prior(2, rng)]
    steps = nuts.CHUNK * (sum(nuts.warmup_chunks(tune)) - (-draws // nuts.CHUNK))
    with bar("Sampling (NUTS)", chains * steps, progress) as advance:
        with prefetch(lambda: nuts.prepare(target, len(guess))):
            start = nuts.laplace(target, starts)
        runs = thread_map(
            lambda stream: nuts.run(target, start, draws, tune, target_accept, stream, advance),
            rng.spawn(chains),
        )
    statistics = {
        key: np.stack([run.statistics[key] for run in runs]) for key in runs[0].statistics
    }
    points = np.stack([run.points for run in runs])
    return Sample(free.coordinates(points), statistics, None, nuts_notes(statistics))


def nuts_notes(statistics: Mapping[str, Array]) -> tuple[str, ...]:
    """Describe what a sampler's statistics (chains, draws) say against its draws."""
    notes = []
    diverging = np.asarray(statistics.get("diverging", 0))
    if divergences := int(diverging.sum()):
        notes.append(
            f"{divergences} of {diverging.size} NUTS steps diverged, so part of the posterior "
            "may be missed. Raise target_accept=, or sample by SMC."
        )
    if np.mean(np.asarray(statistics.get("tree_depth", 0)) >= limits.TREE_DEPTH) > 0.05:
        notes.append("NUTS often ran to its longest path, a sign of poor mixing. Sample by SMC.")
    return tuple(notes)
