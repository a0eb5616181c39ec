"""The base of models of one series, which can forecast."""

from typing import Any, TypeAlias, TypeVar

import pandas as pd

from bayesmacro.aliases import Json
from bayesmacro.core.model import Classical, Model, Posterior
from bayesmacro.data.marks import inherit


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
    inherit(y, model.contract.observed)
    return model.rebuild(y=y, **changes)
