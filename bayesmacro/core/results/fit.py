"""What classical and posterior fits share."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, FilePath, Json, Options, Seed, Tree
from bayesmacro.core import saving
from bayesmacro.core.results import influence
from bayesmacro.core.specification.definition import ModelLike, description
from bayesmacro.data import calendar, storage
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.errors import BayesMacroWarning, InputError, is_muted, warn
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.inference.diagnostics import evenly

#: Maps parameters by name, each of shape (sets,), to values (sets,) or (sets, m), or to a dict.
Quantity = Callable[[Batch], Tree]
#: Future values: those of a series, or a panel's person and covariates.
Future: TypeAlias = Tree
BAND = ["estimate", "std_error", "lower", "upper"]


class Fit(Displayed):
    """A fitted model.

    Attributes
    ----------
    model : Model
        The model, with its data.
    method : str
        The estimator or sampler.
    options : dict
        The seed and settings that repeat the fit.
    problems : list of Warning
        The objects behind `warnings`.
    examined : bool
        Whether those include the check for influential periods, which runs when first needed.
    """

    converged: bool

    def __init__(self, model: ModelLike, method: str, options: Options) -> None:
        self.model = model
        self.method = method
        self.options = dict(options)
        self.contract = model.contract
        self.examined = False
        self.problems: list[BayesMacroWarning] = []

    @property
    @abstractmethod
    def theta(self) -> Array:
        """The estimate as one row, or every draw: shape (sets, k)."""

    @abstractmethod
    def band(self, function: Callable[[Array], Array], level: float, most: int = 0) -> Array:
        """Return the columns of `derive`, shape (m, 4), for a map from (sets, k) to (sets, m).

        A posterior uses at `most` this many draws, or all of them.
        """

    @abstractmethod
    def summary(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the parameters."""

    @abstractmethod
    def _headline(self) -> str:
        """Describe the estimator and its outcome in one line."""

    @property
    def params(self) -> pd.Series:
        """The estimates, or the posterior means, in the units of the data."""
        values = np.where(self.contract.space.moving, self.theta.mean(axis=0), self.theta[0])
        return pd.Series(values, self.contract.space.names)

    @property
    def warnings(self) -> list[str]:
        """Every reason found to distrust this fit, in plain words."""
        self._look_for_influence()
        return [str(problem) for problem in self.problems]

    def _look_for_influence(self) -> None:
        # This can take another fit, so the thousands inside a bootstrap or backtest never ask.
        if not self.examined:
            self.examined = True
            if found := influence.decisive(self):
                self.problems.append(found)

    def emit_warnings(self) -> Self:
        """Raise each of the warnings, and return the fit."""
        if not is_muted():
            self._look_for_influence()
        for problem in self.problems:
            warn(problem)
        return self

    def influence(self, periods: int = 10) -> pd.DataFrame:
        """Rank periods by how far they move the estimates.

        The most surprising periods, and those that pull hardest to first order, are each treated
        as missing in turn, and the model is estimated again. Two outliers can hide each other,
        so the fit's own warning leaves out all of them together.

        Parameters
        ----------
        periods : int, default 10
            How many to try.

        Returns
        -------
        DataFrame, shape (periods, 1 + quantities)
            By date, with the `largest` absolute move first. The other columns give how far the
            period raises each parameter and derived quantity, in standard errors of the fit
            without it.
        """
        if self.contract.predictor is None or not self.contract.space.free.any():
            raise InputError("Influence needs a model of one series, with a free parameter.")
        return influence.ranking(self, checks.integer("periods", periods, 1, limits.OBSERVATIONS))

    def report(self, problem: BayesMacroWarning) -> None:
        """Record and raise a problem that came to light after the fit was made."""
        if str(problem) not in map(str, self.problems):
            self.problems.append(problem)
            warn(problem)

    def derive(self, function: Quantity, level: float = 0.95) -> pd.DataFrame:
        """Estimate a function of the parameters, with its uncertainty.

        Parameters
        ----------
        function : callable
            Takes a dict of parameter arrays, each of shape (sets,), and returns an array of
            shape (sets,) or (sets, m), or a dict of arrays of shape (sets,).
        level : float, default 0.95
            Coverage of the interval.

        Returns
        -------
        DataFrame, shape (m, 4)
            `estimate`, `std_error`, `lower` and `upper`. A classical fit uses the delta method
            or its bootstrap. A posterior gives the median, the sd and an equal-tailed interval.
            If its tail is too heavy for the sd to be known, that is NaN.

        Examples
        --------
        >>> fit = bm.ARMA(bm.growth(bm.datasets.us_gdp()), (1, 0)).fit()
        >>> print(fit.derive(lambda p: p["mu"] / p["sigma"])["estimate"].round(1).item())
        0.9
        """
        level = checks.number("level", level, 0, 1)
        labels: list[Hashable] = []

        def evaluate(theta: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                values = function(self.contract.space.named(theta))
            if isinstance(values, Mapping):
                labels[:] = values
                columns = [np.broadcast_to(column, len(theta)) for column in values.values()]
                values = np.array(columns).reshape(len(labels), len(theta)).T
            if np.shape(values)[:1] != (len(theta),):
                raise InputError(
                    "The function must return one value or row for each parameter set. Each "
                    "parameter comes as an array, so use NumPy functions on it."
                )
            return np.asarray(values, float).reshape(len(theta), np.size(values) // len(theta))

        rows = self.band(evaluate, level)
        return pd.DataFrame(rows, labels or None, BAND)

    def estimates(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the parameters, and any derived quantities, in the columns of `derive`."""
        table = self.derive(self.contract.quantities if derived else dict, level)
        constant = table.index[: len(self.contract.space.names)][~self.contract.space.moving]
        table.loc[constant, BAND[1:]] = np.nan
        table.loc[constant, "estimate"] = self.params[constant]
        return table

    def thinned(self, count: int) -> Array:
        """Return the estimate, or `count` evenly spaced draws, shape (1, k) or (count, k)."""
        return evenly(self.theta, count)

    def forecast(
        self, horizon: int = 1, *, paths: int = 4000, seed: Seed = 0, **future: Future
    ) -> Forecast:
        """Forecast the density of the periods after the data.

        Parameters
        ----------
        horizon : int, default 1
            How many periods.
        paths : int, default 4000
            How many paths to simulate, and how many posterior draws to mix over.
        seed : int or None, default 0
            Seeds the paths.
        **future
            Future values that the model needs, such as `exog`.

        Returns
        -------
        Forecast
            In the units of the data. A posterior's includes parameter uncertainty; a classical
            fit's takes the estimate as the truth.
        """
        horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
        paths = checks.integer("paths", paths, 2, limits.SIMULATED_VALUES // 10 // horizon)
        contract = self.contract
        predictor = self.contract.predictor
        assert predictor is not None
        if unknown := future.keys() - set(predictor.takes):
            remedy = "".join(f"Its only extra argument is {name}=" for name in predictor.takes)
            raise InputError(
                f"This model's forecast takes no {unknown.pop()}=. {remedy or 'Leave it out'}."
            )
        dates = calendar.following(contract.labels, horizon)
        rng = checks.generator(seed)
        prediction = contract.predict(self.thinned(paths), dates, paths, future, rng)
        return Forecast.of(dates, prediction, contract.history(future))

    def save(self, path: FilePath) -> None:
        """Write the fit, its data, specification and priors to one netCDF file.

        Parameters
        ----------
        path : path
            Where to write. An existing file is replaced only once the new one is complete.
        """
        storage.save(describe(self), path)

    @abstractmethod
    def _state(self) -> tuple[dict[str, Json], dict[str, Array]]:
        """Return the result as JSON values and as arrays."""

    def _heading(self) -> list[str]:
        return [*description(self.model), self._headline()]

    def _table(self) -> pd.DataFrame:
        return self.summary()

    def _display(self) -> Display:
        return Display(self._heading(), self._table(), self.warnings)


def describe(fit: Fit) -> storage.Contents:
    """Return all that a file holds of a fit, with the warnings of every check."""
    _ = fit.warnings
    return saving.contents(fit, fit.problems, *fit._state())  # noqa: SLF001
