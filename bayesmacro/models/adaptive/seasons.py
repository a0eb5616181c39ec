"""A seasonal pattern that may drift, learnt by one Kalman filter for each season."""

from typing import NamedTuple

import jax.numpy as jnp
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Tensor
from bayesmacro.data import calendar
from bayesmacro.data.series import is_seasonal, require_variation, with_holidays
from bayesmacro.errors import InputError

_MOST = 53


class Seasons(NamedTuple):
    """Each season's effect and the variance of that estimate, from the next period's on."""

    effects: Tensor
    variances: Tensor

    def gain(self, noise: Tensor) -> Tensor:
        """Return the share of a surprise that is seasonal, given the variance of the rest."""
        return self.variances[0] / (self.variances[0] + noise)

    def after(self, error: Tensor, gain: Tensor, drift: Tensor) -> "Seasons":
        """Learn from this period's surprise, and send its season to the back for a year."""
        effect = self.effects[0] + gain * error
        variance = (1 - gain) * self.variances[0] + drift**2
        return Seasons(
            jnp.append(self.effects[1:], effect), jnp.append(self.variances[1:], variance)
        )


def count(y: pd.Series, seasonal: bool | int | None) -> int:
    """Return the number of seasons to model, or zero. With None, the data decide."""
    if not (is_seasonal(y) if seasonal is None else seasonal):
        return 0
    if seasonal is None or seasonal is True:
        own = calendar.infer(y.index)
        if len(with_holidays(y)) > len(y):
            raise InputError(
                "y has a pattern over the week, and skips holidays. List them as missing, as "
                "y.asfreq('B') does, or pass seasonal=False."
            )
        if not own.seasons:
            raise InputError(f"y is {own}. Give the number of seasons, as in seasonal=4.")
        seasonal = own.seasons
    seasons = checks.integer("seasonal", seasonal, 2, _MOST)
    require_variation(y.diff(seasons), 4, "The change in y over a year")
    return seasons
