"""A VAR's forecasts as a table's joint paths, with its structural scenarios and its record."""

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import marks, transforms
from bayesmacro.errors import InputError
from bayesmacro.evaluation import origins
from bayesmacro.evaluation.origins import Issued
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.weighted import Weighted
from bayesmacro.workflows.fitted import Fitted
from bayesmacro.workflows.joint.groups import Group
from bayesmacro.workflows.joint.record import JointIssued
from bayesmacro.workflows.joint.table import Joint, Paths
from bayesmacro.workflows.members import Choice
from bayesmacro.workflows.procedure import PATHS, Procedure
from bayesmacro.workflows.var import system
from bayesmacro.workflows.var.system import Design, Draws

_STRUCTURAL = "Only the shocks {} deliver this scenario. The others keep their distributions."
_FEWEST_PERIODS = 20


class Structure(NamedTuple):
    """The paths' parameters, their impacts (paths, k, k), and the names of the first shocks."""

    draws: Draws
    lags: int
    impacts: Array
    shocks: Sequence[Hashable]


@dataclass(frozen=True, eq=False)
class _Series(Fitted):
    """One series of a VAR. It has no pool of its own, and its record is from the joint paths."""

    joint: "VARJoint | None" = None

    def _backtest(self, conversion: Conversion | None) -> Backtest:
        assert self.joint is not None
        backtester, y = self.joint.backtester(), self.procedure.y
        place = backtester.names.index(y.name)

        def forecaster(block: Sequence[int], rng: np.random.Generator) -> Iterator[Issued]:
            for origin, paths, *_ in backtester.issue(block, rng):
                values = paths[..., place]
                prediction = Weighted.equally(values).prediction(len(values), growth=True)
                issued = Issued(origin, prediction, y.to_numpy()[origin:][: values.shape[1]])
                yield (
                    issued if conversion is None else issued.converted(conversion, y.iloc[:origin])
                )

        horizons = range(1, self.procedure.horizon + 1)
        blocks = [[origin] for origin in backtester.origins]
        record = origins.run(forecaster, blocks, y.index, horizons, "Record", seed=self.seeds[0])
        record.units = marks.label(y)
        return origins.emitted(record)

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise InputError("A VAR's series has no model of its own. Build the VAR again on new data.")

    states = updated = news = conditioned = _refuse
    models = weights = verdict = property(_refuse)  # type: ignore[assignment]


def _no_record() -> NoReturn:
    raise InputError("A VAR has a record only from its own fit, without regressors.")


class VARJoint(Joint):
    """The joint paths of a VAR's series, by name. `backtester` gives their record."""

    def __init__(
        self, series: Mapping[Hashable, pd.Series], horizon: int, seed: int, notes: list[str]
    ) -> None:
        as_given = Choice(transforms.AS_GIVEN, False, 0, False, False, None)
        members = {}
        for name, column in series.items():
            known = column.loc[: column.last_valid_index()]
            marks.inherit(known, column)
            procedure = Procedure(known, horizon, transform="none", settled=as_given)
            members[name] = _Series(procedure, {}, (seed, seed), list(notes), self)
        super().__init__(members, [Group(pd.DataFrame(series), horizon)], together=False)
        self.structure: Structure | None = None
        self.backtester: Callable[[], VARBacktester] = _no_record

    def simulate(
        self, design: Design, draws: Draws, fixed: Array, rng: np.random.Generator
    ) -> None:
        """Draw the baseline. A series that ends early starts with its imputed values."""
        steps, width = len(fixed), design.y.shape[1]
        errors = (
            rng.standard_normal((PATHS, steps, width)) @ np.linalg.cholesky(draws.covariance).mT
        )
        ahead = system.simulated(design, draws, fixed, errors * draws.scales(steps, rng)[..., None])
        rows, columns = design.missing
        values = {}
        for place, name in enumerate(self.sampled):
            late = (columns == place) & (rows >= self.rows(name).start)
            whole = np.hstack([draws.imputed[:, late], ahead[..., place]])
            values[name] = whole[:, : len(self.rows(name))]
        self.baseline = Paths(values, np.full(PATHS, 1 / PATHS))

    def linked_sets(self) -> Iterator[list[Hashable]]:
        """Yield all the series, which move together."""
        yield list(self.sampled)

    def are_linked(self) -> bool:
        """Say that every series can move with every other."""
        return True

    def forecast(self, name: Hashable) -> Forecast:
        """Return one series' own forecast."""
        member = self.sampled[name]
        law = Weighted.equally(self.baseline.values[name][:, : member.procedure.horizon])
        return member.forecast(member.answer(law.prediction(PATHS, growth=True)))

    def driven_by(self, shocks: Sequence[Hashable]) -> Joint:
        """Return these paths, for scenarios that only some shocks deliver."""
        if self.structure is None:
            return super().driven_by(shocks)
        driven = copy.copy(self)
        driven.shocks = [checks.choice("shock", name, self.structure.shocks) for name in shocks]
        driven.caveat = _STRUCTURAL.format(checks.listing(driven.shocks, 12))
        return driven

    def delivered(self, given: Mapping[Hashable, Array]) -> dict[Hashable, Array]:
        """Move the chosen shocks as little as meets some values, NaN where none is given.

        The others are left as they were drawn (Antolin-Diaz, Petrella and Rubio-Ramirez, 2021).
        """
        assert self.structure is not None
        draws, lags, impacts, names = self.structure
        (group,) = self.groups
        steps, first = group.horizon, len(group.table)
        chosen = impacts[..., [list(names).index(name) for name in self.shocks]]
        responses = system.responses(draws.coefficients, lags, chosen, steps - 1)

        def effects(name: Hashable, row: int) -> Array:
            """Return the effect on a value of each chosen shock in each period."""
            since = self.rows(name).start + row - first - np.arange(steps)
            values = responses[:, :, since.clip(0), group.table.columns.get_loc(name)]
            return (values * (since >= 0)).reshape(PATHS, -1)

        paths = dict(self.baseline.values)
        cells = [(n, int(row)) for n, x in given.items() for row in np.flatnonzero(~np.isnan(x))]
        slopes = np.stack([effects(*cell) for cell in cells], axis=1)
        misses = np.column_stack([given[name][row] - paths[name][:, row] for name, row in cells])
        if np.linalg.matrix_rank(slopes[0]) < len(cells):
            raise InputError(
                "These shocks cannot meet all the conditions: they are too few, or do not move a "
                "series in time. Name more shocks, or leave some values free."
            )
        moves = (np.linalg.pinv(slopes) @ misses[..., None])[..., 0]
        return {
            name: values
            + np.column_stack(
                [(effects(name, row) * moves).sum(axis=1) for row in range(values.shape[1])]
            )
            for name, values in paths.items()
        }


class VARBacktester:
    """A VAR that is estimated again at each origin, as `joint.record` asks for one."""

    def __init__(
        self,
        joint: VARJoint,
        design: Design,
        first: int | None,
        estimate: Callable[[Design, np.random.Generator], Draws],
    ) -> None:
        (self.group,) = joint.groups
        self.names = list(joint.sampled)
        self.outcomes = design.y
        self._design = design
        self._estimate = estimate
        fewest = design.lags * (design.y.shape[1] + 1) + _FEWEST_PERIODS
        end = min(joint.rows(name).start for name in self.names)
        self.origins = range(max(len(design.y) // 2, fewest) if first is None else first, end)
        if not self.origins or self.origins.start < fewest:
            raise InputError(f"A record needs {fewest} periods before its start. Start later.")

    def issue(self, block: Sequence[int], rng: np.random.Generator) -> Iterator[JointIssued]:
        """Forecast from each of these origins."""
        for origin in block:
            steps = min(self.group.horizon, self.origins.stop - origin)
            past, fixed = self._design.until(origin), self._design.fixed[origin : origin + steps]
            draws = self._estimate(past, rng)
            roots, scales = np.linalg.cholesky(draws.covariance), draws.scales(steps, rng)
            noise = rng.standard_normal((*scales.shape, past.y.shape[1]))
            errors = noise @ roots.mT * scales[..., None]
            paths, means = (system.simulated(past, draws, fixed, x) for x in (errors, 0 * errors))
            responses = system.responses(draws.coefficients, past.lags, roots, steps - 1)
            scores = []
            for step in range(steps):
                # Given the parameters and the shocks' scales, the forecast is normal.
                loadings = responses[:, :, step::-1] * scales[:, None, : step + 1, None]
                loadings = loadings.reshape(len(means), -1, means.shape[2])
                root = np.linalg.cholesky(loadings.mT @ loadings)
                gaps = np.linalg.solve(
                    root, (self.outcomes[origin + step] - means[:, step])[..., None]
                )
                terms = gaps[..., 0] ** 2 / 2 + np.log(
                    np.sqrt(2 * np.pi) * np.einsum("dii->di", root)
                )
                scores.append(logsumexp(-terms.sum(axis=1)) - np.log(len(means)))
            yield JointIssued(origin, paths, np.array(scores), True)
