"""Draw a table's paths given some of their values.

As in Waggoner and Zha's (1999) conditional forecasts, later conditions inform earlier periods. Here
that is by importance sampling. A pilot run shows how the surprises at the given values depend on
the free shocks, and the shocks are then proposed from the Gaussian posterior that this implies.
Unlike theirs, a hypothetical path teaches nothing about its own series' parameters: the weights are
normalised for each draw of those.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayesmacro.aliases import Array
from bayesmacro.kernels.resampling import effective_share
from bayesmacro.workflows.joint.simulation import Conditions, Simulated, System, simulate

# The given series' paths share this many draws of their parameters.
_GROUPS = 100
_PILOT = 4000
# A slope counts if it is this many standard errors from zero.
_SIGNIFICANT = 3.0
# One path in this many keeps its shocks from the prior, which bounds the proposal's weights.
_DEFENSIVE = 4


def picks(system: System, count: int, rng: np.random.Generator) -> list[Array]:
    """Spread each series' paths evenly over its draws, in an order of its own."""
    return [rng.permutation(np.arange(count) * own.size // count) for own in system.launches]


class _Proposal(NamedTuple):
    """The surprises (given cells,) are about ``intercepts + slopes @ shocks``."""

    intercepts: Array
    slopes: Array

    @classmethod
    def fit(cls, shocks: Array, surprises: Array) -> "_Proposal":
        """Regress the surprises on shocks that are independent standard normals."""
        centred = surprises - surprises.mean(axis=0)
        slopes = centred.T @ shocks / len(shocks)
        errors = centred.std(axis=0)[:, None] / np.sqrt(len(shocks))
        return cls(surprises.mean(axis=0), slopes * (np.abs(slopes) > _SIGNIFICANT * errors))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return shocks (count, cells), and the log of their prior over their proposal."""
        covariance = np.eye(len(self.slopes)) + self.slopes @ self.slopes.T
        gain = np.linalg.solve(covariance, self.slopes)
        shocks = rng.standard_normal((count, self.slopes.shape[1]))
        noise = rng.standard_normal((count, len(self.slopes)))
        moved = np.arange(count) % _DEFENSIVE > 0
        shocks -= (moved[:, None] * (self.intercepts + shocks @ self.slopes.T + noise)) @ gain
        surprises = self.intercepts + shocks @ self.slopes.T
        log_evidence = -np.linalg.slogdet(covariance)[1] / 2
        log_evidence -= self.intercepts @ np.linalg.solve(covariance, self.intercepts) / 2
        log_ratio = -(surprises**2).sum(axis=1) / 2 - log_evidence
        return shocks, np.log(_DEFENSIVE) - np.logaddexp(0, np.log(_DEFENSIVE - 1) + log_ratio)


def _grouped_run(
    system: System,
    conditions: Conditions,
    shocks: Array,
    log_weights: Array,
    rng: np.random.Generator,
) -> Simulated:
    count = len(shocks)
    own = picks(system, count, rng)
    for place in {place for _, place in conditions}:
        draws = (np.arange(_GROUPS) + 0.5) * system.launches[place].size // _GROUPS
        own[place] = rng.permutation(draws.astype(int)).repeat(count // _GROUPS)
    run = simulate(system, own, rng, conditions, shocks)
    by_group = np.nan_to_num(log_weights + run.log_weights, nan=-np.inf, neginf=-np.inf)
    by_group = by_group.reshape(_GROUPS, -1)
    totals = logsumexp(by_group, axis=1, keepdims=True)
    return run._replace(log_weights=(by_group - np.where(np.isfinite(totals), totals, 0)).ravel())


def conditioned(
    system: System, conditions: Conditions, count: int, rng: np.random.Generator
) -> Simulated:
    """Return `count` weighted paths, a multiple of 400, given the conditions."""
    if not conditions:
        return simulate(system, picks(system, count, rng), rng)
    cells = len(system.free_cells(conditions))
    shocks = rng.standard_normal((_PILOT, cells))
    pilot = _grouped_run(system, conditions, shocks, np.zeros(_PILOT), rng)
    proposal = _Proposal.fit(shocks, pilot.surprises)
    if np.isfinite(pilot.log_weights).any() and effective_share(pilot.log_weights) > 0.7:
        proposal = proposal._replace(slopes=0 * proposal.slopes)
    del pilot
    return _grouped_run(system, conditions, *proposal.draw(count, rng), rng)


def plausibility(baseline: Array, ends: Array) -> float:
    """Return the share of baseline paths (paths, cells) that are at least as unusual as a scenario.

    `ends` (cells, 2) are its ranges. Distance is Mahalanobis', and a range counts at its nearest.
    """
    # Its import takes a tenth of the time of a whole forecast by the command.
    from scipy.optimize import lsq_linear

    centre = np.median(baseline, axis=0)
    trimmed = np.clip(baseline, *np.quantile(baseline, [0.005, 0.995], axis=0))
    sds = trimmed.std(axis=0)
    sds = np.where(sds > 0, sds, 1e-9 * (1 + np.abs(centre)))
    correlation = np.atleast_2d(np.cov(trimmed / sds, rowvar=False)) + 1e-3 * np.eye(len(sds))
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / sds
    distances = np.linalg.norm((baseline - centre) @ whitening.T, axis=1)
    low, high = ends.T - centre
    # The search needs some room even where a value is given.
    nearest = lsq_linear(whitening * sds, np.zeros(len(sds)), (low / sds - 1e-9, high / sds + 1e-9))
    return float(np.mean(distances >= np.linalg.norm(nearest.fun)))
