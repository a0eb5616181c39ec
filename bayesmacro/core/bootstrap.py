"""The parametric bootstrap: simulate from a fit, then estimate again."""

import functools
from typing import TYPE_CHECKING, Unpack

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core import storage
from bayesmacro.core.definition import with_values
from bayesmacro.inference.replicate import Replications, Running, replicate

if TYPE_CHECKING:
    from bayesmacro.core.classical import ClassicalFit

Generator = np.random.Generator


def estimates(fit: "ClassicalFit", replications: int, **options: Unpack[Running]) -> Replications:
    """Re-estimate a classical fit on data sets simulated from it."""
    task = functools.partial(_estimate, fit)
    return replicate(task, replications, label="Bootstrap", key=identity(fit), **options)


def likelihood_ratios(
    null: "ClassicalFit", alternative: "ClassicalFit", replications: int, **options: Unpack[Running]
) -> Replications:
    """Simulate the likelihood-ratio statistic under the null."""
    other_source = alternative.contract.findings.null_source
    source = null if other_source is None else other_source(null)
    task = functools.partial(_ratio, null, alternative, source)
    key = identity(null) + identity(alternative)
    return replicate(task, replications, label="Bootstrap test", key=key, **options)


def identity(fit: "ClassicalFit") -> str:
    """Return text that changes with a fit's data, specification, estimate or search effort."""
    estimate = " ".join(f"{value:.4g}" for value in fit.theta[0])
    return f"{storage.fingerprint(fit.model)} {fit.method} {fit.options['starts']} {estimate}"


def _resample(fit: "ClassicalFit", rng: Generator) -> Array:
    return fit.contract.simulate(fit.contract.space.named(fit.theta), rng)[0]


def _refit(fit: "ClassicalFit", values: Array, rng: Generator) -> "ClassicalFit":
    starts = fit.contract.estimation.resampling_starts or fit.options["starts"]
    return with_values(fit.model, values).fit(fit.method, starts=starts, seed=rng)


def _converged(fit: "ClassicalFit") -> bool:
    # A deliberately short search is part of the estimator being resampled, not a failure.
    return bool(fit.converged or fit.contract.estimation.resampling_starts)


def _estimate(fit: "ClassicalFit", number: int, rng: Generator) -> dict[str, float]:
    again = _refit(fit, _resample(fit, rng), rng)
    return {**again.params, "converged": _converged(again), "boundary": bool(again.boundary)}


def _ratio(
    null: "ClassicalFit",
    alternative: "ClassicalFit",
    source: "ClassicalFit",
    number: int,
    rng: Generator,
) -> dict[str, float]:
    return ratio_for(null, alternative, _resample(source, rng), rng)


def ratio_for(
    null: "ClassicalFit", alternative: "ClassicalFit", values: Array, rng: Generator
) -> dict[str, float]:
    """Compute the likelihood ratio on one data set, with the bootstrap's search effort."""
    small, large = _refit(null, values, rng), _refit(alternative, values, rng)
    statistic = max(2 * (large.loglike - small.loglike), 0.0)
    return {"statistic": statistic, "converged": _converged(small) and _converged(large)}
