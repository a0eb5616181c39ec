"""Weighted particles: how many they are worth, and how to even their weights out."""

import numpy as np

from bayesmacro.aliases import Array


def normalised(log_weights: Array) -> Array:
    """Return weights that sum to one along the first axis."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)


def effective_share(log_weights: Array) -> Array:
    """Return the effective sample size over the number of particles, which run down axis 0."""
    return 1 / (len(log_weights) * (normalised(log_weights) ** 2).sum(axis=0))


def systematic(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` rows in order, each about as often as its weight asks."""
    totals = weights.cumsum()
    places = (np.arange(count) + rng.random()) / count * totals[-1]
    return np.minimum(np.searchsorted(totals, places, "right"), len(weights) - 1)
