"""The closed-form moment estimator of the paper's appendix B.2, for up jumps."""

import numpy as np

from bayesmacro.aliases import Array, Data
from bayesmacro.core.specification.contract import Solution
from bayesmacro.errors import InputError
from bayesmacro.models.jumps.specification import drift_for


def estimate(data: Data) -> Solution:
    """Match the first four cumulants, with a delta-method covariance."""
    y = data["y"][~np.isnan(data["y"])]
    centre, spread = y.mean(), y.std()
    powers = ((y - centre) / spread) ** np.arange(1, 5)[:, None]
    raw = powers.mean(axis=1)
    _require_solution(skewness=raw[2], kurtosis=raw[3] - 3)

    def solve(raw: Array) -> Array:
        m1, m2, m3, m4 = raw
        second = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - 3 * second**2
        size = fourth / third
        params = {
            "jump_up": spread * size,
            "jump_rate": third / size**3 / data["dt"],
            "volatility": spread * np.sqrt((second - third / size) / data["dt"]),
        }
        drift = drift_for((centre + spread * m1) / data["dt"], params, data)
        return np.array([*params.values(), drift])

    slopes = solve(raw[:, None] + 1e-100j * np.eye(4)).imag * 1e100
    covariance = slopes @ np.cov(powers) @ slopes.T / len(y)
    return Solution(solve(raw), details={"covariance": covariance.tolist()})


def _require_solution(skewness: float, kurtosis: float) -> None:
    if skewness <= 0:
        cause = f"up jumps need positive skewness, and the data's is {skewness:.3g}"
    elif kurtosis <= skewness**2:
        cause = (
            f"the excess kurtosis, {kurtosis:.3g}, must exceed the squared skewness, "
            f"{skewness**2:.3g}, or the diffusion's variance is not positive"
        )
    else:
        return
    raise InputError(
        f"The moment equations have no admissible solution: {cause}. Use method='mle'."
    )
