"""What a nowcast is given beside its target, and how a saved file holds that."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json, Values
from bayesmacro.data import indicators, marks, revisions, storage, transforms
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import InputError, muted
from bayesmacro.evaluation.backtests import position
from bayesmacro.workflows.procedure import Procedure


class Sources(NamedTuple):
    """The indicators by name, any transformations asked for, and any vintages."""

    indicators: dict[str, pd.Series]
    transform: dict[Hashable, str]
    vintages: dict[str, Vintages]
    target_vintages: Vintages | None
    outcome: int | str | None

    def check(self, procedure: Procedure) -> None:
        """Report now a mistake in the arguments of the record, which is computed later."""
        if procedure.start is not None:
            position(procedure.y.index, procedure.start)
        if self.vintages and (lacking := self.indicators.keys() - self.vintages.keys()):
            raise InputError(
                f"{checks.listing(sorted(lacking))} has no vintages, so its release dates are "
                "unknown. Give vintages of every indicator, or of none."
            )
        levels = procedure.forms_of(procedure.y) != transforms.AS_GIVEN
        if self.target_vintages is not None and levels:
            raise InputError(
                "Vintages' levels have different base years, so a real-time record is of changes. "
                "Pass bm.growth(y) or bm.change(y)."
            )

    def updated(self, values: Values | None, target: Hashable) -> "Sources":
        """Splice in new values of some indicators. Their table may hold the target too."""
        given = dict(self.indicators)
        for name, new in ({} if values is None else indicators.named(values)).items():
            if name != str(target) or name in given:
                known = given[checks.choice("indicator", name, given)]
                given[name] = revisions.spliced(known, new, name, marks.units_of(known))
        return self._replace(indicators=given)

    def encoded(self, arrays: dict[str, Array]) -> dict[str, Json]:
        """Describe these in JSON values, adding their numbers to `arrays`."""
        return {
            "indicators": [
                storage.encode(column, f"indicator{number}", arrays)
                for number, column in enumerate(self.indicators.values())
            ],
            "transform": self.transform,
            "vintages": {
                name: _encoded(history, f"vintages{number}", arrays)
                for number, (name, history) in enumerate(self.vintages.items())
            },
            "target_vintages": self.target_vintages
            and _encoded(self.target_vintages, "target_vintages", arrays),
            "outcome": self.outcome,
        }

    @classmethod
    def decoded(cls, saved: Mapping[str, Json], arrays: Mapping[str, Array]) -> "Sources":
        """Invert `encoded`."""
        return cls(
            indicators.named([storage.decode(column, arrays) for column in saved["indicators"]]),
            saved["transform"],
            {name: _decoded(history, arrays) for name, history in saved["vintages"].items()},
            saved["target_vintages"] and _decoded(saved["target_vintages"], arrays),
            saved["outcome"],
        )


def _encoded(vintages: Vintages, key: str, arrays: dict[str, Array]) -> dict[str, Json]:
    table = vintages.table
    arrays[key] = table.to_numpy()
    return {
        "array": key,
        "dates": storage.encode(table.iloc[:, :0], f"{key}_dates", arrays),
        "published": [str(date) for date in table.columns],
        "scale": vintages.scale,
    }


def _decoded(saved: Mapping[str, Json], arrays: Mapping[str, Array]) -> Vintages:
    dates = storage.decode(saved["dates"], arrays).index
    with muted():
        vintages = Vintages(pd.DataFrame(arrays[saved["array"]], dates, saved["published"]))
    vintages.scale = saved["scale"]
    return vintages


def to_last_value(y: pd.Series) -> pd.Series:
    """Cut a series after its last value, with its units."""
    known = y.loc[: y.last_valid_index()]
    marks.inherit(known, y)
    return known
