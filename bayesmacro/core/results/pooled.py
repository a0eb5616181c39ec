"""The results of a hierarchy: each series' own fit, and the population."""

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from bayesmacro import checks, lazy
from bayesmacro.aliases import Array, FilePath, Json, Options
from bayesmacro.core.estimation.pooling import PooledSample
from bayesmacro.core.estimation.sampling import Sample
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit, describe
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.population import Population, pooled_transform
from bayesmacro.data import storage
from bayesmacro.data.marks import label
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.errors import BayesMacroWarning, ConvergenceWarning, is_muted, warn
from bayesmacro.inference import diagnostics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INHERITED = "In the hierarchy: "
Member = TypeVar("Member", bound=Fit)


class Fits(Displayed, Mapping[Hashable, Member], Generic[Member]):
    """One fit for each series of a `Hierarchical` model, by name.

    Attributes
    ----------
    pooled : list of str
        The parameters that the hierarchy pools.
    """

    def __init__(self, population: Population, fits: Mapping[Hashable, Member]) -> None:
        self._population = population
        self._fits = dict(fits)
        self._problems: list[BayesMacroWarning] = []
        self.pooled = list(population.pooled)

    def __getitem__(self, name: Hashable) -> Member:
        if name not in self._fits:
            raise KeyError(f"There is no series {name!r}. Choose from {checks.listing(self, 30)}.")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates or the posterior means, with one row a series."""
        return pd.DataFrame([fit.params for fit in self.values()], pd.Index(self, name="series"))

    @property
    def warnings(self) -> list[str]:
        """Every reason found to distrust the whole, and then each series' own."""
        of_series = [f"{name}: {note}" for name, fit in self.items() for note in fit.warnings]
        of_series = [note for note in of_series if _INHERITED not in note]
        return [*map(str, self._problems), *of_series]

    def summary(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate every series' parameters.

        Parameters
        ----------
        level, derived
            As in the `summary` of one fit.

        Returns
        -------
        DataFrame
            Those tables one below another, indexed by `series` and `parameter`.
        """
        parts = {name: fit.summary(level, derived) for name, fit in self.items()}
        return pd.concat(parts, names=["series", "parameter"])

    def save(self, path: FilePath) -> None:
        """Write the fits, with their data, specifications and priors, to one netCDF file.

        Parameters
        ----------
        path : path
            Where to write. An existing file is replaced only once the new one is complete.
        """
        values, arrays = self._state()
        members = {name: describe(fit) for name, fit in self.items()}
        storage.save_many("hierarchy", members, {**values, "pooled": self.pooled}, arrays, path)

    def _state(self) -> tuple[dict[str, Json], dict[str, Array]]:
        return {}, {}

    def _digest(self) -> list[BayesMacroWarning]:
        """Sum up the series' warnings, with one for each kind."""
        kinds: dict[type[BayesMacroWarning], dict[Hashable, str]] = {}
        for name, fit in self.items():
            for problem in (one for one in fit.problems if _INHERITED not in str(one)):
                kinds.setdefault(type(problem), {}).setdefault(name, str(problem))
        return self._problems + [
            kind(
                f"{len(texts)} series raised this kind of warning: {checks.listing(texts)}. See "
                f".warnings. The first: {next(iter(texts.values()))}"
            )
            for kind, texts in kinds.items()
        ]

    def _table(self) -> tuple[str, pd.DataFrame]:
        return "Each series estimated on its own", self.params

    def _display(self) -> Display:
        headline, table = self._table()
        title = f"{len(self)} series of {type(next(iter(self.values())).model).__name__}"
        units = dict.fromkeys(label(fit.contract.observed) for fit in self.values())
        return Display([title, f"Units: {'; '.join(units)}", headline], table, self._digest())

    def _announced(self) -> Self:
        if not is_muted():
            _ = self.warnings
        for problem in self._digest():
            warn(problem)
        return self


Announced = TypeVar("Announced", bound=Fits[Any])


def with_warnings_emitted(fits: Announced) -> Announced:
    """Raise a hierarchy's warnings, and return it."""
    return fits._announced()  # noqa: SLF001


class SeparateFits(Fits[ClassicalFit]):
    """Each series' own classical estimate, from `Hierarchical.fit`."""


class PooledPosterior(Fits[PosteriorFit]):
    """The joint posterior, from `Hierarchical.sample`. ``post[name]`` is one series' posterior.

    Attributes
    ----------
    diagnostics : DataFrame
        `r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean` of each pooled parameter's centre and
        spread.
    converged : bool
        Whether those, and every series' own, are in order.
    """

    def __init__(
        self,
        population: Population,
        sample: PooledSample,
        method: str,
        options: Options,
        saved: Mapping[Hashable, PosteriorFit] | None = None,
    ) -> None:
        self._sample = sample
        self.method = method
        self.options = dict(options)
        traces = {
            f"the {what} of {name}": values[..., place]
            for place, name in enumerate(population.pooled)
            for what, values in (("centre", sample.centres), ("spread", sample.spreads))
        }
        self.diagnostics = diagnostics.table(traces)
        notes = (*sample.notes, *diagnostics.problems(self.diagnostics))
        # A series' posterior is no better than the population that it was drawn under.
        inherited = tuple(_INHERITED + note for note in notes)
        series_options = {"seed": options["seed"], "priors": "pooled"}
        fits = saved or {
            name: model.posterior_fit(
                model, Sample(x, sample.statistics, None, inherited), method, series_options
            )
            for (name, model), x in zip(population.models.items(), sample.values, strict=True)
        }
        super().__init__(population, fits)
        self._problems = [ConvergenceWarning(note) for note in notes]
        self.converged = all(fit.converged for fit in fits.values())

    @property
    def population_draws(self) -> pd.DataFrame:
        """Draws of the quantities in `population`, chain after chain, one column each."""
        size = len(self.pooled)
        centres, spreads = (
            x.reshape(-1, size) for x in (self._sample.centres, self._sample.spreads)
        )
        transform = pooled_transform(self._population)
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        grid, _ = transform.values(centres + spreads * nodes[:, None, None], np)
        mean = np.average(grid, 0, weights)
        scores = np.random.default_rng(self.options["seed"]).standard_normal(centres.shape)
        quantities = {
            "centre": transform.values(centres, np)[0],
            "spread": np.sqrt(np.average((grid - mean) ** 2, 0, weights)),
            "new series": transform.values(centres + spreads * scores, np)[0],
        }
        columns = {
            (name, what): values[:, place]
            for place, name in enumerate(self.pooled)
            for what, values in quantities.items()
        }
        return pd.DataFrame(columns).rename_axis(columns=["parameter", "quantity"])

    @property
    def population(self) -> pd.DataFrame:
        """For each pooled parameter, its `centre`, its `spread`, and its value in a `new series`.

        The centre is the population's median and the spread its sd, both in the parameter's units.
        The columns are the posterior `mean`, `sd` and `median`, and a 95% interval.
        """
        draws = self.population_draws
        columns = {"mean": draws.mean(), "sd": draws.std(), "median": draws.median()}
        return pd.DataFrame(
            {**columns, "lower": draws.quantile(0.025), "upper": draws.quantile(0.975)}
        )

    def plot(
        self, mle: SeparateFits | None = None, parameters: list[str] | None = None
    ) -> "Figure":
        """Draw `plots.forest` of this posterior, beside any separate estimates."""
        return lazy.plots().forest(*([] if mle is None else [mle]), self, parameters=parameters)

    def _state(self) -> tuple[dict[str, Json], dict[str, Array]]:
        values = {"method": self.method, "options": self.options, "notes": self._sample.notes}
        return values, {"centres": self._sample.centres, "spreads": self._sample.spreads}

    def _table(self) -> tuple[str, pd.DataFrame]:
        chains, draws, _ = self._sample.centres.shape
        return (
            f"The population, from {chains} x {draws:,} draws of the joint posterior",
            self.population,
        )
