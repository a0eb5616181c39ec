"""What a series' numbers are, and how they follow from its levels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Table, Tensor
from bayesmacro.data import calendar, wording
from bayesmacro.errors import InputError

#: The percent changes, and then all the units that a user can ask for.
PERCENT = ("growth", "annualised", "year-on-year", "calendar-year", "fourth-quarter")
NAMES = ("level", "change", *PERCENT, "year-average")
# The ratios of levels so far out still fit in a float.
_LARGEST_LOG = 300.0


@dataclass(frozen=True)
class Units:
    """A level, or its comparison with an earlier level, which is called the base.

    Attributes
    ----------
    kind : {"level", "log level", "change", "log change", "percent change", "filtered"}
    over : {"period", "year", "calendar year", "fourth quarter"}
        How far back the base lies. The last two take the average of each year, or of its last
        quarter.
    scale : float
        What a log or percent change is multiplied by.
    compounded : int
        Over how many periods a percent change is compounded. An annualised rate has a year's.
    """

    kind: str
    over: str = "period"
    scale: float = 1.0
    compounded: int = 1

    @classmethod
    def log(cls, scale: float) -> "Units":
        """Return one period's log change times `scale`."""
        return cls("log change", scale=float(scale))

    @classmethod
    def named(cls, name: str, index: pd.Index) -> "Units":
        """Return the units that a user asks for, for a series on these dates."""
        name = checks.choice("units", name, NAMES)
        if name in ("level", "change"):
            return cls(name)
        if name == "growth":
            return cls("percent change", scale=100.0)
        periods = per_year(index)
        if name == "annualised":
            return cls("percent change", scale=100.0, compounded=periods)
        if name == "year-average":
            return YEAR_AVERAGE
        if name == "fourth-quarter" and periods % 4:
            raise InputError("These data have no quarters. Ask for 'calendar-year'.")
        over = "year" if name == "year-on-year" else name.replace("-", " ")
        return cls("percent change", over, 100.0)

    @property
    def by_year(self) -> bool:
        """Whether there is one value for each calendar year."""
        return self.over in ("calendar year", "fourth quarter")

    def width(self, index: pd.Index) -> int:
        """Count the periods whose levels are averaged."""
        if not self.by_year:
            return 1
        return per_year(index) // (4 if self.over == "fourth quarter" else 1)

    @property
    def relative(self) -> bool:
        """Whether they take logs or ratios of the levels, which must therefore be positive."""
        return self.kind in ("log level", "log change", "percent change")

    @property
    def log_scale(self) -> float | None:
        """The multiplier, if these are one period's log changes."""
        return self.scale if (self.kind, self.over) == ("log change", "period") else None

    def lag(self, index: pd.Index) -> int:
        """Count the periods back to the base."""
        return 1 if self.over == "period" else per_year(index)

    def between(self, level: Tensor, base: Tensor) -> Tensor:
        """Return the value in these units of a move from `base` to `level`."""
        if not self.relative:
            return level - base if self.kind == "change" else level
        base = 1.0 if self.kind == "log level" else base
        with np.errstate(divide="ignore", invalid="ignore"):
            log_ratio = np.log(np.maximum(level, 0)) - np.log(np.maximum(base, 1e-300))
        if self.kind != "percent change":
            return self.scale * log_ratio
        return self.scale * np.expm1(np.minimum(self.compounded * log_ratio, _LARGEST_LOG))

    def level(self, value: Tensor, base: Tensor) -> Tensor:
        """Invert `between`. It is NaN for a fall of more than everything."""
        if not self.relative:
            return base + value if self.kind == "change" else value
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = value / self.scale
            log_ratio = (
                np.log1p(ratio) / self.compounded if self.kind == "percent change" else ratio
            )
        base = 1.0 if self.kind == "log level" else base
        return base * np.exp(np.clip(log_ratio, -_LARGEST_LOG, _LARGEST_LOG))

    def slope(self, level: Tensor, base: Tensor) -> Tensor:
        """Return the derivative of `between` with respect to the level."""
        if not self.relative:
            return np.ones_like(level)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.kind != "percent change":
                return self.scale / level
            return self.compounded * (self.scale + self.between(level, base)) / level

    def of(self, levels: Table) -> Table:
        """Return levels in these units, on the same dates. The first have no base, and are NaN."""
        levels = levels.where(levels > 0) if self.relative else levels
        return self.between(levels, levels.shift(self.lag(levels.index)))

    def label(self, index: pd.Index) -> str:
        """Describe these units, for a series on these dates."""
        if self.kind == "level" and self.by_year:
            return "The calendar year's average, in the units of the data"
        if self.kind == "level":
            return "Level, in the units of the data"
        if self.kind == "filtered":
            return "Filtered, in the units of the data"
        if self.kind == "log level":
            return f"Log of the level x {self.scale:g}"
        base = {
            "period": f"on the {wording.period(index)} before",
            "year": "on a year before",
            "calendar year": "in the calendar year's average",
            "fourth quarter": "from fourth quarter to fourth quarter",
        }[self.over]
        if self.kind == "change":
            return f"Change {base}"
        if self.kind == "log change":
            return f"Log change {base}" + (f" x {self.scale:g}" if self.scale != 1 else "")
        if self.scale != 100:
            return f"Proportional change {base}"
        return "% change, annualised" if self.compounded > 1 else f"% change {base}"


LEVEL = Units("level")
CHANGE = Units("change")
YEAR_AVERAGE = Units("level", "calendar year")
#: What a filter gives that looks ahead in time.
FILTERED = Units("filtered")


def per_year(index: pd.Index) -> int:
    """Count the periods in a year, which must be made of whole months."""
    schedule = calendar.infer(index)
    if schedule.unit != "month" or 12 % schedule.step:
        raise InputError(
            f"Annual rates need monthly, quarterly or annual dates, not {schedule} data. Use the "
            "growth of each period instead."
        )
    return 12 // schedule.step


def in_common_use(index: pd.Index) -> list[Units]:
    """List the ways in which people turn levels on these dates into rates."""
    schedule = calendar.infer(index)
    periods = 12 // schedule.step if schedule.unit == "month" and not 12 % schedule.step else 1
    spans = ("period", "year") if periods > 1 else ("period",)
    ways = [LEVEL, *(Units("change", over) for over in spans)]
    for kind in ("log change", "percent change"):
        ways += [Units(kind, over, scale) for over in spans for scale in (1.0, 100.0)]
        ways += [Units(kind, scale=scale * periods) for scale in (1.0, 100.0)]
    ways += [Units("percent change", scale=scale, compounded=periods) for scale in (1.0, 100.0)]
    return list(dict.fromkeys(ways))
