"""A logarithm that XLA can vectorise.

On a CPU, XLA calls the C library once for each float64 logarithm, which also keeps the loop around
it from running several values at a time. This one is plain arithmetic. It writes x as 2^k m, with m
within a factor of sqrt(2) of one, and sums the series log m = 2 artanh((m - 1) / (m + 1)).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Tensor

_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_SMALLEST = float(np.finfo(float).tiny)
# The next term is below 3e-17 of the sum.
_TERMS = 10


@jax.custom_jvp
def log(x: Tensor) -> Tensor:
    """Return the natural logarithm, to a few units in the last place."""
    if jnp.result_type(x) != np.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = 0.0
    for power in range(2 * _TERMS - 1, 0, -2):
        series = series * square + 2 / power
    # AVX2 can convert only 32-bit integers to floats.
    value = exponent.astype(np.int32).astype(float) * math.log(2) + ratio * series
    beyond = jnp.where(x > 1, np.inf, jnp.where(x >= 0, -np.inf, np.nan))
    return jnp.where((x >= _SMALLEST) & (x < np.inf), value, beyond)


log.defjvps(lambda change, _, x: change / x)
