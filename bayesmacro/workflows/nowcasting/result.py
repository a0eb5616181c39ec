"""What `nowcast` returns."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks, drawing
from bayesmacro.aliases import FilePath, Values
from bayesmacro.core.storage import netcdf
from bayesmacro.data import indicators as inputs
from bayesmacro.data import revisions
from bayesmacro.data.transforms import UNITS
from bayesmacro.errors import InputError, collected, muted
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.lazy import cached_property
from bayesmacro.models import Bridge
from bayesmacro.models.bridge.equation import LAGS
from bayesmacro.workflows import saving, tracking
from bayesmacro.workflows.members import Member
from bayesmacro.workflows.nowcasting import news, record
from bayesmacro.workflows.nowcasting.sources import Sources, to_last_value
from bayesmacro.workflows.parts import Lead
from bayesmacro.workflows.pooled import PooledForecast, revised, sampled
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.saving import Sampled
from bayesmacro.workflows.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Nowcast(PooledForecast):
    """A `Forecast` whose first periods come from indicators.

    Attributes
    ----------
    model : Bridge
        The equation behind it, to fit, to sample or to take into PyMC.
    weights : Series
        The shares of that equation and of the members of `forecast`. They sum to one.
    drivers : Series
        How far each indicator moves the first period's centre from its trend, in the units of the
        data, largest first.
    """

    def __init__(self, drawn: Sampled, sources: Sources, model: Bridge | None = None) -> None:
        with muted():
            self.model = model or bridge_for(drawn.procedure, sources)
        self._sources = sources
        super().__init__(drawn)
        equation = self.model.equation
        self.models = {record.BRIDGE: self.model, **self.models}
        shares = {record.BRIDGE: equation.weight, **(self.weights * (1 - equation.weight))}
        self.weights = pd.Series(shares, name="weight")
        effects = (equation.x[len(self.model.y)] * equation.posterior.mean)[LAGS:]
        owners = [owner for _, owner in equation.panel.columns]
        drivers = pd.Series(effects).groupby(owners, sort=False).sum() * equation.weight
        drivers *= self._procedure.stretch("none")[-1]
        self.drivers = drivers.sort_values(key=abs, ascending=False).rename("effect")

    def _predicted(self, drawn: Sampled, pool: dict[str, Member]) -> Prediction:
        equation = self.model.equation
        lead = Lead(equation.laws(*equation.posterior[:2]), equation.weight)
        return drawn.procedure.prediction(pool, drawn.draws, drawn.seeds[1], lead)

    @property
    def title(self) -> str:
        """What is nowcast, as a heading."""
        return super().title.replace("Forecast", "Nowcast", 1)

    @property
    def latest(self) -> pd.Series:
        """The last month that each indicator covers, such as "2026-01"."""
        ends = {
            name: own.ends[-1] - 1 for name, own in self.model.equation.panel.indicators.items()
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

    def news(self, earlier: "Nowcast") -> pd.DataFrame:
        """Explain how the mean of the first period has changed since an earlier nowcast.

        Parameters
        ----------
        earlier : Forecast
            From `nowcast`, of the same series in the same units, and covering that period.

        Returns
        -------
        DataFrame, shape (rows, 6)
            `indicator`, `period`, `kind`, `expected`, `actual` and `impact`. A row of the kind
            "release" has what the earlier data led one to expect and what came out, as published.
            Each revised series has a "revision", and the last row is the "re-estimation". The
            impacts are in the units of the nowcast, and sum to the change in its mean.
        """
        if not isinstance(earlier, Nowcast):
            raise InputError("news compares two results of bm.nowcast. Pass the earlier one.")
        period = self.periods[0]
        if period not in earlier.periods:
            raise InputError(
                f"This nowcast is of {period}, and the earlier one covers only "
                f"{checks.listing(earlier.periods)}. Give that a longer horizon, or swap the two."
            )
        if (self.units, self.history.name) != (earlier.units, earlier.history.name):
            raise InputError(
                "The nowcasts are of different series or units. Compare like with like."
            )
        before = earlier.prediction.law.mean()[earlier.periods.index(period)]
        units = UNITS[self._forms[0]]
        expected = pd.concat(
            [earlier.history, pd.Series(earlier.prediction.law.mean(), earlier.index)]
        )
        target = news.TargetHistories(self.history, earlier.history, expected, units)
        table = news.explained(self.model, earlier.model, target)
        rest = self.prediction.law.mean()[0] - before - table["impact"].sum()
        last = {"indicator": "", "period": "", "kind": "re-estimation", "impact": rest}
        return pd.DataFrame([*table.to_dict("records"), last], columns=news.COLUMNS)

    def plot_news(self, *earlier: "Nowcast") -> "Figure":
        """Draw the nowcast and its bands from these earlier ones on, with each release's impact."""
        return drawing.plots().news([*earlier, self])

    @cached_property
    def record(self) -> Backtest:
        """How this procedure nowcast past periods. It is computed on first use.

        With the indicators' vintages, it has a nowcast at the end of each month of every period,
        and of the month after. Its `summary` is then by `stage`, and ``record.stage(2)`` is one
        stage's. Otherwise it replays today's ragged edge on today's revised data, and says so.
        """
        return record.of(self._procedure, self._sources, self._seed)

    @cached_property
    def verdict(self) -> Verdict:
        """The record at today's stage, on today's data, beside a benchmark's."""
        sources = self._sources._replace(vintages={}, target_vintages=None, outcome=None)
        with muted():
            replayed = record.of(self._procedure, sources, self._seed)
        verdict = tracking.beside_benchmark(self._procedure, replayed)
        ours = replayed
        (name, theirs) = list(verdict.records.items())[1]
        return Verdict({"bm.nowcast": ours, name: theirs}, verdict.span, verdict.period)

    def save(self, path: FilePath) -> None:
        """Write the nowcast, with its data and posteriors, to a file that `load` opens.

        Parameters
        ----------
        path : path
            A netCDF file, which is written atomically.
        """
        saved = saving.contents(self._sampled)
        sources = self._sources.encoded(saved.arrays)
        saved.description.update(kind="nowcast", sources=sources, forms=dict(self.model.transforms))
        netcdf.save(saved, path)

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
            What `nowcast` gives for all the data. This one is unchanged.
        """
        old = self._procedure
        given = dict(self._sources.indicators)
        with collected(emit=True) as notes:
            whole = old.y if y is None else to_last_value(revisions.merged(old.y, y))
            procedure = revised(old, whole, None)
            for name, new in ({} if indicators is None else inputs.named(indicators)).items():
                if name != str(old.y.name):
                    given[name] = new.combine_first(given[checks.choice("indicator", name, given)])
        return run(
            procedure, self._sources._replace(indicators=given), self._sampled.seeds[0], notes
        )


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
    return Nowcast(sampled(procedure, seed, notes + more), sources, model)
