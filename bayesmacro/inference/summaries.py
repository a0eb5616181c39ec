"""Summaries of draws that stay put from one seed to the next."""

import numpy as np

from bayesmacro.aliases import Array

# Beyond this kurtosis, a handful of draws decide the standard deviation. A ratio whose
# denominator can come near zero, such as persistence, has no mean or variance at all.
_HEAVIEST = 20.0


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
