"""Find structural shocks' impacts: the columns of matrices A (d, k, k) with A A' = Sigma."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.errors import InputError
from bayesmacro.workflows.var import system
from bayesmacro.workflows.var.system import Design, Draws

# Restrictions are given up if so many rotations meet none, and the search ends after the next.
_HOPELESS = 100_000
_MOST_ROTATIONS = 2_000_000
_ROTATIONS_AT_ONCE = 4000


def long_run(draws: Draws, lags: int) -> Array:
    """Make the shocks' cumulative effects lower triangular (Blanchard and Quah, 1989)."""
    count, width, _ = draws.covariance.shape
    slopes = draws.coefficients[:, : lags * width].reshape(count, lags, width, width)
    polynomial = np.eye(width) - slopes.sum(axis=1).mT
    total = np.linalg.inv(polynomial)
    return polynomial @ np.linalg.cholesky(total @ draws.covariance @ total.mT)


def signs_of(restrictions: object, series: Sequence[Hashable]) -> Array:
    """Return the signs (shocks, k) that a user asks for, with zero where there is none."""
    shocks = restrictions if isinstance(restrictions, Mapping) else {}
    if not 0 < len(shocks) <= len(series) or not all(
        isinstance(signs, Mapping) and signs for signs in shocks.values()
    ):
        raise InputError(
            "restrictions goes by shock and series, with no more shocks than series, as in "
            "{'policy': {'rate': 1, 'prices': -1}}."
        )
    table = np.zeros((len(shocks), len(series)))
    for row, signs in zip(table, shocks.values(), strict=True):
        for name, sign in signs.items():
            place = series.index(checks.choice("series in restrictions", name, series))
            row[place] = checks.choice("A sign", sign, (1, -1))
    return table


def by_signs(
    draws: Draws, lags: int, signs: Array, horizon: int, wanted: int, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Rotate at random until `wanted` pairs of a set and a rotation meet the signs to `horizon`.

    Returns the sets' rows, their impacts, and the share that was accepted. A set that more
    rotations suit is taken more often (Arias, Rubio-Ramirez and Waggoner, 2018).
    """
    roots = np.linalg.cholesky(draws.covariance)
    recursive = system.responses(draws.coefficients, lags, roots, horizon)
    rows, impacts = [], []
    tried = found = 0
    while found < wanted and tried < (_MOST_ROTATIONS if found else _HOPELESS):
        sets = rng.integers(len(roots), size=_ROTATIONS_AT_ONCE)
        rotations, triangles = np.linalg.qr(rng.standard_normal(roots[sets].shape))
        rotations *= np.sign(np.einsum("dii->di", triangles))[:, None]
        named = rotations[..., : len(signs)]
        signed = np.einsum("djs,djhk->dshk", named, recursive[sets]) * signs[:, None]
        # A shock with every sign wrong is the right one, turned round.
        right, turned = ((side * signed >= 0).all(axis=(2, 3)) for side in (1, -1))
        named *= np.where(right, 1, -1)[:, None]
        kept = (right | turned).all(axis=1)
        rows.append(sets[kept])
        impacts.append(roots[sets[kept]] @ rotations[kept])
        tried, found = tried + len(sets), found + int(kept.sum())
    if not found:
        raise InputError(
            f"None of {tried:,} rotations meets the restrictions. Drop some, or shorten horizon."
        )
    return np.concatenate(rows)[:wanted], np.concatenate(impacts)[:wanted], found / tried


def by_instrument(
    design: Design, draws: Draws, instrument: Array, place: int, rng: np.random.Generator | None
) -> Array:
    """Make the first shock the one that an instrument (n,) goes with, raising the series `place`.

    With `rng`, each set weighs the periods at random, for the sampling error of that covariance.
    """
    z = instrument[design.lags :]
    rows = design.usable & ~np.isnan(z)
    x, y, z = design.regressors(design.y)[rows], design.y[design.lags :][rows], z[rows]
    shape = len(draws.nu), len(z)
    weights = np.ones(shape) if rng is None else rng.exponential(size=shape)
    centred = weights * (z - np.average(np.broadcast_to(z, shape), 1, weights)[:, None])
    direction = centred @ y - ((centred @ x)[:, None] @ draws.coefficients)[:, 0]
    roots = np.linalg.cholesky(draws.covariance)
    rotations = np.linalg.qr(np.linalg.solve(roots, direction[..., None]), "complete").Q
    impacts = roots @ rotations
    return impacts * np.sign(impacts[:, place, :1, None])


def first_stage(design: Design, coefficients: Array, instrument: Array, place: int) -> float:
    """Return the F statistic of one series' residuals on an instrument (n,)."""
    pairs = np.column_stack(
        [design.residuals(design.y, coefficients)[:, place], instrument[design.lags :]]
    )
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) < 12 or not np.ptp(pairs[:, 1]):
        raise InputError("The instrument must vary, in at least 12 periods of the VAR. Extend it.")
    explained = np.corrcoef(pairs.T)[0, 1] ** 2
    return float((len(pairs) - 2) * explained / (1 - explained))
