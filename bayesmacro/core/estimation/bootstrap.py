"""The parametric bootstrap (Efron and Tibshirani, 1993): simulate from a fit, and refit."""

import functools
from typing import Any, Unpack

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core import saving
from bayesmacro.core.specification.contract import ParameterSets
from bayesmacro.core.specification.definition import Estimated, with_values
from bayesmacro.inference.replicate import Replications, Running, replicate

Generator = np.random.Generator


def estimates(fit: Estimated, replications: int, **options: Unpack[Running]) -> Replications:
    """Re-estimate a classical fit on data sets simulated from it."""
    task = functools.partial(_estimate, fit)
    return replicate(task, replications, label="Bootstrap", key=identity(fit), **options)


def likelihood_ratios(
    null: Estimated, alternative: Estimated, replications: int, **options: Unpack[Running]
) -> Replications:
    """Simulate the likelihood-ratio statistic under the null."""
    other_source = alternative.contract.findings.null_source
    source = null if other_source is None else other_source(null)
    task = functools.partial(_ratio, null, alternative, source)
    key = identity(null) + identity(alternative)
    return replicate(task, replications, label="Bootstrap test", key=key, **options)


def identity(fit: Estimated) -> str:
    """Return text that changes with a fit's data, specification, estimate or search effort."""
    values = " ".join(f"{value:.4g}" for value in fit.theta[0])
    return f"{saving.fingerprint(fit.model)} {fit.method} {fit.options['starts']} {values}"


def _refit(fit: Estimated, values: Array, rng: Generator) -> Any:
    starts = fit.contract.estimation.resampling_starts or fit.options["starts"]
    return with_values(fit.model, values).fit(fit.method, starts=starts, seed=rng)


def _converged(fit: Estimated) -> bool:
    # A deliberately short search is part of the estimator being resampled, not a failure.
    return bool(fit.converged or fit.contract.estimation.resampling_starts)


def _estimate(fit: Estimated, number: int, rng: Generator) -> dict[str, float]:
    again = _refit(fit, fit.contract.simulate(fit.theta, rng)[0], rng)
    return {**again.params, "converged": _converged(again), "boundary": bool(again.boundary)}


def _ratio(
    null: Estimated, alternative: Estimated, source: ParameterSets, number: int, rng: Generator
) -> dict[str, float]:
    return ratio_for(null, alternative, source.contract.simulate(source.theta, rng)[0], rng)


def ratio_for(
    null: Estimated, alternative: Estimated, values: Array, rng: Generator
) -> dict[str, float]:
    """Compute the likelihood ratio on one data set, with the bootstrap's search effort."""
    small, large = _refit(null, values, rng), _refit(alternative, values, rng)
    statistic = max(2 * (large.loglike - small.loglike), 0.0)
    return {"statistic": statistic, "converged": _converged(small) and _converged(large)}
