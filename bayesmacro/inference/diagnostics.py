"""Summaries of draws, and how far they can be trusted.

They equal ArviZ's, which a test checks. Importing ArviZ would take longer than most sampling.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmacro.aliases import Array

# Beyond this kurtosis, a handful of draws decide the standard deviation. A ratio whose
# denominator can come near zero, such as persistence, has no mean or variance at all.
_HEAVIEST = 20.0
LARGEST_RHAT = 1.01
SMALLEST_ESS = 400


def band(values: Array, level: float, weights: Array | None = None) -> Array:
    """Summarise draws (n, m) by their median, sd and equal-tailed interval, shape (m, 4).

    A heavy-tailed column gets no sd.
    """
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2]
    with np.errstate(all="ignore"):
        if weights is None and np.isfinite(values).all():
            lower, median, upper = np.quantile(values, levels, axis=0)
        else:
            lower, median, upper = np.quantile(
                values, levels, 0, weights=weights, method="inverted_cdf"
            )
        mean = np.average(values, axis=0, weights=weights)
        variance, fourth = (
            np.average((values - mean) ** n, axis=0, weights=weights) for n in (2, 4)
        )
        heavy = (fourth > _HEAVIEST * variance**2) | np.isinf(values).any(axis=0)
    deviation = np.sqrt(variance * len(values) / (len(values) - 1))
    return np.column_stack([median, np.where(heavy, np.nan, deviation), lower, upper])


def evenly(rows: Array, count: int) -> Array:
    """Return `count` evenly spaced rows, or the only one."""
    return rows if len(rows) == 1 else rows[np.arange(count) * len(rows) // count]


def _split(draws: Array) -> Array:
    """Treat the halves of each chain as chains, so that a drift shows as disagreement."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]]).astype(float)


def _normal_scores(draws: Array) -> Array:
    ranks = pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape)
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(chains: Array) -> tuple[float, float]:
    """Return the mean variance within a chain, and the estimate that adds that between them."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _rhat(draws: Array) -> float:
    """Return the larger of the rank-normalised R-hats of location and of spread."""
    chains = _split(draws)
    pairs = [_variances(_normal_scores(x)) for x in (chains, np.abs(chains - np.median(chains)))]
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax(*(np.sqrt(total / within) for within, total in pairs)))


def _effective(chains: Array) -> float:
    """Return the effective size of split chains, by Geyer's initial monotone sequence."""
    if not np.ptp(chains) > 0:
        return float(chains.size)
    length = chains.shape[1]
    (within, total) = _variances(chains)
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    autocovariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    correlations = np.append(1.0, 1 - (within - autocovariances[1:]) / total)
    pairs = correlations[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    # The even lag of the pair that ends the sum counts once, which helps with antithetic chains.
    final = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + final
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def effective_size(draws: Array) -> float:
    """Return the effective sample size for the mean of draws (chains, n)."""
    return _effective(_split(draws))


def table(draws: Mapping[str, Array]) -> pd.DataFrame:
    """Tabulate R-hat, bulk and tail ESS, and the mean's error, for draws (chains, n) by name."""
    rows = {}
    for name, values in draws.items():
        spread = values.std()
        if not spread > 0:
            rows[name] = [np.inf, 0.0, 0.0, np.nan]
            continue
        half = values.shape[1] // 2
        rows[name] = [
            _rhat(values if len(values) > 1 else values[0, : 2 * half].reshape(2, half)),
            _effective(_normal_scores(_split(values))),
            min(effective_size(values <= end) for end in np.quantile(values, [0.05, 0.95])),
            spread / np.sqrt(effective_size(values / spread)),
        ]
    return pd.DataFrame.from_dict(
        rows, orient="index", dtype=float, columns=["r_hat", "ess_bulk", "ess_tail", "mcse_mean"]
    )


def problems(diagnostics: pd.DataFrame) -> list[str]:
    """Describe in plain words what the diagnostics say against the draws."""
    found = []
    rhat = diagnostics["r_hat"].fillna(np.inf)
    ess = diagnostics["ess_bulk"].fillna(0)
    if rhat.max() > LARGEST_RHAT:
        found.append(
            f"The chains disagree: R-hat is {rhat.max():.4f} for {rhat.idxmax()}, above "
            f"{LARGEST_RHAT}. Raise draws=, or simplify the model."
        )
    if ess.min() < SMALLEST_ESS:
        found.append(
            f"Too few effective draws: bulk ESS is {ess.min():.0f} for {ess.idxmin()}, below "
            f"{SMALLEST_ESS}. Raise draws=."
        )
    return found
