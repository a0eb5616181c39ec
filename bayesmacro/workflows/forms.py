"""Put a published series in the form that is modelled, and its forecasts back in its own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import marks, transforms
from bayesmacro.data.series import robust_scale
from bayesmacro.data.transforms import UNITS
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import InputError
from bayesmacro.evaluation.realtime import RealTime
from bayesmacro.forecasting.conversion import Basis, Conversion
from bayesmacro.forecasting.converted import censored
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.priors import Prior

Bounds = tuple[float, float]


def checked_bounds(bounds: object, y: pd.Series) -> Bounds | None:
    """Return bounds as two numbers, after checking that the data keep to them."""
    if bounds is None:
        return None
    if np.shape(np.asarray(bounds, object)) != (2,):
        raise InputError("bounds is a pair, such as (0, 100), or (0, None) for a floor alone.")
    lower, upper = (
        free if end is None or end == free else checks.number("A bound", end)
        for end, free in zip(np.asarray(bounds, object), (-np.inf, np.inf), strict=True)
    )
    if not lower < upper:
        raise InputError(f"bounds is ({lower:g}, {upper:g}). Give the lower bound first.")
    if len(outside := y.index[(y < lower) | (y > upper)]):
        raise InputError(
            f"y is outside its bounds at {checks.listing(outside)}. Give them in the units of y."
        )
    return lower, upper


def modelled(y: pd.Series, form: str, step: float = 0.0) -> pd.Series:
    """Return a series in a form, on its own dates, `loosened` by `step`."""
    spread = transforms.loosened(y, y.diff() == 0, step)
    units = UNITS[form]
    kept = y.where(y > 0) if units.relative else y
    result = units.between(spread.where(kept.notna()), kept.shift()).replace(-np.inf, np.nan)
    marks.mark(result, units)
    return result


def persistent_priors(train: pd.Series) -> dict[str, Prior]:
    """Return the priors under which `AdaptiveAR` describes a slow series as it is."""
    changes = train.diff().dropna().to_numpy()
    return {
        "ar_pacf1": Prior("Normal", mu=0.95, sigma=0.1),
        "ar_pacf2": Prior("Normal", mu=-0.1, sigma=0.3),
        "scale": Prior("LogNormal", mu=np.log(robust_scale(changes)), sigma=0.6),
        "outlier_cap": Prior("LogNormal", mu=np.log(10), sigma=0.7),
        "rebound": Prior("Normal", mu=0, sigma=0.3),
    }


@dataclass(frozen=True)
class AsGiven:
    """Restates the forecasts of a form as those of the series `y` itself, within any bounds.

    In `real_time` they start from the level that was known, and meet the outcomes as released.
    """

    y: pd.Series
    form: str
    bounds: Bounds | None
    summed: bool
    real_time: RealTime | None = None

    def actual(self, known: int, steps: int) -> Array:
        """Return the series' values after `known` periods."""
        if self.real_time is None:
            return self.y.to_numpy()[known : known + steps]
        return self.real_time.outcomes[known : known + steps] * self.real_time.links(known, steps)

    def __call__(self, known: int, prediction: Prediction) -> Prediction:
        """Restate the forecast made after `known` periods. With `summed`, keep its sums."""
        if self.form != "none":
            units = UNITS[self.form]
            last = (self.real_time.sample(known) if self.real_time else self.y).iloc[known - 1]
            # No record keeps a forecast from a level that is missing, or has no log.
            usable = last > 0 if units.relative else np.isfinite(last)
            steps = pd.RangeIndex(prediction.paths.shape[1])
            levels = np.array([last if usable else 1.0])
            basis = Basis(
                steps, prediction, self.y[:0], units, levels, True, np.zeros(len(steps), bool)
            )
            prediction = Conversion(basis, LEVEL, trimmed=True).prediction()
        return censored(
            prediction if self.summed else prediction._replace(cumulative=None), self.bounds
        )
