"""The adaptive autoregression's parameters, with priors that follow the units and the frequency."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmacro import laws
from bayesmacro.core.specification.lags import lag_polynomial
from bayesmacro.data import calendar
from bayesmacro.data.series import robust_scale
from bayesmacro.laws.registry import Innovations
from bayesmacro.parameters import Block, Parameter, positive
from bayesmacro.priors import Prior

#: These describe outliers, so a fit does not warn that outliers move them.
OF_OUTLIERS = ("spike_gain", "spike_memory", "outlier_cap", "rebound", "skew_cycle")
#: The model's own parameters that a distribution's arguments are likely to be named like.
NAMES = ("mu", "scale", "nu", "skew", "leverage")
# The mean and sd of the first partial autocorrelations. Later ones shrink further.
_PARTIALS = ((0.2, 0.35), (0.05, 0.2), (0.0, 0.13), (0.0, 0.1))
# Unadjusted data have noise in their levels, which makes the autocorrelations of growth negative.
_UNADJUSTED = ((0.0, 0.45), (0.0, 0.3), (0.0, 0.25), (0.0, 0.2))


def _normal(name: str, mean: float, sd: float, bound: float = np.inf) -> Parameter:
    prior = Prior("Normal", -bound, bound, mu=mean, sigma=sd)
    return Parameter(name, prior, -bound, bound, loc=mean, scale=sd)


def _gain(name: str, median: float, log_sd: float) -> Parameter:
    prior = Prior("LogNormal", mu=np.log(median), sigma=log_sd, upper=1)
    return Parameter(name, prior, 0, 1, closed=True, loc=median, scale=median)


def _share(name: str, alpha: float, beta: float) -> Parameter:
    prior = Prior("Beta", alpha=alpha, beta=beta)
    return Parameter(name, prior, 0, 1, loc=alpha / (alpha + beta), scale=1.0)


def _lags(order: int, first: tuple[tuple[float, float], ...]) -> list[Parameter | Block]:
    """Declare stationary AR coefficients, whose partial autocorrelations shrink with the lag."""
    ar, blocks = lag_polynomial("ar", order, None)
    moments = [*first, *((0.0, 0.4 / lag) for lag in range(5, order + 1))]

    def shrunk(parameters: list[Parameter], bound: float) -> list[Parameter]:
        return [_normal(p.name, *own, bound) for p, own in zip(parameters, moments, strict=False)]

    if not blocks:
        return [*shrunk(ar, 1)]
    partials = tuple(shrunk(list(blocks[0].coordinates), 1))
    return [*shrunk(ar, np.inf), replace(blocks[0], coordinates=partials)]


def declare(
    y: pd.Series, lags: int, errors: Innovations, predictors: pd.DataFrame, seasons: int
) -> list[Parameter | Block]:
    """Return the parameters. Their priors are set for quarters, and undated data count as those."""
    values = y.dropna().to_numpy()
    centre = float(np.median(values))
    unit = robust_scale(values)
    pattern = []
    if seasons:
        pattern = [positive("season_size", values.std(), 0.7), positive("season_drift", 0.2, 0.8)]
        centre = y.groupby(np.arange(len(y)) % seasons).median().mean()
        unit = robust_scale(y.diff(seasons).dropna().to_numpy()) / np.sqrt(2)
    # In a shorter period the trend and the calm scale have less time to move.
    pace = min(4 / (calendar.infer(y.index).per_year or 4), 2)
    table = [
        _normal("mu", centre, 0.7 * unit),
        *_lags(lags, _UNADJUSTED if seasons else _PARTIALS),
        _gain("trend_gain", 0.02 * pace, 1),
        positive("scale", unit, 0.6),
        _gain("vol_gain", 0.04 * pace**0.25, 0.6),
        _share("vol_memory", 80 / pace**0.5, 1.1),
        _gain("quick_gain", 0.1, 0.8),
        _normal("leverage", 0, 0.07),
        _gain("spike_gain", 0.3, 1),
        _share("spike_memory", 1.8, 4),
        positive("outlier_cap", 2.5, 0.5),
        _normal("rebound", 0.3, 0.3),
        *pattern,
    ]
    if errors.law in (laws.StudentT, laws.SkewT):
        prior = Prior("LogNormal", mu=np.log(6), sigma=0.6, lower=2)
        table.append(Parameter("nu", prior, 2, loc=6.0, scale=4.0, search=(2.05, 500)))
        if errors.law is laws.SkewT:
            table += [_normal("skew", 0, 0.25), _normal("skew_cycle", 0, 0.25)]
    else:
        table += errors.parameters()
    for name, spread in predictors.std().items():
        table += [
            _normal(f"mean_{name}", 0, 0.2 * unit / spread),
            _normal(f"scale_{name}", 0, 0.2 / spread),
        ]
    return table
