"""A table with one row an observation, and what its headers are taken to mean."""

import re
from dataclasses import dataclass

from bayesmacro.aliases import Array
from bayesmacro.data.readers.cells import Cells
from bayesmacro.lazy import cached_property

#: Headers of dates that say when a figure came out, and not which period it is for.
RELEASE_HEADER = re.compile(r"(?i).*(update|base|release|birth|publi|vintage|realtime|revis|issue)")
DATE_HEADER = re.compile(
    rf"(?i)(?!{RELEASE_HEADER.pattern[4:]})"
    r"(.*date|time.?period|time|period|year|jahr|datum|zeit|quarter|month|année)s?$"
)
#: Headers of numbers that label rows, and measure nothing.
LABEL_HEADER = re.compile(
    r"(?i)(.*[\W_]|[phc]|hh|person|firm|unit)?(id|code|key|nr|no|number|line)\.?$|#$"
)
#: The IMF's outlook has a column with each series' last year of outcomes.
LAST_OUTCOME = re.compile(r"(?i)estimates.start.after|latest.actual.annual.data")


@dataclass(frozen=True)
class DatedTable:
    """Each row's date, its row in the file, and its other cells, column by column.

    `names` holds each column's name, then any other header that it has. If the file had one row a
    series, the table is `melted`: the last column holds the values, and the others are keys.
    """

    dates: Cells
    lines: Array
    columns: list[Cells]
    names: list[list[str]]
    delimiter: str | None
    melted: bool = False

    @cached_property
    def measures(self) -> list[Cells]:
        """The columns whose numbers are values, and so show the file's decimal mark."""
        if self.melted:
            return self.columns[-1:]
        pairs = zip(self.columns, self.names, strict=True)
        return [cells for cells, names in pairs if not LABEL_HEADER.match(names[0])]
