"""Lag polynomials 1 - c_1 L - ... - c_p L^p and their partial autocorrelations.

The polynomial's roots lie outside the unit circle exactly when every partial autocorrelation
lies in (-1, 1). These functions take lists of scalars or of equal-shaped arrays, and use plain
arithmetic, so that they serve NumPy, JAX and PyTensor alike.
"""

from collections.abc import Sequence

import numpy as np

from bayesmacro.aliases import Tensor


def ar_from_partial(partial: Sequence[Tensor]) -> list[Tensor]:
    """Map partial autocorrelations to AR coefficients by the Durbin-Levinson recursion."""
    ar: list[Tensor] = []
    for last in partial:
        ar = [a - last * b for a, b in zip(ar, reversed(ar), strict=True)] + [last]
    return ar


def partial_from_ar(ar: Sequence[Tensor]) -> list[Tensor]:
    """Invert `ar_from_partial`. On a unit root the lower lags are not identified."""
    rest = list(ar)
    partial = []
    while rest:
        last = rest.pop()
        partial.append(last)
        # The added term only matters on a unit root, where it avoids 0/0.
        divisor = 1 - last * last + 1e-300
        rest = [(a + last * b) / divisor for a, b in zip(rest, reversed(rest), strict=True)]
    return partial[::-1]


def ma_from_partial(partial: Sequence[Tensor]) -> list[Tensor]:
    """Map partial autocorrelations to the coefficients of 1 + m_1 L + ... + m_q L^q."""
    return [-value for value in ar_from_partial(partial)]


def partial_from_ma(ma: Sequence[Tensor]) -> list[Tensor]:
    """Invert `ma_from_partial`."""
    return partial_from_ar([-value for value in ma])


def is_stationary(ar: Sequence[Tensor]) -> Tensor:
    """Say whether every root of the AR polynomial lies outside the unit circle."""
    inside: Tensor = np.array(True)
    for value in partial_from_ar(ar):
        inside = (abs(value) < 1) & inside
    return inside


def is_invertible(ma: Sequence[Tensor]) -> Tensor:
    """Say whether every root of the MA polynomial lies on or outside the unit circle."""
    # Pushing the roots out a little admits a unit root that rounding has moved inside.
    return is_stationary([-value * (1 - 1e-6) ** lag for lag, value in enumerate(ma, 1)])
