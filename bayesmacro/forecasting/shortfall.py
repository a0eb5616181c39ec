"""The mean of a law's lower tail, from few values of its cdf."""

import itertools

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.forecasting.predictive import Predictive

# Gauss-Legendre panels in v, where x = quantile - width (e^v - 1). A normal tail ends within the
# first two, and one like a t's with two degrees of freedom within the last.
_EDGES, _ORDERS = (0.0, 1.2, 3.0, 6.0, 16.0), (6, 8, 5, 5)


def lower_tail_mean(law: Predictive, probability: float, quantile: Array, deeper: Array) -> Array:
    """Return E[x | x < quantile], which is the quantile less the cdf's integral over `probability`.

    `deeper` is the quantile at probability / e, which gives the tail's width.
    """
    width, nodes, weights = quantile - deeper, [], []
    for (start, end), order in zip(itertools.pairwise(_EDGES), _ORDERS, strict=True):
        points, masses = np.polynomial.legendre.leggauss(order)
        nodes += list(start + (end - start) * (points + 1) / 2)
        weights += list((end - start) / 2 * masses)
    table = law.cdf_table(quantile - np.outer(np.expm1(nodes), width))
    return quantile - width * ((weights * np.exp(nodes)) @ table) / probability
