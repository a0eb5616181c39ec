"""Estimates of the log marginal likelihood.

SMC runs give it as a by-product. For other draws it is Meng and Wong's (1996) bridge sampler, with
a t mixture in place of the usual normal proposal.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import expit, log_softmax, logsumexp

from bayesmacro.aliases import Array
from bayesmacro.inference.diagnostics import effective_size
from bayesmacro.inference.proposal import TMixture
from bayesmacro.inference.target import Target


class Estimate(float):
    """A float that came from simulation.

    Attributes
    ----------
    std_error : float
        Its Monte Carlo standard error.
    """

    std_error: float

    def __new__(cls, value: float, std_error: float) -> Self:
        """Attach a standard error to a value."""
        self = super().__new__(cls, value)
        self.std_error = float(std_error)
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[float, float]]:
        return type(self), (float(self), self.std_error)

    def __repr__(self) -> str:
        return f"{float(self):.3f} (Monte Carlo error {self.std_error:.3f})"


def from_runs(log_evidences: Sequence[float | Array]) -> Estimate:
    """Average independent SMC runs, each of which is unbiased for the evidence itself.

    A run may have an estimate from each of several paths. Taking its largest would lift the result.
    So its paths are weighed by the evidence that the other runs found on them. That adds no bias,
    and still gives no weight to a path that always fails.
    """
    count = len(log_evidences)
    paths = np.maximum(np.array(log_evidences).reshape(count, -1), -1e300)
    runs = np.empty(count)
    for run, estimates in enumerate(paths):
        others = (
            logsumexp(np.delete(paths, run, axis=0), axis=0)
            if count > 1
            else np.zeros_like(estimates)
        )
        runs[run] = logsumexp(estimates + log_softmax(others))
    spread = np.std(runs, ddof=1) if count > 1 else np.nan
    return Estimate(logsumexp(runs) - np.log(count), spread / np.sqrt(count))


def bridge(target: Target, chains: Array, rng: np.random.Generator) -> Estimate:
    """Estimate the evidence from draws (chains, n, k) by Meng and Wong's bridge sampling.

    The first half of each chain fits the proposal and the second half enters the estimate.
    The error is that of Fruehwirth-Schnatter (2004), which allows for autocorrelation.
    """
    first, second = (half.reshape(-1, chains.shape[2]) for half in np.array_split(chains, 2, 1))
    proposal = TMixture.fit(first, rng)
    fresh = proposal.draw(len(second), rng)
    at_draws, at_fresh = (target.log_density(x) - proposal.logpdf(x) for x in (second, fresh))
    return bridged(at_draws.reshape(len(chains), -1), at_fresh)


def bridged(at_draws: Array, at_proposals: Array) -> Estimate:
    """Return the log ratio of two densities' constants, from their log ratios at draws of each.

    The first density's draws are in chains (chains, n). The second's, as many, are independent.
    """
    estimate = float(np.median(at_draws))
    for _ in range(200):
        above, below = expit(at_proposals - estimate), expit(estimate - at_draws)
        change = np.log(above.mean() / below.mean())
        estimate += change
        if abs(change) < 1e-9:
            break
    variance = above.var() / above.mean() ** 2 / len(above)
    variance += below.var() / below.mean() ** 2 / effective_size(below)
    return Estimate(estimate, np.sqrt(variance))
