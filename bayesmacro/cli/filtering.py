"""The work of the filter command."""

import inspect
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from bayesmacro import checks, filters
from bayesmacro.cli import inputs
from bayesmacro.cli.options import DataOptions
from bayesmacro.data.series import warn_if_seasonal

_VOLATILITY = ("heteroscedasticity", "garch", "egarch")
_TREND = ("hp", "baxter-king", "beveridge-nelson", "moving-average", "difference")


def run(
    file: Path, data: DataOptions, method: str, words: list[str] | None
) -> tuple[pd.DataFrame, str]:
    """Return the filtered table, and a line that describes the data."""
    settings = inputs.pairs("--set", words)
    if checks.choice("method", method, _VOLATILITY + _TREND) in _VOLATILITY:
        y, description = inputs.series(file, data)
        function: Callable[..., filters.Filtered] = (
            filters.moving_filter if method == _VOLATILITY[0] else filters.garch_filter
        )
        for name in settings:
            checks.choice(
                "setting", name, inspect.signature(function).parameters.keys() - {"growth", "kind"}
            )
        result = function(y, **settings, **({} if method == _VOLATILITY[0] else {"kind": method}))
        names = ("growth", "filtered", "local_mean", "volatility")
        return pd.DataFrame({name: getattr(result, name) for name in names}), description
    transform = checks.choice("--transform", data.transform_of(data.column), inputs.TRANSFORMS)
    if transform in ("growth", "diff"):
        x, description = inputs.series(file, data)
        warn_if_seasonal(x)
    else:
        x, description = inputs.log_levels(file, data)
    return pd.DataFrame(
        {"series": x, "cycle": filters.detrend(x, method, **settings).cycle}
    ), description
