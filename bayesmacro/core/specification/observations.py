"""One series, checked and made into a model's data."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Batch, Json, Table, Values
from bayesmacro.core.specification.contract import Arguments, Dataset
from bayesmacro.data import omissions
from bayesmacro.data.marks import inherit
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import as_series, require_variation, ties, warn_if_levels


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
        """Warn of many equal values, onto which a sharp peak collapses."""
        return [note] if (note := ties(self.y)) else []

    def arguments(self, settings: Mapping[str, Json], **others: Table) -> Arguments:
        """Return the arguments of a model of this series, given its settings and other tables."""
        return Arguments({"y": self.whole, **others}, {**settings, "omit": self.omit})

    def dataset(self, usable: Array | None = None, **arrays: Array) -> Dataset:
        """Return this series as a likelihood's data, with any other arrays that it reads."""
        return Dataset(
            arrays={"y": self.y.to_numpy(), **arrays},
            labels=self.y.index,
            observed=self.y,
            present=functools.partial(like, self.y),
            usable=usable,
        )


def like(y: pd.Series, values: Array | Sequence[float]) -> pd.Series:
    """Return values on the dates of `y`, and in its units."""
    series = pd.Series(np.asarray(values, float), y.index, name=y.name)
    inherit(series, y)
    return series
