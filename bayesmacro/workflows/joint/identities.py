"""Linear identities that a table's data keep up to rounding, such as a total or a balance."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array

# An identity needs this many rows more than twice its parts.
_SPARE_ROWS = 6
# Rounding must leave less than this share of a series' moves unexplained, or any two series that
# are published coarsely enough would seem to be one.
_COARSEST = 0.3
# Arithmetic in single precision, as some files have, errs by less than this share of a value.
_PRECISION = 2e-7


class Identity(NamedTuple):
    """The series `total` equals a constant plus some `parts`, each times its coefficient."""

    total: Hashable
    parts: dict[Hashable, float]
    constant: float

    @property
    def coefficients(self) -> dict[Hashable, float]:
        """Those under which all the series and the constant sum to zero."""
        return {self.total: -1.0, **self.parts}

    def discrepancy(self, values: Mapping[Hashable, Array]) -> Array:
        """Return the right side less the left."""
        terms = (x * values[name] for name, x in self.coefficients.items())
        return np.asarray(self.constant + sum(terms))

    def __str__(self) -> str:
        terms = [(self.constant, f"{abs(self.constant):g}")] * bool(self.constant)
        terms += [
            (x, f"{abs(x):g} x {n}" if abs(x) != 1 else str(n)) for n, x in self.parts.items()
        ]
        terms.sort(key=lambda term: term[0] < 0)
        right = " ".join(f"{'-' if x < 0 else '+'} {text}" for x, text in terms)
        return f"{self.total} = {right.removeprefix('+ ')}"


def find(table: pd.DataFrame) -> list[Identity]:
    """Return a table's identities, each solved for its largest series. No total is also a part."""
    order = sorted(table, key=lambda name: (table[name].abs().mean(), str(name)))
    likeness = table.diff().corr().abs().fillna(0)
    rounding = table.apply(_rounding)
    identities = []
    free: list[Hashable] = []
    for name in order:
        nearest = sorted(free, key=lambda other: -likeness.at[name, other])
        if (identity := _explained(table, name, nearest, rounding)) is None:
            free.append(name)
        else:
            identities.append(identity)
    return identities


def _rounding(series: pd.Series) -> float:
    """Return the most by which a series' published values can be off."""
    values = series.dropna().to_numpy()
    noise = _PRECISION * np.abs(values).max()
    for decimals in range(-3, 10):
        if np.abs(values - values.round(decimals)).max() <= noise < 10.0**-decimals / 20:
            return 10.0**-decimals / 2 + noise
    return 10 * noise


def _explained(
    table: pd.DataFrame, total: Hashable, candidates: list[Hashable], rounding: pd.Series
) -> Identity | None:
    """Regress a series on as many others as its rows allow, and keep those that matter."""
    rows = table[total].notna().to_numpy()
    parts: list[Hashable] = []
    for name in candidates:
        shared = rows & table[name].notna().to_numpy()
        if shared.sum() >= 2 * (len(parts) + 1) + _SPARE_ROWS:
            rows = shared
            parts.append(name)
    if not parts:
        return None
    y = table[total].to_numpy()[rows]
    slopes, errors, residuals = _least_squares(y, table[parts].to_numpy()[rows])
    if residuals.std() > _COARSEST * np.diff(y).std():
        return None
    parts = [
        name for name, x, error in zip(parts, slopes, errors, strict=True) if abs(x) > 4 * error
    ]
    complete = table[[total, *parts]].dropna().to_numpy()
    y, x = complete[:, 0], complete[:, 1:]
    if not parts:
        return None
    slopes, _, _ = _least_squares(y, x)
    tolerance = rounding[total] + np.abs(slopes) @ rounding[parts].to_numpy()
    # The plainest numbers that keep the identity are the ones that were meant.
    for digits in (1, 2, 3, 4, 6, 15):
        plain = np.array([float(f"{slope:.{digits}g}") for slope in slopes])
        rest = y - x @ plain
        middle = (rest.max() + rest.min()) / 2
        for constant in (0.0, float(f"{middle:.{digits}g}")):
            holds = np.abs(rest - constant).max() <= tolerance
            if holds and rest.std() <= _COARSEST * np.diff(y).std():
                return Identity(total, dict(zip(parts, plain.tolist(), strict=True)), constant)
    return None


def _least_squares(y: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return the slopes, their standard errors, and the residuals."""
    spread = x.std(axis=0) + 1e-300
    standard = (x - x.mean(axis=0)) / spread
    inverse = np.linalg.pinv(standard)
    slopes = inverse @ (y - y.mean())
    residuals = y - y.mean() - standard @ slopes
    sd = np.sqrt(residuals @ residuals / (len(y) - x.shape[1] - 1)) + 1e-10 * np.abs(y).max()
    return slopes / spread, sd * np.linalg.norm(inverse, axis=1) / spread, residuals
