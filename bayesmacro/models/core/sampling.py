"""Run the chains of a posterior and collect what they report."""

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.inference import evidence, nuts, smc
from bayesmacro.inference.target import Target
from bayesmacro.models.core.posterior import Sample
from bayesmacro.progress import bar, thread_map


def run_smc(
    target: Target,
    draws: int,
    chains: int,
    particles: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Sample:
    """Make one independent SMC run a chain, and thin each to `draws`."""
    count = max(draws, particles)
    count += count % 2
    with bar("Sampling (SMC)", chains, progress) as advance:
        # Compiling here, once, keeps the threads from each doing it.
        target.evaluate(target.draw_prior(1, rng))
        runs = thread_map(lambda own: smc.run(target, count, own, advance), rng.spawn(chains))
    kept = np.arange(draws) * count // draws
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
    return Sample(np.stack([run.particles[kept] for run in runs]), {}, log_evidence, tuple(notes))


def run_nuts(
    target: Target,
    starts: Array,
    draws: int,
    chains: int,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    progress: bool | None,
) -> Sample:
    """Run NUTS chains from around the best mode reached from `starts` (n, f)."""
    steps = nuts.CHUNK * (sum(nuts.warmup_chunks(tune)) - (-draws // nuts.CHUNK))
    with bar("Sampling (NUTS)", chains * steps, progress) as advance:
        start = nuts.laplace(target, list(starts))
        runs = thread_map(
            lambda own: nuts.run(target, start, draws, tune, target_accept, own, advance),
            rng.spawn(chains),
        )
    statistics = {
        key: np.stack([run.statistics[key] for run in runs]) for key in runs[0].statistics
    }
    notes = []
    if divergences := statistics["diverging"].sum():
        notes.append(
            f"{divergences} of {chains * draws} NUTS steps diverged, so part of the posterior "
            "may be missed. Raise target_accept=, or use method='smc'."
        )
    if (statistics["tree_depth"] >= nuts.DEEPEST_TREE).mean() > 0.05:
        notes.append("NUTS often ran to its longest path, a sign of poor mixing. Use method='smc'.")
    return Sample(np.stack([run.points for run in runs]), statistics, None, tuple(notes))
