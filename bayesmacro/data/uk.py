"""UK data and forecasts, from the Bank of England's forecast-evaluation package."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import InputError

# Each series' code in the package, its title, and what brings it to the usual units.
_SERIES = {
    "gdp": ("gdpkp", "UK real GDP", 1),
    "prices": ("cpisa", "UK consumer prices", 1),
    "earnings": ("aweagg", "UK weekly earnings", 1),
    "unemployment": ("unemp", "UK unemployment rate", 100),
}


def is_installed() -> bool:
    """Say whether the package that holds the data is there."""
    return importlib.util.find_spec("forecast_evaluation") is not None


def uk_vintages(series: str = "gdp") -> Vintages:
    """Load a quarterly UK series from 1990, as the Bank of England held it each quarter.

    Parameters
    ----------
    series : {"gdp", "prices", "earnings", "unemployment"}, default "gdp"
        Real GDP in millions of pounds, the seasonally adjusted CPI, average weekly earnings, or
        the unemployment rate in percent.

    Returns
    -------
    Vintages
        From the 2000s on, each dated at the end of its quarter. They are the Office for National
        Statistics' figures in the Bank's ``forecast-evaluation`` package (James Hurley, Paul
        Labonne and Harry Li), which the ``examples`` extra installs.

    Examples
    --------
    >>> bm.datasets.uk_vintages("gdp").as_of("2008Q4").index[-1].year
    2008
    """
    rows = _rows("outturns", series)
    table = rows.pivot(index="date", columns="vintage_date", values="value")
    return Vintages(table, _SERIES[series][1])


def uk_macro() -> pd.DataFrame:
    """Load the latest vintage of four quarterly UK series, from 1990 to 2025 or later.

    Returns
    -------
    DataFrame, shape (n, 4)
        `gdp`, `prices`, `earnings` and `unemployment`, in the units of `uk_vintages`.

    Examples
    --------
    >>> list(bm.datasets.uk_macro())
    ['gdp', 'prices', 'earnings', 'unemployment']
    """
    return pd.DataFrame({series: _latest(series) for series in _SERIES})


def uk_gdp() -> pd.Series:
    """Load UK real GDP, from 1990 to 2025 or later.

    Returns
    -------
    Series, shape (n,)
        Millions of pounds a quarter, from `uk_macro`.

    Examples
    --------
    >>> bm.datasets.uk_gdp().index[0].year
    1990
    """
    return _latest("gdp").rename(_SERIES["gdp"][1])


def bank_of_england_forecasts(series: str = "gdp") -> pd.DataFrame:
    """Load the central projections of the Bank of England's Monetary Policy Reports.

    Parameters
    ----------
    series : {"gdp", "prices", "earnings", "unemployment"}, default "gdp"
        As in `uk_vintages`.

    Returns
    -------
    DataFrame, shape (forecasts, 3)
        `date`, `horizon` and `point`, for `Backtest.from_forecasts`. A point is 100 times log
        growth on the quarter before, or for unemployment the change in percentage points. Horizon
        1 is the quarter in which the report came out, part of which the Bank had seen.

    Examples
    --------
    >>> list(bm.datasets.bank_of_england_forecasts("gdp"))
    ['date', 'horizon', 'point']
    """
    rows = _rows("forecasts", series).query("source == 'mpr'").sort_values(["vintage_date", "date"])
    levels = rows["value"] if series == "unemployment" else 100 * np.log(rows["value"])
    table = pd.DataFrame(
        {
            "date": rows["date"],
            "horizon": rows["forecast_horizon"] + 1,
            "point": levels.groupby(rows["vintage_date"]).diff(),
        }
    )
    # Each report's first row is only the base of its first change.
    return table.dropna().reset_index(drop=True)


def _latest(series: str) -> pd.Series:
    rows = _rows("outturns", series)
    latest = rows[rows["vintage_date"] == rows["vintage_date"].max()]
    return latest.set_index("date")["value"].sort_index()


def _rows(kind: str, series: str) -> pd.DataFrame:
    """Read one series from the package's files. Importing it would load a web framework."""
    code, _, factor = _SERIES[checks.choice("series", series, _SERIES)]
    package = importlib.util.find_spec("forecast_evaluation")
    path = package and Path(str(package.origin)).parent / "data" / "files" / f"fer_{kind}.parquet"
    if not (path and path.is_file()):
        raise InputError(
            "The UK data come with another package. Run: pip install --no-deps "
            "'forecast-evaluation<0.2'"
        )
    rows = pd.read_parquet(path, filters=[("variable", "==", code)])
    first_days = rows["date"].dt.to_period("Q").dt.to_timestamp()
    return rows.assign(date=first_days, value=factor * rows["value"])
