"""A forecast's numbers: as they were made, the judgement on them, and the units that are shown."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json
from bayesmacro.data import marks, storage
from bayesmacro.data.units import LEVEL, Units
from bayesmacro.forecasting import scenarios, tabulated
from bayesmacro.forecasting.conversion import Basis, Conversion
from bayesmacro.forecasting.dynamics import stated
from bayesmacro.forecasting.predictive import Conditioner, Given, Prediction
from bayesmacro.forecasting.scenarios import Judgement
from bayesmacro.forecasting.weighted import weighted_paths


@dataclass(frozen=True)
class Answer:
    """A `basis`, shown in the units `target` if there are any.

    In a scenario the basis has the prediction after the `judgements`, and `baseline` is that
    before.
    """

    basis: Basis
    target: Units | None = None
    baseline: Prediction | None = None
    judgements: tuple[Judgement, ...] = ()

    @classmethod
    def of(
        cls, index: pd.Index, prediction: Prediction, history: pd.Series, is_level: bool = False
    ) -> "Answer":
        """Read the units from the history. If it states none, `is_level` says that it is one."""
        history = history.copy()
        mark = marks.read(history)
        if isinstance(index, pd.DatetimeIndex):
            # Dates past 2262 need a coarser resolution than nanoseconds.
            history.index = history.index.as_unit(index.unit)
        marks.mark(history, *mark)
        mark = marks.Mark(LEVEL) if is_level and mark.units is None else mark
        return cls(Basis.of(index, prediction, history, mark))

    @property
    def conversion(self) -> Conversion | None:
        """How the basis is put in the target's units."""
        return None if self.target is None else Conversion(self.basis, self.target)

    def prediction(self) -> Prediction:
        """Return the prediction in the units that are shown."""
        conversion = self.conversion
        shown = self.basis.prediction if conversion is None else conversion.prediction()
        # A change of units and back leaves rounding errors, by which zero would count as a fall.
        for judgement in self.judgements:
            if judgement.units == self.target and (outcomes := judgement.outcomes) is not None:
                for paths in (shown.paths, weighted_paths(shown).values):
                    np.copyto(paths, outcomes, where=np.isclose(paths, outcomes, 1e-9, 1e-9))
        return shown

    def without_judgement(self) -> "Answer":
        """Return the baseline's answer, in the same units."""
        if self.baseline is None:
            return self
        return Answer(replace(self.basis, prediction=self.baseline), self.target)

    def replaced(self, prediction: Prediction) -> "Answer":
        """Return a scenario that has this prediction for its basis."""
        baseline = self.basis.prediction if self.baseline is None else self.baseline
        return replace(self, basis=replace(self.basis, prediction=prediction), baseline=baseline)

    def judged(self, judgement: Judgement) -> "Answer":
        """Return the scenario after one more judgement."""
        before = self.basis.prediction
        if judgement.outcomes is not None:
            rng = np.random.default_rng(judgement.seed)
            after = scenarios.conditioned(before, self._given(judgement), rng)
        else:
            units = judgement.units or self.basis.units
            after = scenarios.tilted(before, judgement.table, Conversion(self.basis, units))
        return replace(self.replaced(after), judgements=(*self.judgements, judgement))

    def _given(self, judgement: Judgement) -> Given:
        """Return a judgement's outcomes as rules for the basis."""
        assert judgement.outcomes is not None
        conversion = Conversion(self.basis, judgement.units or self.basis.units)
        return conversion.undone(stated(judgement.outcomes))

    def encoded(self, arrays: dict[str, Array]) -> dict[str, Json]:
        """Describe the answer in JSON values, adding its numbers to `arrays`."""
        basis = self.basis
        arrays["answer_levels"] = basis.levels
        judgements = [one.encoded(f"judgement{n}", arrays) for n, one in enumerate(self.judgements)]
        return {
            "dates": storage.encode(pd.DataFrame(index=basis.index), "answer_dates", arrays),
            "history": storage.encode(basis.history, "answer_history", arrays),
            "units": dataclasses.asdict(basis.units),
            "anchored": basis.anchored,
            "target": self.target and dataclasses.asdict(self.target),
            "prediction": tabulated.encode(basis.prediction, "answer", arrays),
            "baseline": self.baseline and tabulated.encode(self.baseline, "baseline", arrays),
            "judgements": judgements,
        }

    @classmethod
    def decoded(
        cls, saved: Mapping[str, Json], arrays: Mapping[str, Array], given: Conditioner | None
    ) -> "Answer":
        """Invert `encoded`. Any `given` conditions the forecast before its judgement."""
        prediction = tabulated.decode(saved["prediction"], arrays)
        basis = Basis(
            storage.decode(saved["dates"], arrays).index,
            prediction._replace(given=given),
            storage.decode(saved["history"], arrays),
            Units(**saved["units"]),
            arrays["answer_levels"],
            saved["anchored"],
        )
        answer = cls(basis, saved["target"] and Units(**saved["target"]))
        if saved["baseline"] is None:
            return answer
        baseline = tabulated.decode(saved["baseline"], arrays)._replace(given=given)
        judgements = tuple(Judgement.decoded(one, arrays) for one in saved["judgements"])
        if given and judgements and all(one.outcomes is not None for one in judgements):
            rules = {step: rule for one in judgements for step, rule in answer._given(one).items()}
            prediction = prediction._replace(given=scenarios.further(given, rules))
        return cls(replace(basis, prediction=prediction), answer.target, baseline, judgements)
