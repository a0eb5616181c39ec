"""The base of models of one series, which can forecast."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data.series import (
    as_series,
    growth_scale,
    mark_growth,
    require_variation,
    warn_if_levels,
)
from bayesmacro.errors import InputError
from bayesmacro.forecasting.laws import Prediction
from bayesmacro.models.core.model import Classical, Model, Posterior


class SeriesModel(Model[Classical, Posterior]):
    """A model whose data are one series, `y`."""

    @staticmethod
    def _checked(y: Any, least: int) -> pd.Series:
        """Return the user's growth rates as a regular series with enough observations."""
        series = as_series(y)
        require_variation(series, least)
        warn_if_levels(series)
        return series

    @property
    def y(self) -> pd.Series:
        """The data as the model reads them: in date order, with NaN for skipped periods."""
        return self._observed().copy()

    def _observed(self) -> pd.Series:
        return self._inputs["y"]

    def _with_values(self, values: Array) -> Self:
        y = self._observed()
        series = pd.Series(np.where(y.isna(), np.nan, values), y.index, name=y.name)
        mark_growth(series, growth_scale(y))
        return self._rebuilt(y=series)

    @abstractmethod
    def _predict(
        self, theta: Array, dates: pd.Index, paths: int, rng: np.random.Generator, **future: Any
    ) -> Prediction:
        """Forecast `dates` from parameters (sets, k), which are one estimate or `paths` draws."""

    def _on(self, y: pd.Series, scale: float | None) -> Self:
        """Return the same specification for other dates, with nothing kept from this sample."""
        y = y.copy()
        mark_growth(y, scale)
        return self._rebuilt(y=y)

    def _history(self, future: Mapping[str, Any]) -> pd.Series:
        """Return the past of the series that is forecast, given these future values."""
        return self._observed()

    def _expect(self, future: Mapping[str, Any], names: Sequence[str]) -> None:
        """Refuse arguments of `forecast` that this model has no use for."""
        if unknown := future.keys() - set(names):
            takes = f"Its only extra argument is {names[0]}=" if names else "Leave it out"
            raise InputError(f"This model's forecast takes no {unknown.pop()}=. {takes}.")

    def _ahead(self, values: Any, dates: pd.Index, match: Callable[[Any, pd.Series], Any]) -> Any:
        """Match future values to `dates` with ``match(values, target)``, by date if dated."""
        target = pd.Series(0.0, dates)
        numbered = isinstance(getattr(values, "index", None), pd.RangeIndex)
        if numbered and not (dates.dtype.kind == "i" and dates.isin(values.index).all()):
            values = values.to_numpy()
        if not isinstance(values, pd.Series | pd.DataFrame):
            return match(values, target)
        # Some past dates go in front, because one future date does not show the frequency.
        return match(values, target.reindex(self._labels[-10:].append(dates))).iloc[-len(dates) :]
