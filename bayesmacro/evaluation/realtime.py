"""What was known at each origin of a backtest, according to the vintages."""

import copy
import hashlib
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.observations import like
from bayesmacro.data import matching
from bayesmacro.data.series import align, span
from bayesmacro.data.vintages import Vintages, in_units_of, release_columns
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.evaluation.record import Backtest

# A change of base moves at least this share of a vintage's history by this much.
_NEARLY_ALL = 0.75
_REBASED = 0.005


class RealTime:
    """The vintages on a model's dates. An origin is a count of periods.

    An origin uses the first vintage that ends there. If its last period came out late, together
    with the next, it uses the vintage before, and that period is missing.
    """

    def __init__(
        self, contract: Contract, vintages: Vintages, outcome: int | str, origins: range
    ) -> None:
        self._y = y = contract.inputs["y"]
        vintages = in_units_of(y, vintages)
        table = vintages.table
        rows = align(pd.Series(np.arange(len(table)), table.index), y, "vintages")
        self._values = table.reset_index(drop=True).reindex(rows).to_numpy()
        self._published = vintages.vintages
        offset = int((np.arange(len(y)) - rows).max())
        self._ends = np.maximum.accumulate(vintages.ends) + offset
        if origins[0] < self._ends[0]:
            first = matching.names(table.index, [min(vintages.ends[0], len(table) - 1)])[0]
            raise InputError(
                f"The first vintage, of {self._published[0].date()}, already has the first period "
                f"forecast. Start at {first} or later."
            )
        if origins[0] >= self._ends[-1]:
            raise InputError(f"The vintages cover {span(table.index)}. Start within that.")
        omitted = y.notna() & contract.observed.isna()
        self.outcomes: Array = (
            align(vintages.release(outcome), y, "outcome").mask(omitted).to_numpy()
        )
        self._released = align(release_columns(vintages, outcome), y, "outcome").to_numpy()
        self._form: Callable[[pd.Series], pd.Series] | None = None
        self.digest = hashlib.sha256(self._values.tobytes() + self.outcomes.tobytes()).hexdigest()

    def _column(self, origin: int) -> int:
        reached = self._ends[self._ends.searchsorted(origin, "right") - 1]
        exact = reached == origin
        return int(self._ends.searchsorted(reached, "left" if exact else "right") - (not exact))

    def sample(self, origin: int) -> pd.Series:
        """Return what was known at an origin, on all the model's dates."""
        values = self._values[:, self._column(origin)]
        known = like(self._y, np.where(np.arange(len(values)) < origin, values, np.nan))
        return known if self._form is None else self._form(known)

    def in_form(self, form: Callable[[pd.Series], pd.Series]) -> "RealTime":
        """Return the same, with each `sample` put in the form that a model is fitted to."""
        other = copy.copy(self)
        other._form = form  # noqa: SLF001
        return other

    def links(self, origin: int, steps: int) -> Array:
        """Return the factors (steps,) that put the outcomes after an origin on its vintage's base.

        A vintage has another base if nearly all of its history has moved the same way. The two are
        then chained at the origin's last period.
        """
        then = self._values[:origin, self._column(origin)]
        factors = np.ones(steps)
        for step, column in enumerate(self._released[origin : origin + steps]):
            later = then * np.nan if np.isnan(column) else self._values[:origin, int(column)]
            both = np.isfinite(then + later)
            if both[-1] and (then[both] > 0).all() and (later[both] > 0).all():
                moves = np.log(later[both] / then[both])
                if max(np.mean(moves > _REBASED), np.mean(moves < -_REBASED)) > _NEARLY_ALL:
                    factors[step] = then[-1] / later[-1]
        return factors

    def annotated(self, record: Backtest) -> Backtest:
        """Add each forecast's vintage to a record, and warn of what was not known in time."""
        scores = record.rows
        dates = self._y.index
        origins = dates.get_indexer(scores["origin"]) + 1
        scores["vintage"] = self._published[[self._column(origin) for origin in origins]]
        columns = self._released[dates.get_indexer(scores.index)]
        scores["released"] = pd.Series(self._published).reindex(columns).to_numpy()
        late = np.setdiff1d(origins, self._ends)
        unreleased = np.unique(dates.get_indexer(scores.index[scores["actual"].isna()]))
        unreleased = unreleased[self._y.notna().to_numpy()[unreleased]]
        causes = {
            "No vintage ends at {}, so forecasts from there use the vintage before.": late - 1,
            "Forecasts of {} are not scored: that release is lacking or omitted.": unreleased,
        }
        for text, rows in causes.items():
            if len(rows):
                record.warnings.append(text.format(checks.listing(matching.names(dates, rows))))
                warn(DataWarning(record.warnings[-1]))
        return record
