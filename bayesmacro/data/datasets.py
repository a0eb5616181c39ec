"""Example data, loaded from the packages that ship it."""

import pandas as pd

__all__ = ["us_gdp", "us_macro"]


def us_macro() -> pd.DataFrame:
    """Load quarterly US macroeconomic series, 1959Q1 to 2009Q3.

    Returns
    -------
    DataFrame, shape (203, 12)
        The ``macrodata`` set of statsmodels, compiled by Skipper Seabold from FRED and the
        Bureau of Labor Statistics, indexed by the first day of the quarter.
    """
    from statsmodels.datasets import macrodata

    table = macrodata.load_pandas().data
    dates = pd.date_range(f"{table['year'].iloc[0]:.0f}", periods=len(table), freq="QS")
    return table.drop(columns=["year", "quarter"]).set_index(dates.rename("date"))


def us_gdp() -> pd.Series:
    """Load US real GDP, 1959Q1 to 2009Q3.

    Returns
    -------
    Series, shape (203,)
        Billions of chained 2005 dollars at an annual rate, from `us_macro`.
    """
    return us_macro()["realgdp"].rename("US real GDP")
