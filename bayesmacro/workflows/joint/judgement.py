"""A user's conditions and views on a table's series, and the paths that meet them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json, Values
from bayesmacro.data import wording
from bayesmacro.data.regressors import joined
from bayesmacro.data.units import Units
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting import projection, scenarios
from bayesmacro.forecasting.scenarios import Judgement
from bayesmacro.workflows.joint.table import Joint, Paths, Shown
from bayesmacro.workflows.procedure import PATHS

_UNLIKELY = 0.01
# Stands for an open end while the dates are matched, which takes only finite numbers.
_OPEN = 1e300
_ENDS = ["low", "high"]
_MOST_CORRECTIONS = 30

#: One call of `condition` or `tilt`, by series. A condition's table has the columns `_ENDS`.
Call = dict[Hashable, Judgement]
#: The ranges (periods, 2) that are given, NaN where none is, by series and the units they are in.
Ranges = dict[tuple[Hashable, Units | None], Array]


class Scenario(NamedTuple):
    """The paths after some calls, with their warnings and the conditions' plausibility."""

    paths: Paths
    calls: tuple[Call, ...] = ()
    notes: tuple[str, ...] = ()
    plausibility: float | None = None


def is_condition(call: Call) -> bool:
    """Say whether a call gave values or ranges, and no views."""
    return all(list(judgement.table) == _ENDS for judgement in call.values())


def _by_series(values: object, joint: Joint, name: str) -> dict[Hashable, Values]:
    """Check that an argument is keyed by series of the table."""
    if values is None:
        return {}
    if not isinstance(values, Mapping | pd.DataFrame):
        raise InputError(f"{name} goes by series and date, as in {{'rate': {{'2026Q1': 5.0}}}}.")
    return {checks.choice(f"series in {name}", key, joint.sampled): x for key, x in values.items()}


def conditions(values: object, joint: Joint, units: Mapping[Hashable, Units], seed: int) -> Call:
    """Read the argument of `condition`, in which each series has any `units`."""
    call = {}
    for name, given in _by_series(values, joint, "values").items():
        shown = joint.shown(name, units.get(name))
        dates = shown.dates
        sides = [given, given]
        if isinstance(given, Mapping):
            sides = [{date: _end(x, side) for date, x in given.items()} for side in (0, 1)]
        elif not isinstance(given, pd.Series) and np.ndim(given) == 1:
            # A list follows the series' own forecast, which may be the shorter.
            spare = np.full(len(joint.dates(name)) - joint.sampled[name].procedure.horizon, np.nan)
            sides = [
                np.append(given, spare) if np.size(given) + len(spare) == len(dates) else given
            ] * 2
        ends = np.column_stack(
            [scenarios.judgements(x, shown.history.index, dates, str(name)) for x in sides]
        )
        if (ends[:, 0] > ends[:, 1]).any():
            raise InputError(
                f"A range of {name} has its upper end first. Give the lower one first."
            )
        if not np.isnan(ends).all():
            ends = np.where(np.abs(ends) >= _OPEN, np.copysign(np.inf, ends), ends)
            call[name] = Judgement(pd.DataFrame(ends, dates, _ENDS), units.get(name), seed)
    if not call:
        raise InputError("values holds no outcome. Pass some, as in {'rate': {'2026Q1': 5.0}}.")
    return call


def _end(value: object, side: int) -> object:
    if not isinstance(value, tuple | list):
        return value
    if len(value) != 2:
        raise InputError(f"A range is a pair, such as (4, 5) or (None, 0), not {value!r}.")
    end = value[side]
    return (2 * side - 1) * _OPEN if end is None or end == (2 * side - 1) * np.inf else end


def views(
    mean: object, quantiles: object, negative: object, joint: Joint, units: Mapping[Hashable, Units]
) -> Call:
    """Read the arguments of `tilt`, in which each series has any `units`."""
    named = {"mean": mean, "quantiles": quantiles, "probability_negative": negative}
    kinds = [_by_series(values, joint, name) for name, values in named.items()]
    call = {}
    for name in dict.fromkeys(name for kind in kinds for name in kind):
        shown = joint.shown(name, units.get(name))
        means, levels, falls = (kind.get(name) for kind in kinds)
        table = scenarios.views(means, levels, falls, shown.history.index, shown.dates)
        call[name] = Judgement(table, units.get(name))
    if not call:
        raise InputError("tilt needs a view, such as mean={'gdp': {'2026Q1': 0.2}}.")
    return call


def still_ahead(call: Call, joint: Joint) -> Call:
    """Put a call on a later table's dates, and warn of what it loses."""
    later = {}
    for name, (table, units, seed) in call.items():
        dates = joint.shown(name, units).dates if name in joint.sampled else table.index[:0]
        if (ahead := scenarios.still_ahead(table, dates, f"{name} in ")).notna().any(axis=None):
            later[name] = Judgement(ahead, units, seed)
    return later


def ranges(calls: Sequence[Call]) -> Ranges:
    """Gather what some calls give. A later value replaces an earlier one in the same units."""
    found: Ranges = {}
    for call in filter(is_condition, calls):
        for name, (table, units, _) in call.items():
            ends = table.to_numpy()
            found[name, units] = np.where(np.isnan(ends), found.get((name, units), ends), ends)
    return found


def in_words(calls: Sequence[Call], joint: Joint) -> dict[Hashable, str]:
    """Describe what is given for each series, such as "5 in 2026Q1"."""
    found: dict[Hashable, list[str]] = {}
    for (name, units), ends in ranges(calls).items():
        shown = joint.shown(name, units)
        periods = wording.names(joined(shown.history.index, shown.dates), shown.dates)
        label = "" if units is None else f" ({units.label(joint.history(name).index)})"
        for period, (low, high) in zip(periods, ends, strict=True):
            if np.isfinite(low) and np.isfinite(high):
                text = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            elif np.isfinite(low) or np.isfinite(high):
                text = f"at least {low:g}" if np.isfinite(low) else f"at most {high:g}"
            else:
                continue
            found.setdefault(name, []).append(f"{text} in {period}{label}")
    return {name: ", ".join(parts) for name, parts in found.items()}


def odds(share: float) -> str:
    """Write a share of the baseline's paths as odds."""
    return f"about 1 in {float(f'{1 / share:.2g}'):,.0f}" if share else f"less than 1 in {PATHS:,}"


def judged(joint: Joint, before: Scenario, call: Call) -> Scenario:
    """Return the scenario after one more call. The caller adds any warnings to its notes."""
    calls = (*before.calls, call)
    if not is_condition(call):
        return before._replace(paths=_tilted(joint, before.paths, call), calls=calls)
    if not all(map(is_condition, before.calls)):
        raise InputError("Only a model's own forecasts can be conditioned. Do that before tilt.")
    given = ranges(calls)
    shown = {key: joint.shown(*key) for key in given}
    usual = np.hstack([shown[key].of(joint.baseline.values[key[0]]) for key in given])
    ends = np.vstack(list(given.values()))
    stated = ~np.isnan(ends[:, 0])
    if np.isnan(usual[0, stated]).any():
        raise InputError("A given rate has no forecast, since an earlier level is missing.")
    paths = _conditioned(joint, given, shown, np.random.default_rng(next(iter(call.values())).seed))
    share = projection.plausibility(usual[:, stated], ends[stated])
    if share < _UNLIKELY:
        warn(
            DataWarning(
                f"This scenario is very unlikely under the model: {odds(share)} simulated futures "
                "is as unusual, so the other series' response is an extrapolation."
            )
        )
    return Scenario(paths, calls, (), share)


def _tilted(joint: Joint, paths: Paths, call: Call) -> Paths:
    """Reweight whole paths as little as possible, so that they meet views on several series."""
    gaps = [
        scenarios.gaps_from(table, joint.shown(name, units).of(paths.values[name]))
        for name, (table, units, _) in call.items()
    ]
    log_weights = scenarios.least_entropy(np.hstack(gaps), np.log(paths.weights))
    weights = scenarios.checked_weights(log_weights, scenarios.NEARER_VIEW)
    kept = weights > 0
    return Paths({name: values[kept] for name, values in paths.values.items()}, weights[kept])


def _conditioned(
    joint: Joint,
    given: Ranges,
    shown: Mapping[tuple[Hashable, Units | None], Shown],
    rng: np.random.Generator,
) -> Paths:
    """Move the baseline's paths into some ranges, and check that they got there."""
    for (name, units), ends in given.items():
        if units is None:
            _require_possible(joint, name, ends)
    paths = {}
    if joint.shocks:
        if any(units or np.nanmax(np.ptp(ends, axis=1)) for (_, units), ends in given.items()):
            raise InputError("With shocks=, give exact values in the table's own units.")
        paths = joint.delivered({name: ends[:, 0] for (name, _), ends in given.items()})
    for names in () if joint.shocks else joint.linked_sets():
        if wanted := {key: ends for key, ends in given.items() if key[0] in names}:
            paths |= _Projection(joint, names, wanted, shown).paths(rng)
    paths = {n: paths[n] if n in paths else x.copy() for n, x in joint.baseline.values.items()}
    joint.reconcile(paths)
    for (name, units), ends in given.items():
        values = shown[name, units].of(paths[name])
        met = np.clip(values, *np.where(np.isnan(ends), [-np.inf, np.inf], ends).T)
        if not np.allclose(met, values, 1e-6, 1e-6, equal_nan=True):
            identities = "".join(f", or {identity}" for identity in joint.identities)
            raise InputError(
                f"The values of {name} contradict its bounds, another condition{identities}. "
                "Leave some of them free."
            )
        if units is None:
            paths[name] = met
    return Paths(paths, joint.baseline.weights)


def _require_possible(joint: Joint, name: Hashable, ends: Array) -> None:
    lower, upper = joint.sampled[name].bounds or (-np.inf, np.inf)
    if (ends[:, 0] > upper).any() or (ends[:, 1] < lower).any():
        raise InputError(
            f"A value of {name} is outside its bounds, {lower:g} to {upper:g}. Check its units, or "
            "forecast it with other bounds=."
        )
    scenarios.require_same_units(joint.baseline.values[name], ends, f"A value of {name}")


class _Projection:
    """Conditions some linked series. Their state is their paths side by side, some in logs."""

    def __init__(
        self,
        joint: Joint,
        names: Sequence[Hashable],
        given: Ranges,
        shown: Mapping[tuple[Hashable, Units | None], Shown],
    ) -> None:
        self._joint = joint
        self._names = names
        self._given = given
        self._shown = shown
        # An identity is linear in the levels, so its series stay in those.
        summed = {name for identity in joint.identities for name in identity.coefficients}
        to_zero = {name for (name, units), x in given.items() if not units and (x[:, 1] <= 0).any()}
        modelled = {name for name in names if joint.sampled[name].forms[0].startswith("log")}
        self._in_logs = modelled - summed - to_zero
        # A rate whose baseline bends away from zero does so in a scenario too.
        self._bends = {
            name: bend
            for name in set(names) - modelled - summed - to_zero
            if (bend := joint.sampled[name].bends.get(joint.sampled[name].forms[0]))
            and joint.baseline.values[name].min() > 0
        }

    def paths(self, rng: np.random.Generator) -> dict[Hashable, Array]:
        """Return the series' paths under the conditions."""
        joint = self._joint
        state = np.hstack([self._scaled(joint.baseline.values[n], n, None) for n in self._names])
        ends = np.vstack([self._scaled(x, *key, is_end=True) for key, x in self._given.items()])
        stated = ~np.isnan(ends[:, 0])
        cells = self._cells(state)[:, stated]
        periods = np.concatenate([joint.rows(name) for name in self._names])
        moved, targets = projection.conditioned(state, periods, cells, ends[stated], rng)
        # A rate is not quite linear in the state, so what it still misses is put right.
        response = None
        for _ in range(_MOST_CORRECTIONS):
            misses = targets - self._cells(moved)[:, stated]
            if np.abs(misses).max() <= 1e-11 * (1 + np.abs(targets).max()):
                break
            response = projection.slopes(state, cells) if response is None else response
            moved = moved + misses @ response
        return {name: joint.bounded(name, x) for name, x in self._levels(moved).items()}

    def _scaled(
        self, values: Array, name: Hashable, units: Units | None, is_end: bool = False
    ) -> Array:
        """Put a series' values on the scale on which they are nearest to linear."""
        if units is None and name in self._bends:
            straight, _ = self._bends[name].inverse(values)
            return np.where(values <= 0, -np.inf, straight)
        if units is not None and units.relative:
            values = 1 + values / units.scale
        elif units is not None or name not in self._in_logs:
            return values
        # A member in differences can take a few paths to zero.
        lowest = 0 if is_end else 1e-3 if units else self._joint.history(name).min() / 10
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, lowest))

    def _levels(self, state: Array) -> dict[Hashable, Array]:
        edges = np.cumsum([len(self._joint.rows(name)) for name in self._names])[:-1]
        parts = dict(zip(self._names, np.split(state, edges, axis=1), strict=True))
        parts |= {name: np.exp(parts[name].clip(max=600)) for name in self._in_logs}
        return parts | {name: bend(parts[name]) for name, bend in self._bends.items()}

    def _cells(self, state: Array) -> Array:
        """Return the quantities that the conditions are about, (paths, all of their periods)."""
        levels = self._levels(state)
        shown = ((self._shown[key].of(levels[key[0]]), key) for key in self._given)
        return np.hstack([self._scaled(x, *key, is_end=key[1] is None) for x, key in shown])


def encoded(scenario: Scenario, arrays: dict[str, Array]) -> dict[str, Json]:
    """Describe a scenario in JSON values, adding its numbers to `arrays`."""
    calls = [
        [
            [name, one.encoded(f"call{number}_{place}", arrays)]
            for place, (name, one) in enumerate(call.items())
        ]
        for number, call in enumerate(scenario.calls)
    ]
    return {
        **scenario._asdict(),
        "paths": scenario.paths.encoded("scenario", arrays),
        "calls": calls,
    }


def decoded(saved: Mapping[str, Json], arrays: Mapping[str, Array]) -> Scenario:
    """Invert `encoded`."""
    calls = tuple({n: Judgement.decoded(one, arrays) for n, one in call} for call in saved["calls"])
    return Scenario(
        Paths.decoded(saved["paths"], arrays), calls, tuple(saved["notes"]), saved["plausibility"]
    )
