"""The parametric bootstrap: simulate from a fit, then estimate again."""

import functools
from typing import Any

import numpy as np

from bayesmacro.inference.replicate import Replications, replicate
from bayesmacro.models.core import storage


def estimates(fit: Any, replications: int, **options: Any) -> Replications:
    """Re-estimate a classical fit on data sets simulated from it."""
    task = functools.partial(_estimate, fit)
    return replicate(task, replications, label="Bootstrap", key=identity(fit), **options)


def likelihood_ratios(
    null: Any, alternative: Any, replications: int, **options: Any
) -> Replications:
    """Simulate the likelihood-ratio statistic under the null."""
    task = functools.partial(_ratio, null, alternative, alternative.model._null_source(null))
    key = identity(null) + identity(alternative)
    return replicate(task, replications, label="Bootstrap test", key=key, **options)


def identity(fit: Any) -> str:
    """Return text that changes with a fit's data, specification, estimator or search effort."""
    return f"{storage.fingerprint(fit.model)} {fit.method} {fit.options}"


def _resample(fit: Any, rng: np.random.Generator) -> Any:
    return fit.model._simulate(fit._space.named(fit._theta), rng)[0]


def _refit(fit: Any, values: Any, rng: np.random.Generator) -> Any:
    starts = fit.model._resampling_starts or fit.options["starts"]
    return fit.model._with_values(values).fit(fit.method, starts=starts, seed=rng)


def _converged(fit: Any) -> bool:
    # A deliberately short search is part of the estimator being resampled, not a failure.
    return bool(fit.converged or fit.model._resampling_starts)


def _estimate(fit: Any, number: int, rng: np.random.Generator) -> dict[str, Any]:
    again = _refit(fit, _resample(fit, rng), rng)
    return {**again.params, "converged": _converged(again), "boundary": bool(again.boundary)}


def _ratio(
    null: Any, alternative: Any, source: Any, number: int, rng: np.random.Generator
) -> dict[str, Any]:
    return ratio_for(null, alternative, _resample(source, rng), rng)


def ratio_for(null: Any, alternative: Any, values: Any, rng: np.random.Generator) -> dict[str, Any]:
    """Compute the likelihood ratio on one data set, with the bootstrap's search effort."""
    small, large = _refit(null, values, rng), _refit(alternative, values, rng)
    statistic = max(2 * (large.loglike - small.loglike), 0.0)
    return {"statistic": statistic, "converged": _converged(small) and _converged(large)}
