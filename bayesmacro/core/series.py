"""The base of models of one series, which can forecast."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Batch, Json, Table, Values
from bayesmacro.core.contract import Contract
from bayesmacro.core.model import Classical, Model, Posterior
from bayesmacro.data import omissions
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import (
    as_series,
    growth_scale,
    mark_growth,
    require_variation,
    ties,
    warn_if_levels,
)


@dataclass(frozen=True)
class Observations:
    """A checked series: `whole` as given, and `y` with the periods in `omit` as NaN."""

    whole: pd.Series
    y: pd.Series
    omit: list[list[Json]] | None

    @classmethod
    def of(cls, y: Values, omit: Omit, least: int) -> "Observations":
        """Check the user's growth rates, which must have `least` values after any omissions."""
        whole = as_series(y)
        kept, periods = omissions.apply(whole, omit)
        require_variation(kept, least)
        warn_if_levels(kept)
        return cls(whole, kept, periods or None)

    def ties(self, params: Batch, method: str) -> list[str]:
        """Warn of many equal values, onto which a changing scale or a sharp peak collapses."""
        return [note] if (note := ties(self.y)) else []

    def contract(
        self,
        *,
        settings: Mapping[str, Json],
        inputs: Mapping[str, Table] | None = None,
        data: Mapping[str, Array] | None = None,
        **rest: Json,
    ) -> Contract:
        """Return the contract of a model of this series, given the fields that are its own."""
        return Contract(
            inputs={"y": self.whole, **(inputs or {})},
            settings={**settings, "omit": self.omit},
            data={"y": self.y.to_numpy(), **(data or {})},
            labels=self.y.index,
            observed=self.y,
            present=functools.partial(like, self.y),
            **rest,
        )


def like(y: pd.Series, values: Array | Sequence[float]) -> pd.Series:
    """Return values on the dates of `y`, and in its units."""
    series = pd.Series(np.asarray(values, float), y.index, name=y.name)
    mark_growth(series, growth_scale(y))
    return series


class SeriesModel(Model[Classical, Posterior]):
    """A model whose data are one series, `y`."""

    @property
    def y(self) -> pd.Series:
        """The data as the model reads them: in date order, with NaN for skipped periods."""
        return self.contract.observed.copy()


AnySeriesModel: TypeAlias = SeriesModel[Any, Any]
Series = TypeVar("Series", bound=AnySeriesModel)


def on_sample(model: Series, y: pd.Series, **changes: Json) -> Series:
    """Return the same specification for other values, with nothing kept from its own."""
    y = y.copy()
    mark_growth(y, growth_scale(model.contract.observed))
    return model.rebuild(y=y, **changes)
