"""Keep pandas from reading a label such as "2008Q4" as a fiscal quarter.

pandas takes the month in an index's frequency for the end of a fiscal year. Quarter starts have the
frequency "QS-JAN", under which "2008Q4" selects October 2007.
"""

import pandas as pd


class QuarterStart(pd.offsets.QuarterBegin):
    """The first days of January, April, July and October, under a name that holds no month."""

    @property
    def rule_code(self) -> str:
        """The name from which pandas takes the fiscal year."""
        return "QS"

    def _plain(self) -> pd.offsets.QuarterBegin:
        return pd.offsets.QuarterBegin(self.n, startingMonth=1)

    def __eq__(self, other: object) -> bool:
        return bool(self._plain() == (other._plain() if isinstance(other, QuarterStart) else other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._plain())


def by_calendar(index: pd.Index, inferred: bool = False) -> pd.Index:
    """Return the same labels, selected by calendar quarters.

    A frequency stays, since `shift` needs it, unless pandas has only `inferred` it in a join.
    """
    if not isinstance(index, pd.DatetimeIndex) or index.freq is None:
        return index
    if isinstance(index.freq, QuarterStart):
        return index
    if isinstance(index.freq, pd.offsets.QuarterBegin) and index.freq.startingMonth % 3 == 1:
        return _with_frequency(index, QuarterStart(index.freq.n, startingMonth=1))
    return _with_frequency(index, None) if inferred and "-" in index.freqstr else index


def _with_frequency(index: pd.DatetimeIndex, frequency: QuarterStart | None) -> pd.DatetimeIndex:
    # pandas 2's constructor keeps a frequency that equals the new one.
    result = index.copy(deep=True)
    result.freq = frequency
    return result
