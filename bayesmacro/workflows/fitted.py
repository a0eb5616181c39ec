"""The procedure behind `forecast` once its posteriors are sampled: what a `Forecast` holds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json, Values
from bayesmacro.core.model import AnyModel
from bayesmacro.core.results.states import state_table
from bayesmacro.data import marks, matching, regressors, revisions, storage, transforms
from bayesmacro.data.units import LEVEL
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import InputError, collected, muted
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.answer import Answer
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.forecast import Forecast, answer_of
from bayesmacro.forecasting.news import Row, impacts, replayed
from bayesmacro.forecasting.predictive import Given, Prediction
from bayesmacro.forecasting.transformed import Bent, Matched, transformed
from bayesmacro.inference.diagnostics import band, evenly
from bayesmacro.lazy import cached_property
from bayesmacro.workflows import members, tracking
from bayesmacro.workflows.joint.spillovers import Signal
from bayesmacro.workflows.members import MAIN, OTHERS, Choice, within
from bayesmacro.workflows.procedure import Procedure, one_step_pits
from bayesmacro.workflows.verdict import Verdict

_DRAWS = 128
_SUMMARY = (0.05, 0.5, 0.95)
_PLAIN = ("horizon", "seasonal", "outcome", "transform", "every")


@dataclass(frozen=True, eq=False)
class Fitted:
    """A procedure with each member's draws. `seeds` are those of the call and of the paths."""

    procedure: Procedure
    draws: Mapping[str, Array]
    seeds: tuple[int, int]
    warnings: list[str]
    _records: dict[Hashable, Backtest] = field(default_factory=dict, init=False, repr=False)

    def unbounded(self, steps: int | None = None) -> Prediction:
        """Simulate the series as it was given, before any bounds, by default to its horizon."""
        return self.procedure.prediction(self.draws, self.seeds[1], steps or self.procedure.horizon)

    def prediction(self, match: Matched | None = None) -> Prediction:
        """Simulate its forecast, after any map that its table calls for."""
        made = self.unbounded()
        return within(made if match is None else transformed(made, match), self.bounds)

    def with_quantiles(self, levels: Sequence[float], wanted: Array) -> Prediction:
        """Simulate its forecast, and move that to have these quantiles (levels, horizon)."""
        law, _, paths, _ = self.unbounded()
        before = np.array([law.quantile(level, paths) for level in levels])
        # A quantile on a bound says nothing of the distribution beyond it.
        bounds = self.bounds or (-np.inf, np.inf)
        after = np.where(np.isin(wanted, bounds), before, wanted)
        rising = (np.diff(after, axis=0) > 0).all(axis=0)
        return self.prediction(Matched(before, np.where(rising, after, before)))

    def answer(self, prediction: Prediction | None = None, dates: pd.Index | None = None) -> Answer:
        """Settle the units of a prediction, by default the procedure's own on its dates."""
        procedure = self.procedure
        dates = procedure.dates if dates is None else dates
        history = procedure.y.copy()
        if self.forms != transforms.AS_GIVEN:
            marks.mark(history, LEVEL)
        is_level = procedure.transform == "none" or transforms.may_be_level(history)
        return Answer.of(dates, prediction or self.prediction(), history, is_level)

    def forecast(self, answer: Answer | None = None) -> Forecast:
        """Return the forecast, with a saved answer or else a new one."""
        return Forecast(answer or self.answer(), self, self.warnings)

    def reopened(self, description: Mapping[str, Json], arrays: Mapping[str, Array]) -> Forecast:
        """Return the forecast in a file.

        Format 2 has no answer, so its draws are simulated. A series of a table then takes the
        quantiles of its saved summary or paths.
        """
        if "answer" in description:
            return self.forecast(Answer.decoded(description["answer"], arrays, self.conditioned))
        if "summary" in description:
            wanted = np.array([description["summary"][name] for name in ("5%", "50%", "95%")])
        elif "driven_picks" in arrays:
            wanted = np.quantile(self._saved_paths(arrays), _SUMMARY, axis=0)
        else:
            return self.forecast()
        return self.forecast(self.answer(self.with_quantiles(_SUMMARY, wanted)))

    def _saved_paths(self, arrays: Mapping[str, Array]) -> Array:
        """Return a table's series' paths from format 2, which has each in its member's form."""
        values = arrays["driven_values"][arrays["driven_picks"].argsort()]
        edges = np.round(self.weights.cumsum() * len(values)).astype(int)[:-1]
        parts = []
        for member, part in zip(self.procedure.pool.values(), np.split(values, edges), strict=True):
            moves = part if member.form == "none" else part.cumsum(axis=1)
            parts.append(transforms.UNITS[member.form].level(moves, self.procedure.y.iloc[-1]))
        return np.vstack(parts)

    def conditioned(self, given: Given, rng: np.random.Generator) -> tuple[Array, Array]:
        """Condition a saved forecast, which is simulated only for this."""
        conditioner = self.prediction().given
        assert conditioner is not None
        return conditioner(given, rng)

    @property
    def forms(self) -> tuple[str, ...]:
        """The forms in which the series is modelled."""
        return self.procedure.choice().forms

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The range that the series is kept in, as given or as inferred."""
        return self.procedure.bounds_under(self.procedure.choice())

    @property
    def bends(self) -> dict[str, Bent]:
        """What keeps each form from reaching zero, or from exploding, if anything does."""
        found = {form: self.procedure.choice().bend(form, self.procedure.y) for form in self.forms}
        return {form: bend for form, bend in found.items() if bend is not None}

    @property
    def models(self) -> dict[str, AnyModel]:
        """The members of the pool, by name."""
        return {name: member.model for name, member in self.procedure.pool.items()}

    @property
    def weights(self) -> pd.Series:
        """Their shares."""
        return members.weights(self.procedure.pool)

    @property
    def drivers(self) -> pd.Series:
        """How far each other series of a table moves the first period's centre."""
        signal = self.procedure.signal
        if signal is None:
            return pd.Series(dtype=float, name="effect")
        response = 0.0
        for name, member in self.procedure.pool.items():
            draws = member.model.contract.space.named(self.draws[name])
            response += member.weight * np.mean(draws.get(f"mean_{OTHERS}", 0))
        return self._as_drivers(response * signal.drivers)

    def _as_drivers(self, moves: pd.Series) -> pd.Series:
        """Put moves of the main form in the units of the series, with the largest first."""
        effects = moves * self.procedure.jacobian("none")[-1]
        return effects.sort_values(key=abs, ascending=False).rename("effect")

    def record(self, conversion: Conversion | None) -> Backtest:
        """Score the forecasts of the past, each after this conversion."""
        if conversion is not None and conversion.target == conversion.basis.units:
            conversion = None
        key = conversion and (conversion.target, conversion.basis.levels.tobytes())
        if key not in self._records:
            self._records[key] = record = self._backtest(conversion)
            if conversion is not None:
                record.units = conversion.target.label(self.procedure.y.index)
        return self._records[key]

    def _backtest(self, conversion: Conversion | None) -> Backtest:
        return tracking.Backtester(self.procedure, self.seeds[1]).record(conversion=conversion)

    @cached_property
    def verdict(self) -> Verdict:
        """The record beside a benchmark's."""
        return tracking.verdict(self.procedure, self.seeds[1])

    def states(self, level: float) -> pd.DataFrame:
        """Estimate the main member's states, with each period's PIT."""
        contract = self.procedure.pool[MAIN].model.contract
        theta = evenly(self.draws[MAIN], _DRAWS)
        table = state_table(contract, lambda function: band(function(theta), level))
        return table.assign(pit=one_step_pits(contract, theta, _DRAWS))

    def updated(self, y: Values | None, others: Values | None) -> Forecast:
        """Forecast again, with new values of the series and of any predictors."""
        old = self.procedure
        if old.signal is not None:
            raise InputError("Other series informed this forecast. Update the whole table's.")
        with collected(emit=True) as notes:
            procedure = revised(old, revisions.merged(old.y, y), others)
        return sampled(procedure, self.seeds[0], notes).forecast()

    def on(self, y: pd.Series, signal: Signal | None = None) -> Answer:
        """Return what these posteriors forecast from other values of the same periods."""
        old = self.procedure
        y = y.copy()
        if self.forms != transforms.AS_GIVEN:
            marks.inherit(y, old.y)
        procedure = replace(old, y=y, signal=signal, settled=old.choice())
        return Fitted(procedure, self.draws, self.seeds, []).answer()

    def news(self, later: Forecast, earlier: Forecast, period: str) -> list[Row]:
        """Return the impact of each release and revision on a period, between two baselines."""
        if self.procedure.signal is not None:
            raise InputError("Other series informed this forecast. Ask the whole table for news.")
        now, before = answer_of(later), answer_of(earlier)
        done = replayed({0: now}, {0: before}, lambda data: {0: self.on(data[0])})
        return impacts(done, 0, now, later.periods.index(period))

    def contents(self) -> storage.Contents:
        """Describe the data, the arguments and the draws in JSON values and arrays."""
        procedure = self.procedure
        signal = procedure.signal
        arrays = {f"draws{number}": x for number, x in enumerate(self.draws.values())}
        inputs = {"y": procedure.y}
        if procedure.predictors is not None:
            with muted():
                inputs["predictors"] = regressors.matched(procedure.predictors, procedure.y, True)
        if procedure.vintages is not None:
            inputs["vintages"] = procedure.vintages.table
        if signal is not None:
            inputs["drivers"] = signal.drivers
            arrays |= {
                "ahead": signal.ahead,
                "corrections": signal.corrections,
                "nowcasts": signal.nowcasts,
                "outlook": signal.levels,
                "trust": signal.trust,
            }
        description = {
            "kind": "forecast",
            "inputs": {name: storage.encode(table, name, arrays) for name, table in inputs.items()},
            "settings": {name: getattr(procedure, name) for name in _PLAIN},
            "start": None
            if procedure.start is None
            else matching.plain(procedure.y.index, procedure.start),
            "bounds": procedure.bounds,
            "vintages_scale": procedure.vintages and procedure.vintages.scale,
            "choice": procedure.choice()._asdict(),
            "members": list(self.draws),
            "seeds": self.seeds,
            "warnings": self.warnings,
        }
        return storage.Contents(description, arrays)


def restored(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> Fitted:
    """Invert `Fitted.contents`."""
    inputs = {name: storage.decode(table, arrays) for name, table in description["inputs"].items()}
    vintages = signal = None
    if "vintages" in inputs:
        with muted():
            vintages = Vintages(inputs["vintages"], inputs["y"].name)
        vintages.scale = description["vintages_scale"]
    if "drivers" in inputs:
        # Format 2 had no error correction, and no outlook.
        nothing = np.zeros_like(arrays["ahead"])
        corrections, levels = (arrays.get(name, nothing) for name in ("corrections", "outlook"))
        trust = arrays.get("trust", nothing[:, 0])
        signal = Signal(
            arrays["ahead"], corrections, arrays["nowcasts"], inputs["drivers"], levels, trust
        )
    choice = description["choice"]
    inferred = choice.get("bounds")
    procedure = Procedure(
        inputs["y"],
        start=description["start"],
        predictors=inputs.get("predictors"),
        vintages=vintages,
        bounds=description["bounds"] and tuple(description["bounds"]),
        signal=signal,
        settled=Choice(
            **{**choice, "forms": tuple(choice["forms"]), "bounds": inferred and tuple(inferred)}
        ),
        **description["settings"],
    )
    draws = {name: arrays[f"draws{n}"] for n, name in enumerate(description["members"])}
    return Fitted(procedure, draws, tuple(description["seeds"]), description["warnings"])


def sampled(procedure: Procedure, seed: int | np.random.Generator, notes: list[str]) -> Fitted:
    """Sample a procedure's posteriors, after the warnings in `notes`."""
    rng = checks.generator(seed)
    of_paths = int(rng.integers(2**31))
    with collected(emit=True) as more:
        pool = procedure.members()
        draws = procedure.draws(pool, rng)
    seeds = seed if isinstance(seed, int) else of_paths, of_paths
    return Fitted(procedure, draws, seeds, list(dict.fromkeys(notes + more)))


def revised(old: Procedure, y: pd.Series, new_predictors: Values | None) -> Procedure:
    """Return a procedure for a longer or revised series, with any new values of its predictors."""
    if old.predictors is None and new_predictors is not None:
        raise InputError("This forecast has no predictors. Call bm.forecast to add some.")
    table = old.predictors
    if new_predictors is not None:
        with muted():
            earlier = regressors.matched(old.predictors, old.y, True)
        table = revisions.beside(earlier, new_predictors, y, "predictors")
    fresh = replace(old, predictors=table, signal=None, settled=None)
    return fresh.on(y, old.transform, old.bounds)
