"""Quantiles of a continuous law from its cdf and density."""

from collections.abc import Callable

import numpy as np

from bayesmacro.aliases import Array


def invert_cdf(
    cdf: Callable[[Array], Array],
    logpdf: Callable[[Array], Array],
    probability: Array | float,
    start: Array,
    spread: Array,
) -> Array:
    """Solve ``cdf(x) = probability`` elementwise, from `start`, for laws of width `spread`.

    Newton steps are taken where they stay inside the bracket found so far, and bisection
    where they do not.
    """
    x = np.array(start, float)
    reach = np.array(spread, float)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    for step in range(400):
        value = cdf(x)
        gap = value - probability
        low, high = np.where(gap <= 0, x, low), np.where(gap >= 0, x, high)
        with np.errstate(all="ignore"):
            # Working on the log of the nearer tail keeps the steps long far from the centre.
            below, above = (
                value * np.log(value / probability),
                (value - 1) * np.log((1 - value) / (1 - probability)),
            )
            newton = x - np.clip(
                np.where(probability < 0.5, below, above) / np.exp(logpdf(x)), -reach, reach
            )
            middle = np.where(np.isfinite(high - low), (low + high) / 2, x - np.sign(gap) * reach)
        settled = np.abs(newton - x) <= 1e-10 * (spread + np.abs(x))
        usable = settled | ((newton > low) & (newton < high) & (step % 8 != 7))
        moved = np.where(usable, newton, middle)
        # A Newton step doubles the digits, so one this short needs no further check.
        close = (np.abs(gap) <= 1e-6 * np.minimum(probability, 1 - probability)) & (moved == newton)
        if np.all(close | (np.abs(moved - x) <= 1e-10 * (spread + np.abs(x)))):
            return moved
        x = moved
        reach = 2 * reach
    return x
