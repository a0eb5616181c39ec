"""Responses to a shock, with the switch variable staying in one regime."""

from collections.abc import Mapping

import numpy as np

from bayesmacro.aliases import Array


def growth_response(
    given: Mapping[str, Array], high: bool, shock: float, horizon: int, generalised: bool
) -> Array:
    """Return the change in expected growth per unit of shock, shape (sets, horizon + 1).

    `shock` is in standard deviations. The paper keeps the coefficients of the first shock's
    sign for ever. The generalised response averages over the histories before the shock and
    the shocks after it. Each later sign is independent of the past, so that average has a
    closed form: the gap decays at the mean of the two AR coefficients.
    """
    ar, ma = (given[name][:, :2] if high else given[name][:, 2:] for name in ("ar", "ma"))
    own = int(shock < 0)
    first = (ar + ma)[:, own]
    decay = ar[:, own]
    if generalised:
        decay = ar.mean(axis=1)
        # Asymmetry gives even zero-mean shocks this average effect, in standard deviations.
        usual = (ar + ma) @ np.array([1, -1]) / np.sqrt(2 * np.pi)
        first = first + ((ar[:, own] - decay) * usual / (1 - decay) - usual) / shock
    return np.insert(first[:, None] * decay[:, None] ** np.arange(horizon), 0, 1.0, axis=1)
