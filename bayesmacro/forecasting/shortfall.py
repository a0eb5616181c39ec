"""The mean of a distribution's lower tail, from few values of its cdf."""

import itertools

import numpy as np
from numpy.polynomial import legendre

from bayesmacro.aliases import Array
from bayesmacro.forecasting.predictive import Predictive

# Gauss-Legendre panels in v, where x = quantile - width (e^v - 1). A normal tail ends within the
# first two, and one like a t's with two degrees of freedom within the last.
_EDGES = (0.0, 1.2, 3.0, 6.0, 16.0)
_ORDER = 7
# A panel is halved while it may move the result by this share of the tail's width.
_TOLERANCE = 0.01
_MOST_HALVINGS = 9


def lower_tail_mean(law: Predictive, probability: float, quantile: Array, deeper: Array) -> Array:
    """Return E[x | x < quantile], which is the quantile less the cdf's integral over `probability`.

    `deeper` is the quantile at probability / e, which gives the tail's width. A rare disaster is a
    step in the cdf, which shows in a panel's last Legendre coefficients.
    """
    width = quantile - deeper
    points, masses = legendre.leggauss(_ORDER)
    to_coefficients = np.linalg.inv(legendre.legvander(points, _ORDER - 1))

    def integral(start: float, end: float, halvings: int) -> Array:
        half = (end - start) / 2
        nodes = start + half * (points + 1)
        below = law.cdf_table(quantile - np.outer(np.expm1(nodes), width))
        values = half * np.exp(nodes)[:, None] * below / probability
        roughness = np.abs(to_coefficients[-2:] @ values).sum(axis=0)
        if halvings == _MOST_HALVINGS or not (roughness[width > 0] > _TOLERANCE).any():
            return masses @ values
        return integral(start, start + half, halvings + 1) + integral(
            start + half, end, halvings + 1
        )

    return quantile - width * sum(integral(*ends, 0) for ends in itertools.pairwise(_EDGES))
