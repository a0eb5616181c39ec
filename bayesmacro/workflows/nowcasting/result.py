"""What `nowcast` returns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import lazy
from bayesmacro.aliases import Array, Json, Values
from bayesmacro.core.model import AnyModel
from bayesmacro.data import revisions, storage
from bayesmacro.data.transforms import UNITS
from bayesmacro.errors import InputError, collected, muted
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.answer import Answer
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.forecast import Forecast, answer_of
from bayesmacro.forecasting.news import Row
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.lazy import cached_property
from bayesmacro.models import Bridge
from bayesmacro.workflows import tracking
from bayesmacro.workflows.fitted import Fitted, restored, revised, sampled
from bayesmacro.workflows.nowcasting import news, record
from bayesmacro.workflows.nowcasting.sources import Sources, to_last_value
from bayesmacro.workflows.procedure import NowcastStart, Procedure
from bayesmacro.workflows.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedNowcast(Fitted):
    """A fitted procedure, whose first periods are led by a bridge equation on some indicators."""

    sources: Sources
    model: Bridge

    @classmethod
    def of(cls, fitted: Fitted, sources: Sources, model: Bridge) -> "FittedNowcast":
        """Add a bridge equation to a fitted procedure."""
        parts = fitted.procedure, fitted.draws, fitted.seeds, fitted.warnings
        return cls(*parts, sources=sources, model=model)

    def unbounded(self, steps: int | None = None) -> Prediction:
        """Simulate the series as it was given, before any bounds, by default to its horizon."""
        equation = self.model.equation
        lead = NowcastStart(equation.laws(*equation.posterior[:2]), equation.weight)
        return self.procedure.prediction(
            self.draws, self.seeds[1], steps or self.procedure.horizon, lead
        )

    def forecast(self, answer: Answer | None = None) -> "Nowcast":
        """Return the nowcast, with a saved answer or else a new one."""
        return Nowcast(answer or self.answer(), self, self.warnings)

    @property
    def models(self) -> dict[str, AnyModel]:
        """The bridge equation, and the members of the pool."""
        return {record.BRIDGE: self.model, **super().models}

    @property
    def weights(self) -> pd.Series:
        """Their shares."""
        share = self.model.equation.weight
        return pd.Series({record.BRIDGE: share, **(super().weights * (1 - share))}, name="weight")

    @property
    def drivers(self) -> pd.Series:
        """How far each indicator moves the first period's centre from its trend."""
        equation = self.model.equation
        return self._as_drivers(equation.effects * equation.weight)

    def _backtest(self, conversion: Conversion | None) -> Backtest:
        return record.of(self.procedure, self.sources, self.seeds[1], conversion)

    @cached_property
    def verdict(self) -> Verdict:
        """The record at today's stage, on today's data, beside a benchmark's."""
        sources = self.sources._replace(vintages={}, target_vintages=None, outcome=None)
        with muted():
            replayed = record.of(self.procedure, sources, self.seeds[1])
        verdict = tracking.beside_benchmark(self.procedure, replayed)
        _, (name, theirs) = verdict.records.items()
        return Verdict({"bm.nowcast": replayed, name: theirs}, verdict.span, verdict.period)

    def updated(self, y: Values | None, others: Values | None) -> "Nowcast":
        """Nowcast again, with new values of the target or of some indicators."""
        old = self.procedure
        if old.signal is not None:
            raise InputError("Other series informed this nowcast. Update the whole table's.")
        with collected(emit=True) as notes:
            whole = old.y if y is None else to_last_value(revisions.merged(old.y, y))
            procedure = revised(old, whole, None)
            sources = self.sources.updated(others, old.y.name)
        return run(procedure, sources, self.seeds[0], notes)

    def news(self, later: Forecast, earlier: Forecast, period: str) -> list[Row]:
        """Return the impact of each release and revision on a period, between two baselines."""
        if not isinstance(earlier, Nowcast):
            raise InputError("A nowcast's news is since another nowcast. Pass the earlier one.")
        basis, before = answer_of(later).basis, answer_of(earlier).basis
        expected = pd.Series(before.prediction.law.mean(), before.index)
        target = news.Target(
            basis.history,
            before.history,
            pd.concat([before.history, expected]),
            UNITS[self.forms[0]],
            basis.prediction.law.mean()[0],
            Conversion(basis, answer_of(later).target or basis.units),
            later.periods.index(period),
        )
        return news.explained(self.model, earlier.model, target)

    def contents(self) -> storage.Contents:
        """Describe the data, the indicators and the draws in JSON values and arrays."""
        saved = super().contents()
        sources = self.sources.encoded(saved.arrays)
        saved.description.update(kind="nowcast", sources=sources, forms=dict(self.model.transforms))
        return saved


class Nowcast(Forecast):
    """A `Forecast` whose first periods come from indicators, as `nowcast` returns.

    With the indicators' vintages, its `record` has a nowcast at the end of each month of every
    period, and of the month after. The record's `summary` is then by `stage`, and
    ``record.stage(2)`` is one stage's. Otherwise it replays today's ragged edge on today's revised
    data, and says so.

    Examples
    --------
    >>> data = bm.datasets.us_indicators("2016-06-29")
    >>> nowcast = bm.nowcast(data["GDPC1"].dropna(), data[["INDPRO", "PAYEMS"]])
    >>> nowcast.to("annualised").latest.to_dict()
    {'INDPRO': '2016-05', 'PAYEMS': '2016-05'}
    """

    _fitted: FittedNowcast

    @property
    def model(self) -> Bridge:
        """The equation behind it, to fit, to sample or to take into PyMC."""
        return self._fitted.model

    @property
    def title(self) -> str:
        """What is nowcast, as a heading."""
        return super().title.replace("Forecast", "Nowcast", 1)

    @property
    def latest(self) -> pd.Series:
        """The last month that each indicator covers, such as "2026-01"."""
        ends = {
            name: indicator.ends[-1] - 1
            for name, indicator in self.model.equation.panel.indicators.items()
        }
        return pd.Series(
            {n: str(np.datetime64(int(x), "M")) for n, x in ends.items()}, name="latest"
        )

    def _heading(self) -> list[str]:
        latest = self.latest
        moves = ", ".join(f"{name} {x:+.2g}" for name, x in self.drivers.head(3).items())
        return [
            *super()._heading(),
            f"From {len(latest)} indicators to {latest.max()}, which have "
            f"{self.weights.iloc[0]:.0%} of the weight",
            f"Moved most by {moves}",
        ]

    def plot_news(self, *earlier: "Nowcast") -> "Figure":
        """Draw the nowcast and its bands from these earlier ones on, with each release's impact."""
        return lazy.plots().news([*earlier, self])

    def update(  # type: ignore[override]
        self, y: Values | None = None, indicators: Values | Mapping[Hashable, Values] | None = None
    ) -> "Nowcast":
        """Nowcast again, with new or revised data and the same arguments.

        Parameters
        ----------
        y : Series, array_like or float, optional
            New values of the target.
        indicators : DataFrame, or dict or list of Series, optional
            New or revised values of some of the indicators, dated as before.

        Returns
        -------
        Forecast
            What `nowcast` gives for all the data, in this one's units and with its judgement on
            later dates. This one is unchanged.
        """
        return self._carried_to(self._fitted.updated(y, indicators))


def bridge_for(procedure: Procedure, sources: Sources) -> Bridge:
    """Return the bridge equation of a series in its main form."""
    choice = procedure.choice()
    target = choice.series(procedure.y, choice.forms[0])
    return Bridge(target, sources.indicators, procedure.horizon, transform=sources.transform)


def run(
    procedure: Procedure, sources: Sources, seed: int | np.random.Generator, notes: list[str]
) -> Nowcast:
    """Make a nowcast, after the warnings in `notes`."""
    with collected(emit=True) as more:
        model = bridge_for(procedure, sources)
    return FittedNowcast.of(sampled(procedure, seed, notes + more), sources, model).forecast()


def restored_fit(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> Fitted:
    """Return what a file holds of a forecast's procedure, or of a nowcast's."""
    fitted = restored(description, arrays)
    if description["kind"] != "nowcast":
        return fitted
    sources = Sources.decoded(description["sources"], arrays)
    with muted():
        model = bridge_for(fitted.procedure, sources._replace(transform=description["forms"]))
    if "answer" not in description:
        # Format 2 is simulated again, and its nowcasts always came from the regression.
        model.equation.relation = None
    return FittedNowcast.of(fitted, sources, model)
