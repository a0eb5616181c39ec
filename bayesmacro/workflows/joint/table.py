"""The joint paths of all of a table's series, as a baseline and under conditions."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import calendar, storage
from bayesmacro.data.calendar import by_calendar
from bayesmacro.data.series import as_series
from bayesmacro.data.transforms import AS_GIVEN
from bayesmacro.data.units import Units, per_year
from bayesmacro.errors import InputError, muted
from bayesmacro.evaluation.multivariate import JointRecord
from bayesmacro.forecasting import projection
from bayesmacro.forecasting.answer import Answer
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.transformed import Matched
from bayesmacro.forecasting.weighted import Weighted, equally_likely
from bayesmacro.lazy import cached_property
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows.fitted import Fitted
from bayesmacro.workflows.joint import groups
from bayesmacro.workflows.joint.groups import Group, require_room
from bayesmacro.workflows.joint.simulation import SeriesPaths, simulate
from bayesmacro.workflows.joint.ties import Identity
from bayesmacro.workflows.procedure import PATHS

NOT_CAUSAL = (
    "A scenario shows what has usually come with such values. It is not their causal effect."
)
# A tied series' own forecast takes these quantiles from the joint paths.
_MATCHED = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


class SavedPaths(TypedDict):
    """The series that each array holds, and the name of the weights' array."""

    series: dict[str, Hashable]
    weights: str


class Paths(NamedTuple):
    """Each series' paths (paths, its simulated periods), and their weights, which sum to one."""

    values: dict[Hashable, Array]
    weights: Array

    def encoded(self, key: str, arrays: dict[str, Array]) -> SavedPaths:
        """Describe them in JSON values, adding their numbers to `arrays`."""
        names = {f"{key}_paths{number}": name for number, name in enumerate(self.values)}
        arrays |= {array: self.values[name] for array, name in names.items()}
        arrays[f"{key}_weights"] = self.weights
        return {"series": names, "weights": f"{key}_weights"}

    @classmethod
    def decoded(cls, saved: SavedPaths, arrays: Mapping[str, Array]) -> "Paths":
        """Invert `encoded`."""
        values = {name: arrays[array] for array, name in saved["series"].items()}
        return cls(values, arrays[saved["weights"]])


class Shown(NamedTuple):
    """A series in some units: its history, its dates, and the simulated step that each ends in.

    `of` takes paths (paths, simulated periods) into those units.
    """

    history: pd.Series
    dates: pd.Index
    steps: Array
    of: Callable[[Array], Array]


class Joint:
    """A table's posteriors, by name, and the groups that they are simulated in."""

    def __init__(
        self, sampled: Mapping[Hashable, Fitted], calendars: Sequence[Group], together: bool
    ) -> None:
        self.sampled = sampled
        self.together = together
        self.record: JointRecord | None = None
        self.groups = [one for one in calendars if any(name in sampled for name in one.table)]
        self._group_of = {name: group for group in self.groups for name in group.table}
        self._runs: dict[int, dict[Hashable, Array]] = {}
        #: What a file held of each series, if the table was opened from one.
        self.saved: dict[Hashable, storage.Contents] = {}
        self._matches: dict[Hashable, Matched] = {}
        #: The only shocks that deliver a scenario, if any are named, and how to read one.
        self.shocks: list[Hashable] = []
        self.caveat = NOT_CAUSAL

    def driven_by(self, shocks: Sequence[Hashable]) -> "Joint":
        """Return these paths, for scenarios that only some shocks deliver."""
        raise InputError("shocks= needs identified shocks. Forecast from a bm.VAR's identify().")

    def delivered(self, given: Mapping[Hashable, Array]) -> dict[Hashable, Array]:
        """Return the paths on which `shocks` alone meet some values."""
        raise NotImplementedError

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

    def rows(self, name: Hashable) -> range:
        """Return the rows of its group for which a series is simulated."""
        return self._group_of[name].simulated(self.history(name))

    def shown(self, name: Hashable, units: Units | None) -> Shown:
        """Return how a series' joint paths read in some units, or as it was given."""
        dates = self.dates(name)
        if units is None:
            return Shown(self.history(name), dates, np.arange(len(dates)), np.asarray)
        paths = Weighted.equally(self.baseline.values[name]).prediction(PATHS, growth=True)
        conversion = Conversion(self.sampled[name].answer(paths, dates).basis, units)
        return Shown(conversion.history(), conversion.index, conversion.steps, conversion)

    def linked_sets(self) -> Iterator[list[Hashable]]:
        """Yield the sets of series that move together."""
        for group in self.groups:
            names = [name for name in group.table if name in self.sampled]
            yield from [names] if group.linked else ([name] for name in names)

    def are_linked(self) -> bool:
        """Say whether every series can move with every other."""
        return len(self.sampled) == 1 or (len(self.groups) == 1 and self.groups[0].linked)

    @property
    def identities(self) -> list[Identity]:
        """The identities among the series that have a forecast."""
        found = [identity for group in self.groups for identity in group.identities]
        return [one for one in found if one.coefficients.keys() <= self.sampled.keys()]

    def _run(self, group: Group) -> dict[Hashable, Array]:
        """Return the joint paths of a group's series."""
        number = next(n for n, one in enumerate(self.groups) if one is group)
        if number in self._runs:
            return self._runs[number]
        require_room(group.horizon, group.table.shape[1])
        names = [name for name in group.table if name in self.sampled]
        rng = np.random.default_rng([self.seed, number])

        def simulated(name: Hashable) -> SeriesPaths:
            rows = group.simulated(self.history(name))
            fitted = self.sampled[name]
            return SeriesPaths(fitted.unbounded(len(rows)).paths, rows.start, fitted.bounds)

        with muted():
            places = group.table.columns.get_indexer(names).tolist()
            series = dict(zip(places, thread_map(simulated, names), strict=True))
        if group.linked:
            links = group.stages[-1].spillovers.links(len(group.table))
            joint, tied = simulate(series, links, rng)
            for place in tied:
                before, after = (
                    np.quantile(paths[:, : group.horizon], _MATCHED, axis=0)
                    for paths in (series[place].values, joint[place])
                )
                self._matches[group.table.columns[place]] = Matched(before, after)
        else:
            joint = {place: rng.permutation(one.values) for place, one in series.items()}
        paths = {
            name: self.bounded(name, joint.pop(n)) for name, n in zip(names, places, strict=True)
        }
        self.reconcile(paths)
        return self._runs.setdefault(number, paths)

    def bounded(self, name: Hashable, paths: Array) -> Array:
        """Keep a series' paths within its bounds."""
        bounds = self.sampled[name].bounds
        return paths if bounds is None else np.clip(paths, *bounds)

    def reconcile(self, paths: dict[Hashable, Array]) -> None:
        """Make some series' paths keep their identities, in place.

        A total that is simulated becomes the sum of its parts. If it is published, the parts that
        are still to come share the discrepancy, by their regression on it.
        """
        for identity in (one for one in self.identities if one.total in paths):
            group = self._group_of[identity.total]
            rows = {name: group.simulated(self.history(name)) for name in identity.coefficients}
            published = {name: self.history(name).reindex(group.dates).to_numpy() for name in rows}
            for row in sorted(set().union(*rows.values())):
                simulated = {
                    n: paths[n][:, row - span.start] for n, span in rows.items() if row in span
                }
                gap = identity.discrepancy({n: x[row] for n, x in published.items()} | simulated)
                if np.isnan(gap).any():
                    continue
                shares = {identity.total: -1.0}
                if identity.total not in simulated:
                    found = projection.slopes(
                        np.column_stack(list(simulated.values())), gap[:, None]
                    )
                    shares = dict(zip(simulated, found[0], strict=True))
                for name, share in shares.items():
                    simulated[name] -= share * gap

    def forecast(self, name: Hashable) -> Forecast:
        """Return one series' own forecast, from the joint paths if it is linked."""
        fitted, group = self.sampled[name], self._group_of[name]
        if name in self.saved:
            return fitted.reopened(*self.saved[name])
        if not group.linked:
            return fitted.forecast()
        paths = self._run(group)[name][:, : group.horizon]
        if self._is_reconciled(name):
            prediction = Weighted.equally(paths).prediction(PATHS, fitted.forms == AS_GIVEN)
        else:
            prediction = fitted.prediction(self._matches.get(name))._replace(paths=paths)
        return fitted.forecast(fitted.answer(prediction))

    def _is_reconciled(self, name: Hashable) -> bool:
        """Say whether an identity moves a series off its own model's paths."""
        starts = {
            one: self.dates(one)[0] for identity in self.identities for one in identity.coefficients
        }
        return any(
            name == identity.total
            or (name in identity.parts and starts[name] < starts[identity.total])
            for identity in self.identities
        )

    def on(self, data: Mapping[Hashable, pd.Series]) -> dict[Hashable, Answer]:
        """Return what the posteriors forecast for each series, from other values of the data."""
        procedures = {
            name: replace(one.procedure, y=data[name], signal=None, settled=one.procedure.choice())
            for name, one in self.sampled.items()
        }
        group_of = {n: group for group in groups.of(procedures, self.together) for n in group.table}

        def answer(name: Hashable) -> Answer:
            return self.sampled[name].on(data[name], group_of[name].signal(name, procedures[name]))

        return dict(zip(data, thread_map(answer, list(data)), strict=True))

    def prepare(self) -> None:
        """Simulate the linked series, before threads ask for their own forecasts."""
        for group in self.groups:
            if group.linked:
                self._run(group)

    @cached_property
    def baseline(self) -> Paths:
        """The paths before any judgement."""
        found = {name: paths for group in self.groups for name, paths in self._run(group).items()}
        return Paths({name: found[name] for name in self.sampled}, np.full(PATHS, 1 / PATHS))


@dataclass(frozen=True)
class Frames:
    """Equally likely paths of every series, with published values wherever there are any."""

    joint: Joint
    paths: Paths
    units: Mapping[Hashable, Units]

    @cached_property
    def _shown(self) -> dict[Hashable, Shown]:
        return {name: self.joint.shown(name, self.units.get(name)) for name in self.paths.values}

    def _history(self, name: Hashable) -> pd.Series:
        """Return a series' data in its units. A calendar year stands in its last period."""
        given, (history, _, steps, _) = self.joint.history(name), self._shown[name]
        if name not in self.units or not self.units[name].by_year:
            return history
        rows = len(given) + steps[0] - per_year(given.index) * np.arange(len(history), 0, -1)
        return history[rows >= 0].set_axis(given.index[rows[rows >= 0]]).reindex(given.index)

    @cached_property
    def dates(self) -> pd.Index:
        """The dates on which any series is simulated."""
        each = [self.joint.dates(name) for name in self.paths.values]
        if len({index.dtype.kind == "i" for index in each}) > 1:
            raise InputError("Some series are dated and some are not. Date them all.")
        if len({str(index.dtype) for index in each}) > 1:
            each = [calendar.timestamps(index) for index in each]
        return by_calendar(each[0].append(each[1:]).unique().sort_values(), inferred=True)

    def _like_dates(self, index: pd.Index) -> pd.Index:
        return index if index.dtype == self.dates.dtype else calendar.timestamps(index)

    @cached_property
    def published(self) -> pd.DataFrame:
        """The data, up to the last of `dates`."""
        series = [self._history(name) for name in self.paths.values]
        table = pd.concat(
            [x.set_axis(self._like_dates(x.index)) for x in series], axis=1, sort=True
        )
        table.columns = pd.Index(list(self.paths.values), tupleize_cols=False)
        table.attrs = {}
        return table.reindex(by_calendar(table.index.union(self.dates), inferred=True))

    @cached_property
    def values(self) -> Array:
        """The paths (draws, dates, series), NaN where a series has no such period."""
        draws = equally_likely(self.paths.weights, PATHS)
        values = np.tile(self.published.loc[self.dates].to_numpy(), (PATHS, 1, 1))
        for place, (name, shown) in enumerate(self._shown.items()):
            rows = self.dates.get_indexer(self._like_dates(self.joint.dates(name)[shown.steps]))
            values[:, rows, place] = shown.of(self.paths.values[name][draws])
        return values

    def each(self, history: int) -> Iterator[pd.DataFrame]:
        """Yield each path as a table by date, after so many rows of the data."""
        first = self.published.index.get_loc(self.dates[0])
        whole = self.published.iloc[max(first - history, 0) :]
        rows = whole.index.get_indexer(self.dates)
        for path in self.values:
            values = whole.to_numpy(copy=True)
            values[rows] = path
            yield pd.DataFrame(values, whole.index, whole.columns, copy=False)

    def probability(self, event: Callable[[pd.DataFrame], object], history: int) -> float:
        """Return the share of the paths on which an event occurs."""
        verdicts = np.asarray([event(path) for path in self.each(history)])
        if verdicts.dtype != bool or verdicts.ndim != 1:
            raise InputError("event must return one True or False for a path. End it with .any().")
        return float(verdicts.mean())

    def combined(self, function: Callable[[pd.DataFrame], pd.Series]) -> Forecast:
        """Return the forecast of a series that is derived from the others."""
        results = map(function, self.each(len(self.published)))
        first = next(results)
        if not isinstance(first, pd.Series) or first.index.dtype.kind != self.dates.dtype.kind:
            raise InputError(
                "function must return a Series by date, such as p['rate'] - p['prices']."
            )
        rest = (x if x.index.equals(first.index) else x.reindex(first.index) for x in results)
        paths = np.array([x.to_numpy(float) for x in itertools.chain([first], rest)])
        # The forecast starts where the paths say more than the data alone do.
        past = function(self.published.copy()).reindex(first.index)
        known = np.isclose(paths, past.to_numpy(float), 1e-12, 0, equal_nan=True).all(axis=0)
        valued = np.flatnonzero(~np.isnan(paths[0]) & ~known)
        if not len(valued) and len(
            now := np.flatnonzero(first.index.isin(self.dates) & first.notna())
        ):
            valued = now
        rows = np.arange(valued[0], valued[-1] + 1) if len(valued) else valued
        rows = rows[rows < len(first) - self._ends_early(first.index)]
        if not len(rows) or not np.isfinite(paths[:, rows]).all():
            raise InputError("function is NaN or infinite on some paths. Keep it defined for all.")
        past = past.iloc[: rows[0]].rename(first.name)
        with muted():
            history = as_series(past.loc[past.first_valid_index() :]) if past.count() > 1 else None
        return Forecast.from_draws(paths[:, rows], first.index[rows], history)

    def _ends_early(self, index: pd.Index) -> bool:
        """Say whether a result by quarter or year ends in one that the paths do not complete."""
        ours, theirs = calendar.infer(self.published.index), calendar.infer(index)
        if not (ours.unit == theirs.unit == "month" and theirs.step > ours.step):
            return False
        return bool(
            (calendar.months(self.dates[-1:], False)[0] // ours.step + 1) * ours.step % theirs.step
        )
