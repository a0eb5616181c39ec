"""Read series from files."""

import os

import pandas as pd

from bayesmacro import checks
from bayesmacro.data.series import as_series
from bayesmacro.errors import InputError


def read_series(path: str | os.PathLike[str], column: str | None = None) -> pd.Series:
    """Read one series from a CSV file whose first column holds ISO dates.

    Parameters
    ----------
    path : path
        The file.
    column : str, optional
        Which series to read, if the file has several.

    Returns
    -------
    Series, shape (n,)
        Floats in date order, NaN where missing.
    """
    try:
        with open(path, encoding="utf-8-sig") as handle:
            table = pd.read_csv(handle, index_col=0, na_values=["."], converters={0: str})
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Pass a CSV file.") from error
    if column is None and table.shape[1] != 1:
        raise InputError(
            f"{path} holds several series: {checks.listing(table.columns, 30)}. Choose one with "
            "column=."
        )
    name = table.columns[0] if column is None else checks.choice("column", column, table.columns)
    return as_series(table[name], str(name))
