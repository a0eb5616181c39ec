"""Simulation-based calibration of each posterior, and the coverage of both kinds of interval.

Usage: calibration.py [STUDY ...] [--replications 200] [--checkpoints FOLDER]

A replication draws parameters from a fixed prior, simulates data, and calls `sample` for one
chain. If the posterior is right, the truth's rank among the draws is uniform. The log likelihood
is ranked too, which catches a sampler that ignores the data. The study "wrong" has a deliberate
error, and must fail. The exit code is 1 if any study ends otherwise than it should.
"""

import argparse
import functools
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from designs import DESIGNS
from scipy import stats

import bayesmacro as bm
from bayesmacro.core.specification.definition import with_values
from bayesmacro.models.arma.specification import ARMALikelihood

DRAWS, LEVEL, SIZE = 99, 0.9, 0.01
# The range of 19 resamples is a 90% percentile interval.
RESAMPLES = 19
# These get a tenth of the replications for their classical intervals.
SLOW_BOOTSTRAP = ("garch_nal",)
# At this sample size their MLEs are slow, or too often on a boundary to give intervals.
# kichian_luger.py checks the threshold model's intervals.
POSTERIOR_ONLY = ("threshold", "adaptive", "volatility", "markov", "arma_t", "threshold_t")
STUDIES = [*DESIGNS, "wrong"]


@dataclass(frozen=True)
class WrongLikelihood(ARMALikelihood):
    """The ARMA likelihood with its shocks 5% too large."""

    def arguments(self, p, data, xp):
        given = super().arguments(p, data, xp)
        return {**given, "sigma": 1.05 * given["sigma"]}


@functools.cache
def template(study):
    return DESIGNS["arma" if study == "wrong" else study]()


def simulated(study, rng):
    """Return parameters from the prior, and the model of data drawn with them."""
    truth = template(study).sample_prior(1, seed=rng)
    values = template(study).contract.simulate(truth.to_numpy(), rng)
    return truth.iloc[0], with_values(template(study), values[0])


def posterior(study, number, rng):
    truth, model = simulated(study, rng)
    if study == "wrong":
        model.contract = replace(model.contract, likelihood=WrongLikelihood(*model.order))
    post = model.sample(500, chains=1, tune=300, seed=rng)
    thinned = post.draws.iloc[np.arange(DRAWS) * len(post.draws) // DRAWS]
    values = np.vstack([truth, thinned])
    values = np.column_stack([values, model.contract.program.totals(values)])
    interval = post.summary(LEVEL)
    return {
        "ranks": (values[1:] < values[0]).sum(axis=0),
        "covered": truth.between(interval["lower"], interval["upper"]),
        "diverged": post.divergences > 0,
    }


def classical(study, number, rng):
    truth, model = simulated(study, rng)
    fit = model.fit(starts=model.contract.estimation.resampling_starts, seed=rng)
    if fit.covariance == "bootstrap":
        fit.bootstrap(RESAMPLES, seed=rng)
        again = pd.DataFrame(fit.bootstrapped(), columns=model.param_names)[truth.index]
        lower, upper = again.min(), again.max()
    else:
        lower, upper = fit.conf_int(LEVEL).to_numpy().T
    return {"covered": truth.between(lower, upper), "given": not np.isnan(lower).any()}


def discrepancy(counts):
    """Return the smallest binomial tail probability along the ranks' empirical cdf."""
    total, below = counts.sum(axis=-1).flat[0], counts.cumsum(axis=-1)[..., :-1]
    law = stats.binom(total, np.arange(1, DRAWS + 1) / (DRAWS + 1))
    possible = np.arange(total + 1)[:, None]
    tails = np.minimum(law.cdf(possible), law.sf(possible - 1))
    return tails[below, np.arange(DRAWS)].min(axis=-1)


def uniformity(ranks, simulations=50_000):
    """Return a p-value for each column of ranks, from simulated values of `discrepancy`."""
    even = np.full(DRAWS + 1, 1 / (DRAWS + 1))
    null = discrepancy(np.random.default_rng(0).multinomial(len(ranks), even, simulations))
    observed = discrepancy(np.array([np.bincount(r, minlength=DRAWS + 1) for r in ranks.T]))
    return (1 + (null <= observed[:, None]).sum(axis=1)) / (1 + simulations)


def run(study, options, executor):
    """Print one study, and say whether its ranks pass as uniform."""

    def replicated(task, count):
        label, folder = f"{study} {task.__name__}", options.checkpoints
        return bm.replicate(
            functools.partial(task, study),
            count,
            seed=1,
            executor=executor,
            checkpoint=folder and folder / f"{study}-{task.__name__}.jsonl",
            label=label,
        )

    names, done = template(study).param_names, replicated(posterior, options.replications)
    table = pd.DataFrame(
        {"rank p": uniformity(np.array(list(done.results["ranks"])))}, [*names, "ln L"]
    )
    table.loc[names, "posterior"] = np.mean(list(done.results["covered"]), axis=0)
    notes = f"{len(done.failures)} failed, {done.results['diverged'].sum()} diverged"
    if study not in ("wrong", *POSTERIOR_ONLY):
        count = max(1, options.replications // (10 if study in SLOW_BOOTSTRAP else 1))
        fits = replicated(classical, count)
        given = fits.results[fits.results["given"]]
        table.loc[names, "classical"] = np.mean(list(given["covered"]), axis=0)
        notes += f"; {len(given)} of {count} MLEs gave intervals, {len(fits.failures)} failed"
    adjusted = min(1, len(table) * table["rank p"].min())
    print(f"\n{study}: {options.replications} posteriors, {notes}")
    print(table.round(3).to_string(na_rep=""))
    print(f"Coverage is of {LEVEL:.0%} intervals. Bonferroni p = {adjusted:.3g}", flush=True)
    return adjusted > SIZE and not done.failures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"from {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--checkpoints", type=Path, help="a folder from which to resume")
    options = parser.parse_args()
    if unknown := [study for study in options.studies if study not in STUDIES]:
        parser.error(f"There is no study {unknown[0]}. Choose from {', '.join(STUDIES)}.")
    if options.checkpoints:
        options.checkpoints.mkdir(exist_ok=True)
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as executor:
        passed = {study: run(study, options, executor) for study in options.studies or STUDIES}
    sys.exit(any(ok == (study == "wrong") for study, ok in passed.items()))


if __name__ == "__main__":
    # Workers import the tasks by name, which they cannot do from __main__.
    from calibration import main as imported

    imported()
