"""A VAR's structural shocks, and the forecasts of any of its parameter sets."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks, lazy, limits
from bayesmacro.aliases import Array, Seed, Values
from bayesmacro.data import regressors
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.evaluation.backtests import position
from bayesmacro.inference import diagnostics
from bayesmacro.workflows.forecasts import Forecasts
from bayesmacro.workflows.joint.groups import require_room
from bayesmacro.workflows.procedure import PATHS
from bayesmacro.workflows.var import estimation, system
from bayesmacro.workflows.var.paths import Structure, VARBacktester, VARJoint
from bayesmacro.workflows.var.specification import Specification
from bayesmacro.workflows.var.system import Design, Draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Restrictions are given up if so many rotations meet none, and the search ends after the next.
_HOPELESS = 100_000
_MOST_ROTATIONS = 2_000_000
_ROTATIONS_AT_ONCE = 4000
# Below this first-stage F statistic an instrument is weak (Stock and Yogo, 2005).
_WEAK = 10
_FEWEST_ROTATIONS = 400
# A record's posterior at each origin has so many draws, after so many more.
_RECORD_DRAWS = 500, 60
# A historical decomposition is averaged over this many sets.
_DECOMPOSED = 200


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


class Estimated(NamedTuple):
    """A VAR, whether its posterior was sampled, and that fit's warnings."""

    model: Specification
    sampled: bool
    warnings: list[str]


def forecasts_of(
    fit: Estimated,
    draws: Draws,
    shocks: tuple[Array, Sequence[Hashable]] | None,
    horizon: int,
    exog: Values | None,
    start: object,
    seed: Seed,
) -> Forecasts:
    """Simulate the paths from some sets, which may have the impacts of named shocks."""
    model, design = fit.model, fit.model.design
    horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
    require_room(horizon, len(model.series))
    rng = checks.generator(seed)
    rows = np.arange(PATHS) * len(draws.nu) // PATHS
    draws = draws.take(rows)
    if not fit.sampled and draws.imputed.size:
        weights = np.ones(len(design.usable))
        imputed = [design.impute(b, s, weights, rng) for b, s in zip(*draws[:2], strict=True)]
        draws = draws._replace(imputed=np.array(imputed))
    joint = VARJoint(model.series, horizon, checks.recorded_seed(seed, rng), fit.warnings)
    fixed = np.ones((horizon, int(model.constant)))
    if (exog is None) != model.exog.columns.empty:
        raise InputError("Pass exog=, with its future values, exactly if the VAR has regressors.")
    if exog is not None:
        dates = joint.groups[0].dates[-horizon:]
        ahead = regressors.regressors_ahead(exog, list(model.exog), model.exog.index, dates, "exog")
        fixed = np.hstack([fixed, ahead])
    joint.simulate(design, draws, fixed, rng)
    if shocks is not None:
        joint.structure = Structure(draws, design.lags, shocks[0][rows], shocks[1])

    def estimate(past: Design, rng: np.random.Generator) -> Draws:
        if not fit.sampled:
            return estimation.estimate(past).take(np.zeros(_RECORD_DRAWS[0], int))
        return estimation.sample(past, model.prior_for(past), model.fat_tails, *_RECORD_DRAWS, rng)

    first = None if start is None else position(model.exog.index, start)
    if exog is None:
        joint.backtester = functools.partial(VARBacktester, joint, design, first, estimate)
    return Forecasts(joint, {})


class Identified(NamedTuple):
    """Sets of parameters, and the impacts (d, k, k) of each, with the named shocks first."""

    draws: Draws
    impacts: Array


class Shocks(Displayed):
    """A VAR's structural shocks, from `VARFit.identify`.

    An estimate is the posterior median, or that of least squares with bootstrap bands. Under sign
    restrictions it is a median over the rotations, which need not be any one model's.

    Attributes
    ----------
    names : list
        The shocks that are identified.
    accepted : float or None
        The share of rotations that met any sign restrictions.
    first_stage_f : float or None
        The F statistic of any instrument. Below 10 it is weak.
    warnings : list of str
        Reasons for caution, with those of the fit.
    """

    def __init__(
        self,
        fit: Estimated,
        names: Sequence[Hashable],
        sets: Sequence[Identified],
        accepted: float | None = None,
        first_stage_f: float | None = None,
    ) -> None:
        self.names = list(names)
        self.accepted = accepted
        self.first_stage_f = first_stage_f
        self._fit = fit
        self._series = list(fit.model.series)
        self._centre, self._spread = sets[0], sets[-1]
        notes = []
        if first_stage_f is not None and first_stage_f < _WEAK:
            notes.append(
                f"The instrument is weak: its F statistic is {first_stage_f:.1f}. The responses "
                "and "
                "their bands are unreliable."
            )
        if (count := len(self._spread.impacts)) < _FEWEST_ROTATIONS:
            notes.append(
                f"Only {count} rotations met the restrictions. Drop some for firmer bands."
            )
        self.warnings = [*fit.warnings, *notes]
        for note in notes:
            warn(DataWarning(note))

    def _responses(self, sets: Identified, horizon: int, cumulative: Sequence[Hashable]) -> Array:
        """Return the responses (d, all shocks, horizon + 1, k), with some series summed."""
        most = limits.SIMULATED_VALUES // sets.impacts.size
        horizon = checks.integer("horizon", horizon, 0, min(limits.HORIZON, most))
        values = system.responses(
            sets.draws.coefficients, self._fit.model.lags, sets.impacts, horizon
        )
        for name in [cumulative] if isinstance(cumulative, str) else cumulative:
            place = self._series.index(checks.choice("series in cumulative", name, self._series))
            values[..., place] = values[..., place].cumsum(axis=2)
        return values

    def _table(self, quantity: Callable[[Identified], Array], level: float) -> pd.DataFrame:
        """Tabulate a quantity (d, shocks, horizons, k) of the named shocks."""
        tail = (1 - checks.number("level", level, 0, 1)) / 2
        values = quantity(self._spread)[:, : len(self.names)]
        lower, estimate, upper = np.quantile(values, [tail, 0.5, 1 - tail], axis=0)
        if self._centre is not self._spread:
            estimate = np.median(quantity(self._centre)[:, : len(self.names)], axis=0)
        labels = [self.names, self._series, range(values.shape[2])]
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        # Levels in the order of the rows keep lookups quick without sorting the series.
        levels = [pd.Index(x, tupleize_cols=False) for x in labels]
        codes = np.indices([len(x) for x in labels]).reshape(3, -1)
        index = pd.MultiIndex(levels, codes, names=["shock", "series", "horizon"])
        return pd.DataFrame({name: x.mT.ravel() for name, x in columns.items()}, index)

    def impulse_response(
        self, horizon: int = 20, level: float = 0.68, cumulative: Sequence[Hashable] = ()
    ) -> pd.DataFrame:
        """Trace the effect of each shock on each series.

        Parameters
        ----------
        horizon : int, default 20
            The last period after the shock. Zero is the impact.
        level : float, default 0.68
            Coverage of the bands.
        cumulative : list, optional
            Series whose responses are summed, which turns growth into the level.

        Returns
        -------
        DataFrame, shape (shocks x series x (horizon + 1), 3)
            `estimate`, `lower` and `upper`, in each series' units.
        """
        return self._table(lambda sets: self._responses(sets, horizon, cumulative), level)

    def variance_decomposition(
        self, horizon: int = 20, level: float = 0.68, cumulative: Sequence[Hashable] = ()
    ) -> pd.DataFrame:
        """Give each shock's share of each series' forecast error variance.

        Parameters
        ----------
        horizon, level, cumulative
            As in `impulse_response`. Horizon zero is the forecast of the next period.

        Returns
        -------
        DataFrame, shape (shocks x series x (horizon + 1), 3)
            `estimate`, `lower` and `upper`, from 0 to 1.
        """

        def shares(sets: Identified) -> Array:
            variances = (self._responses(sets, horizon, cumulative) ** 2).cumsum(axis=2)
            return variances / variances.sum(axis=1, keepdims=True)

        return self._table(shares, level)

    def historical_decomposition(self) -> pd.DataFrame:
        """Split each series' history among the shocks.

        Returns
        -------
        DataFrame, shape (series x periods, shocks + 2)
            By series and date, in each series' units: each shock's part, that of all `other
            shocks`, and the `baseline` that the first lags and any regressors give. They sum to
            the data. A posterior gives their means.
        """
        design = self._fit.model.design
        width, lags = len(self._series), design.lags
        rows = np.unique(diagnostics.evenly(np.arange(len(self._centre.impacts)), _DECOMPOSED))
        parts = np.zeros((width + 1, len(design.y) - lags, width))
        for (coefficients, *_, imputed), impacts in zip(
            zip(*self._centre.draws.take(rows), strict=True),
            self._centre.impacts[rows],
            strict=True,
        ):
            y = design.completed(imputed)
            shocks = np.linalg.solve(impacts, design.residuals(y, coefficients).T)
            pushes = shocks[..., None] * impacts.T[:, None]
            each = system.propagated(coefficients[: lags * width], np.zeros((lags, width)), pushes)
            parts += np.concatenate([each, [y[lags:] - each.sum(axis=0)]]) / len(rows)
        named = len(self.names)
        columns = [*parts[:named], parts[named:-1].sum(axis=0), parts[-1]]
        dates, labels = self._fit.model.exog.index[lags:], [*self.names, "other shocks", "baseline"]
        tables = {
            name: pd.DataFrame(np.array(columns)[..., place].T, dates, labels)
            for place, name in enumerate(self._series)
        }
        return pd.concat(tables, names=["series", "date"])

    def plot(
        self,
        horizon: int = 20,
        level: float = 0.68,
        cumulative: Sequence[Hashable] = (),
        shocks: Sequence[Hashable] | None = None,
    ) -> "Figure":
        """Draw the impulse responses.

        Parameters
        ----------
        horizon, level, cumulative
            As in `impulse_response`.
        shocks : list, optional
            Which shocks. The default is all of them.

        Returns
        -------
        matplotlib Figure
        """
        chosen = [checks.choice("shock", name, self.names) for name in shocks or self.names]
        table = self.impulse_response(horizon, level, cumulative).loc[chosen]
        return lazy.plots().responses(table)

    def forecast(
        self, horizon: int = 1, *, exog: Values | None = None, start: object = None, seed: Seed = 0
    ) -> Forecasts:
        """Forecast as `VARFit.forecast` does. The result's `condition` also takes `shocks=`."""
        draws, impacts = self._centre
        return forecasts_of(self._fit, draws, (impacts, self.names), horizon, exog, start, seed)

    def _display(self) -> Display:
        lines = [f"Shocks of {self._fit.model!r}", "Their impacts on the series"]
        if self.accepted is not None:
            lines.insert(1, f"{self.accepted:.2%} of the rotations met the restrictions")
        if self.first_stage_f is not None:
            lines.insert(1, f"The instrument's F statistic is {self.first_stage_f:.1f}")
        impacts = np.median(self._centre.impacts, axis=0)[:, : len(self.names)]
        return Display(lines, pd.DataFrame(impacts, self._series, self.names), self.warnings)
