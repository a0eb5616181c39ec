"""Sum up the forecasts of a table's series, in rows and in words."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from bayesmacro import checks
from bayesmacro.data import wording
from bayesmacro.data.display import Display
from bayesmacro.forecasting.forecast import Forecast

_MOST_ROWS = 48


def summary_of(forecast: Forecast) -> dict[str, list[float]]:
    """Return one series' columns of `Forecasts.summary`."""
    return forecast.summary().join(forecast.probability_negative()).to_dict("list")


def digest(
    failures: Mapping[Hashable, str], warnings: Mapping[Hashable, Sequence[str]]
) -> list[str]:
    """Sum up the failures and the warnings of all the series."""
    firsts = {name: own[0] for name, own in warnings.items()}
    kinds = {"gave no forecast": (failures, "failures"), "raised warnings": (firsts, "warnings")}
    return [
        f"{len(texts)} series {what}: {checks.listing(texts)}. See .{where}. The first: "
        f"{next(iter(texts.values()))}"
        for what, (texts, where) in kinds.items()
        if texts
    ]


def display(heading: Sequence[str], rows: pd.DataFrame, cautions: list[str]) -> Display:
    """Show the first rows of a summary that names its periods and units."""
    lines = list(heading)
    for units, own in rows.groupby("units", sort=False):
        lines.append(f"{units}: {checks.listing(dict.fromkeys(own['series']), 12)}")
    if len(rows) > _MOST_ROWS:
        lines.append(f"The first {_MOST_ROWS} of the {len(rows):,} rows of .summary()")
    table = rows.head(_MOST_ROWS).drop(columns=["horizon", "units"]).set_index(["series", "period"])
    shown = pd.concat([_rounded(own) for _, own in table.groupby(level=0, sort=False)])
    if table["probability_negative"].max() < 0.005:
        shown = shown.drop(columns="probability_negative")
    return Display(lines, shown, cautions)


def _rounded(summary: pd.DataFrame) -> pd.DataFrame:
    """Write one series' rows to the precision of its bands."""
    places = wording.decimals((summary["95%"] - summary["5%"]).median() / 3)
    text = summary.map(lambda value: wording.number(value, places))
    return text.assign(probability_negative=summary["probability_negative"].map(wording.chance))
