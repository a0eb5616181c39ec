"""The joint paths of all of a table's series, as a baseline and under conditions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import limits
from bayesmacro.aliases import Array
from bayesmacro.data import marks, wording
from bayesmacro.data.future import joined
from bayesmacro.errors import InputError
from bayesmacro.lazy import cached_property
from bayesmacro.workflows.fitted import Fitted
from bayesmacro.workflows.joint import conditioning
from bayesmacro.workflows.joint.groups import Group
from bayesmacro.workflows.joint.simulation import System
from bayesmacro.workflows.parts import Driven
from bayesmacro.workflows.procedure import PATHS

#: For some series, the range of each simulated period (steps, 2), NaN where it is free.
Given = Mapping[Hashable, Array]
# A scenario has up to this many times the paths, as long as they hold no more values than this.
_MORE_PATHS = 4
_SCENARIO_VALUES = 4_000_000


class Paths(NamedTuple):
    """Each series' paths (paths, its simulated periods), and their weights, which sum to one."""

    values: dict[Hashable, Array]
    weights: Array


class Joint:
    """A table's posteriors, by name, and the groups that they are simulated in."""

    def __init__(self, sampled: Mapping[Hashable, Fitted], groups: Sequence[Group]) -> None:
        self.sampled = sampled
        self.groups = [own for own in groups if any(name in sampled for name in own.table)]
        self._group_of = {name: group for group in self.groups for name in group.table}
        self._runs: dict[int, dict[Hashable, tuple[Array, Driven]]] = {}
        self._systems: dict[int, tuple[list[Hashable], System]] = {}

    @property
    def seed(self) -> int:
        """The seed of the call that made the forecasts."""
        return next(iter(self.sampled.values())).seeds[0]

    def history(self, name: Hashable) -> pd.Series:
        """Return a series as it was given."""
        return self.sampled[name].procedure.y

    def dates(self, name: Hashable) -> pd.Index:
        """Return the periods for which a series is simulated."""
        group = self._group_of[name]
        return group.dates[group.simulated(self.history(name))]

    def periods(self, name: Hashable, dates: pd.Index | None = None) -> list[str]:
        """Name the periods of a series' own forecast, or these that follow its data."""
        dates = self.sampled[name].procedure.dates if dates is None else dates
        return wording.names(joined(self.history(name).index, dates), dates)

    def units(self, name: Hashable) -> str:
        """Describe a series' units."""
        return marks.label(self.history(name))

    def are_linked(self) -> bool:
        """Say whether every series can move with every other."""
        return len(self.sampled) == 1 or (len(self.groups) == 1 and self.groups[0].linked)

    def _system(self, number: int) -> tuple[list[Hashable], System]:
        if number not in self._systems:
            group = self.groups[number]
            if PATHS * group.horizon * group.table.shape[1] > limits.SIMULATED_VALUES:
                raise InputError(
                    f"The joint paths are above the limit of {limits.SIMULATED_VALUES:,} values. "
                    "Shorten the horizon, or pass together=False and take each series alone."
                )
            self._systems[number] = group.system(self.sampled)
        return self._systems[number]

    def _baseline(self, number: int) -> dict[Hashable, tuple[Array, Driven]]:
        if number not in self._runs:
            names, system = self._system(number)
            run = conditioning.conditioned(
                system, {}, PATHS, np.random.default_rng([self.seed, number])
            )
            horizon = self.groups[number].horizon
            pairs = zip(names, run.runners, strict=True)
            self._runs[number] = {name: (own.paths, own.driven(horizon)) for name, own in pairs}
        return self._runs[number]

    def marginal(self, name: Hashable) -> Fitted:
        """Return what makes one series' own forecast, from the joint paths if it is linked."""
        number = next(n for n, own in enumerate(self.groups) if own is self._group_of[name])
        if not self.groups[number].linked:
            return self.sampled[name]
        return replace(self.sampled[name], driven=self._baseline(number)[name][1])

    def prepare(self) -> None:
        """Simulate the linked series, before threads ask for their own forecasts."""
        for number, group in enumerate(self.groups):
            if group.linked:
                self._baseline(number)

    @cached_property
    def baseline(self) -> Paths:
        """The paths before any judgement."""
        found = {
            n: x
            for number in range(len(self.groups))
            for n, (x, _) in self._baseline(number).items()
        }
        return Paths({name: found[name] for name in self.sampled}, np.full(PATHS, 1 / PATHS))

    def given(self, ranges: Given, rng: np.random.Generator) -> tuple[dict[Hashable, Array], Array]:
        """Return paths within these ranges, and their log weights."""
        cells = sum(len(self.dates(name)) for name in self.sampled)
        count = PATHS * int(np.clip(_SCENARIO_VALUES // (PATHS * cells), 1, _MORE_PATHS))
        found: dict[Hashable, Array] = {}
        log_weights = np.zeros(count)
        for number in range(len(self.groups)):
            names, system = self._system(number)
            conditions = {
                (row, place): (low, high)
                for place, name in enumerate(names)
                if name in ranges
                for row, (low, high) in zip(system.launches[place].rows, ranges[name], strict=True)
                if not np.isnan(low)
            }
            run = conditioning.conditioned(system, conditions, count, rng)
            found |= {name: own.paths for name, own in zip(names, run.runners, strict=True)}
            log_weights += run.log_weights
        return {name: found[name] for name in self.sampled}, log_weights

    def plausibility(self, ranges: Given) -> float:
        """Return the share of the baseline's paths that are as unusual as these ranges, or more."""
        ends = np.vstack(list(ranges.values()))
        paths = np.hstack([self.baseline.values[name] for name in ranges])
        stated = ~np.isnan(ends[:, 0])
        return conditioning.plausibility(paths[:, stated], ends[stated])
