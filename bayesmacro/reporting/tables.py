"""Tables that set fits side by side, and their LaTeX form."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.pooled import Fits
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.data import wording
from bayesmacro.errors import InputError
from bayesmacro.files import latex_text

if TYPE_CHECKING:
    from bayesmacro.workflows.var.results import VARFit

_WORDS = {"mle": "MLE", "gmm": "GMM", "moments": "Moments", "post": "Posterior", "se": "s.e."}
_SUFFIXES = {"estimate": "", "std_error": "_se"}


class _Table(pd.DataFrame):
    """A DataFrame whose own `to_latex` escapes its text."""

    @property
    def _constructor(self) -> type["_Table"]:
        return _Table

    def to_latex(self, *args: Any, **kwargs: Any) -> str:
        if "escape" in kwargs:
            return pd.DataFrame(self).to_latex(*args, **kwargs)
        table = pd.DataFrame(self) if "float_format" in kwargs else _as_text(self, 4)
        if not kwargs.keys() & {"columns", "formatters"}:
            table = table.rename(columns=_header)
        layout = "l" * self.index.nlevels + "r" * len(kwargs.get("columns") or self.columns)
        defaults = {"na_rep": "--", "escape": False, "column_format": layout}
        return _escaped(table).to_latex(*args, **{**defaults, **kwargs})


def compare(
    *fits: "Fit | VARFit | Fits[Any]", level: float = 0.95, derived: bool = False
) -> pd.DataFrame:
    """Set classical and posterior estimates side by side.

    Parameters
    ----------
    *fits : ClassicalFit or PosteriorFit
        Usually one of each, for the same model. The results of a `Hierarchical` model give a table
        that is indexed by `series` and `parameter`.
    level : float, default 0.95
        Coverage of the confidence and credible intervals.
    derived : bool, default False
        Whether to add rows for the model's derived quantities, such as persistence.

    Returns
    -------
    DataFrame
        One row a parameter, in the units of the data. A classical fit gives the columns `mle`,
        `mle_se`, `mle_lower` and `mle_upper` (or `gmm`, or `moments`). A posterior gives
        `post_mean`, `post_sd`, `post_lower` and `post_upper`. With `derived` it adds
        `post_median`, and a quantity with a heavy tail has no mean or sd. ``attrs["warnings"]``
        lists the fits' warnings.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> model = bm.ARMA(y, (1, 0))
    >>> print(bm.compare(model.fit(), model.sample(seed=1))[["mle", "post_mean"]].round(1))
           mle  post_mean
    mu     0.8        0.8
    sigma  0.8        0.8
    ar1    0.3        0.3
    """
    members: list[Any] = list(fits)
    if any(isinstance(fit, Fits) for fit in fits):
        first, *_ = common_series(members)
        members = [member[first] for member in members]
    parts = []
    for fit, label in zip(fits, labels(members), strict=True):
        summary = fit.summary(level, derived).drop(columns=["r_hat", "ess_bulk"], errors="ignore")
        parts.append(
            summary.rename(
                columns=lambda name, label=label: label + _SUFFIXES.get(name, f"_{name}")
            )
        )
    table = _Table(pd.concat(parts, axis=1))
    table.attrs["warnings"] = [note for fit in fits for note in fit.warnings]
    return table


def common_series(fits: Sequence[Fits[Any]]) -> list[Hashable]:
    """Return the names of the series, which the results of a hierarchy must share."""
    if not fits or not all(
        isinstance(member, Fits) and set(member) == set(fits[0]) for member in fits
    ):
        raise InputError(
            "Pass results of one bm.Hierarchical. To set one series beside a plain fit, select "
            "it, as in post[name]."
        )
    return list(fits[0])


def _is_var(fit: object) -> bool:
    """Say whether this is a VAR's fit. Other fits are spared the import of the workflows."""
    from bayesmacro.workflows.var.results import VARFit

    return isinstance(fit, VARFit)


def labels(fits: Sequence["Fit | VARFit"]) -> list[str]:
    """Name each fit by its kind, numbering repeats."""
    if not fits or not all(isinstance(fit, Fit) or _is_var(fit) for fit in fits):
        raise InputError("Pass one or more results of .fit() or .sample().")
    sampled = [isinstance(fit, PosteriorFit) or fit.method == "posterior" for fit in fits]
    kinds = ["post" if is_post else fit.method for fit, is_post in zip(fits, sampled, strict=True)]
    repeats = [kinds[: place + 1].count(kind) for place, kind in enumerate(kinds)]
    return [kind + (str(n) if n > 1 else "") for kind, n in zip(kinds, repeats, strict=True)]


def to_latex(table: pd.DataFrame, caption: str | None = None, digits: int = 4) -> str:
    """Write a table as LaTeX, with all text escaped.

    Parameters
    ----------
    table : DataFrame
        Any table, such as the result of `compare`.
    caption : str, optional
        Plain text. With it, the result is a floating table.
    digits : int, default 4
        The significant digits of a column's typical value. All of it gets the same decimals.

    Returns
    -------
    str
        A tabular that needs the booktabs package.

    Examples
    --------
    >>> print(bm.to_latex(pd.DataFrame({"5%": [-0.4]}, ["GDP"])).splitlines()[4][:10])
    GDP & -0.4
    """
    return _Table(_as_text(table, int(digits))).to_latex(caption=_escape(caption))


def _header(name: Hashable) -> Hashable:
    """Spell out a column's name, such as mle_se."""
    if not isinstance(name, str) or name.partition("_")[0] not in _WORDS:
        return name
    return " ".join(_WORDS.get(word, word) for word in name.split("_"))


def _as_text(table: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Write each column of floats to the decimals that give its typical value so many digits."""
    result = pd.DataFrame(table).astype(object)
    for place, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "f":
            sizes = column[np.isfinite(column) & (column != 0)].abs()
            places = wording.decimals(sizes.median() / 10 ** (digits - 2))
            result.iloc[:, place] = [f"{x:z.{places}f}" if pd.notna(x) else "--" for x in column]
    return result


def _escape(value: object) -> object:
    is_text = isinstance(value, str) or not pd.api.types.is_scalar(value)
    return latex_text(value) if is_text else value


def _escaped(table: pd.DataFrame) -> pd.DataFrame:
    plain = pd.DataFrame(table).map(_escape).rename(index=_escape, columns=_escape)
    return plain.rename_axis(index=_escape, columns=_escape)
