"""Put a published series in the form that is modelled, and its forecasts back in its own."""

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.data import marks, transforms
from bayesmacro.data.series import robust_scale
from bayesmacro.data.transforms import UNITS
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import InputError
from bayesmacro.forecasting.conversion import Basis, Conversion
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.transformed import Clip, Move, transformed
from bayesmacro.priors import Prior

Bounds = tuple[float, float]
_NO_HISTORY = pd.Series(dtype=float)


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


def as_given(prediction: Prediction, form: str, last: float) -> Prediction:
    """Restate the forecast of a form as that of the series itself, whose last value is `last`."""
    if form == "none":
        return prediction
    units = UNITS[form]
    if form == "log level":
        return transformed(prediction._replace(cumulative=None), Move(units, trimmed=True))
    # No record keeps a forecast from a level that is missing, or has no log.
    usable = last > 0 if units.relative else np.isfinite(last)
    steps = pd.RangeIndex(prediction.paths.shape[1])
    basis = Basis(steps, prediction, _NO_HISTORY, units, np.array([last if usable else 1.0]), True)
    return Conversion(basis, LEVEL, trimmed=True).prediction()


def within(prediction: Prediction, bounds: Bounds | None) -> Prediction:
    """Keep a prediction within any bounds."""
    return prediction if bounds is None else transformed(prediction, Clip(*bounds))
