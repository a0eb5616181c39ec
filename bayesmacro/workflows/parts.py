"""What a pool's members are run with: their predictors, and any nowcast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Values
from bayesmacro.core.series import AnySeriesModel
from bayesmacro.data import predictors
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Led, Rerun
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.laws import Law
from bayesmacro.workflows.joint.spillovers import Signal
from bayesmacro.workflows.members import OTHERS


class Lead(NamedTuple):
    """A nowcast's distributions for the first periods, in the main form, and its weight."""

    laws: Sequence[Law]
    weight: float


class Part(NamedTuple):
    """A member's forecast, the form that it is in, and its weight."""

    prediction: Prediction
    form: str
    weight: float


def with_lead(parts: list[Part], form: str, lead: Lead, rng: np.random.Generator) -> list[Part]:
    """Give the lead its weight. The members in its form carry its values forward."""
    followers = [part for part in parts if part.form == form]
    total = sum(part.weight for part in followers)
    result = [part._replace(weight=part.weight * (1 - lead.weight)) for part in parts]
    for part in followers:
        start = part.prediction.given
        assert isinstance(start, Rerun)
        led = simulation.simulate(Led(lead.laws, start.dynamics), start.state, start.horizon, rng)
        result.append(Part(led, form, lead.weight * part.weight / total))
    return [part for part in result if part.weight > 0]


@dataclass(frozen=True)
class Future:
    """Gives the predictors on each path: the user's, continued, and then the others' signal."""

    table: pd.DataFrame
    signal: Signal | None
    stretch: Array

    @classmethod
    def of(cls, model: AnySeriesModel, signal: Signal | None, stretch: Array) -> "Future":
        """Return that of a model, which may take no signal."""
        table = model.contract.inputs.get("predictors", pd.DataFrame())
        return cls(table, signal if OTHERS in table else None, stretch)

    def __call__(
        self, known: int, dates: pd.Index, paths: int, rng: np.random.Generator
    ) -> dict[str, Values]:
        """Return the future values after `known` periods."""
        if self.signal is None:
            return {}
        # A period's predictor moves the period after it.
        signals = self.stretch[known - 1] * self.signal.later(known, len(dates), paths, rng)
        users = predictors.future(self.table.iloc[:known, :-1], None, dates, paths, rng)
        return {"predictors": np.dstack([users, signals])}
