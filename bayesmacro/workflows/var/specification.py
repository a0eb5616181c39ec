"""A VAR's checked data and settings, apart from the ways of estimating it."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Json, Values
from bayesmacro.data import marks, storage, transforms, wording
from bayesmacro.data.marks import KeepsUnits
from bayesmacro.data.regressors import as_regressors, require_independent
from bayesmacro.data.series import as_series, columns_of, require_variation, warn_if_seasonal
from bayesmacro.errors import InputError
from bayesmacro.workflows.var.estimation import Minnesota
from bayesmacro.workflows.var.system import Design

_MOST_SERIES = 100
_MOST_MISSING = 1000
_SPARE_PERIODS = 8


class Specification(KeepsUnits):
    """The arguments of `VAR`. `series` holds each column on the same dates."""

    def __init__(
        self,
        table: Values,
        lags: int = 4,
        exog: Values | None = None,
        *,
        errors: str = "t",
        constant: bool = True,
    ) -> None:
        self.lags = checks.integer("lags", lags, 1, limits.ORDER)
        self.errors = checks.choice("errors", errors, ("t", "normal"))
        self.constant = checks.choice("constant", constant, (True, False))
        columns = columns_of(table) or {}
        if not 2 <= len(columns) <= _MOST_SERIES:
            raise InputError(f"A VAR takes a table of 2 to {_MOST_SERIES} series. Pass one.")
        whole = marks.as_columns({name: as_series(x, str(name)) for name, x in columns.items()})
        whole = whole.loc[whole.first_valid_index() : whole.last_valid_index()]
        self.series: dict[Hashable, pd.Series] = {n: as_series(x) for n, x in whole.items()}
        for name, series in self.series.items():
            require_variation(series, self.lags + _SPARE_PERIODS, str(name))
            warn_if_seasonal(series.diff() if transforms.wanders(series) else series, self.lags)
        ones = pd.Series(1.0, whole.index)
        self.exog = pd.DataFrame(index=ones.index) if exog is None else as_regressors(exog, ones)
        fixed = np.hstack([np.ones((len(ones), int(constant))), self.exog.to_numpy(float)])
        self.design = Design(whole.to_numpy(float), fixed, self.lags)
        if late := list(whole.columns[whole[: self.lags].isna().any()]):
            raise InputError(
                f"{checks.listing(late)} is missing in the first {self.lags} periods, which the "
                "VAR "
                "starts from. Start the table later."
            )
        if len(self.design.missing[0]) > _MOST_MISSING or self.design.usable.sum() < _SPARE_PERIODS:
            raise InputError(
                f"Too many values are missing: the limit is {_MOST_MISSING:,}, and "
                f"{_SPARE_PERIODS} "
                "periods must have all their lags. Leave out the sparsest series."
            )
        both = pd.concat([whole, self.exog], axis=1).dropna()
        if len(both) > 2 * both.shape[1]:
            require_independent(both, "series")

    def __repr__(self) -> str:
        names, dates = checks.listing(self.series, 12), wording.span(self.exog.index)
        return f"VAR({self.lags}) of {names}, {dates}"

    @property
    def fat_tails(self) -> bool:
        """Whether the posterior has t errors."""
        return self.errors == "t"

    @property
    def nobs(self) -> int:
        """The number of periods after the first lags."""
        return len(self.design.usable)

    def prior_for(self, design: Design) -> Minnesota:
        """Return the prior that the first periods of the data call for."""
        wanders = [transforms.wanders(x.iloc[: len(design.y)]) for x in self.series.values()]
        return Minnesota.of(design, np.array(wanders), self.constant)

    def labelled(self, coefficients: Array) -> pd.DataFrame:
        """Name the rows and the columns of a matrix like B."""
        lagged = [f"L{lag}.{name}" for lag in range(1, self.lags + 1) for name in self.series]
        rows = [*lagged, *["const"] * self.constant, *self.exog]
        return pd.DataFrame(coefficients, rows, pd.Index(self.series, tupleize_cols=False))

    def encoded(self, arrays: dict[str, Array]) -> dict[str, Json]:
        """Describe the arguments in JSON values, adding their numbers to `arrays`."""
        columns = enumerate(self.series.values())
        return {
            "series": [storage.encode(series, f"series{n}", arrays) for n, series in columns],
            "exog": storage.encode(self.exog, "exog", arrays),
            "settings": {"lags": self.lags, "errors": self.errors, "constant": self.constant},
        }


def decoded(saved: Mapping[str, Json], arrays: Mapping[str, Array]) -> dict[str, Json]:
    """Return the arguments that `Specification.encoded` describes."""
    columns = [storage.decode(series, arrays) for series in saved["series"]]
    exog = storage.decode(saved["exog"], arrays)
    table = marks.as_columns({series.name: series for series in columns})
    return {"table": table, "exog": None if exog.columns.empty else exog, **saved["settings"]}
