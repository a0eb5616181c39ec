"""What classical and posterior fits share."""

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.data import calendar
from bayesmacro.data.series import growth_scale
from bayesmacro.errors import BayesMacroWarning, InputError, warn
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.models.core import storage

#: Maps parameters by name, each of shape (sets,), to values (sets,) or (sets, m), or to a dict.
Quantity = Callable[[Batch], Any]
BAND = ["estimate", "std_error", "lower", "upper"]


class Fit(ABC):
    """A fitted model.

    Attributes
    ----------
    model : Model
        The model, with its data.
    method : str
        The estimator or sampler.
    options : dict
        The seed and settings that repeat the fit.
    """

    def __init__(self, model: Any, method: str, options: Mapping[str, Any]) -> None:
        self.model, self.method, self.options = model, method, dict(options)
        self._space = model._space
        self._problems: list[BayesMacroWarning] = []

    @property
    @abstractmethod
    def _theta(self) -> Array:
        """The estimate as one row, or every draw: shape (sets, k)."""

    @abstractmethod
    def _band(self, function: Callable[[Array], Array], level: float) -> Array:
        """Return the columns of BAND, shape (m, 4), for a map from (sets, k) to (sets, m)."""

    @abstractmethod
    def summary(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the parameters."""

    @abstractmethod
    def _headline(self) -> str:
        """Describe the estimator and its outcome in one line."""

    @property
    def params(self) -> pd.Series:
        """The estimates, or the posterior means, in the units of the data."""
        values = np.where(self._space.moving, self._theta.mean(axis=0), self._theta[0])
        return pd.Series(values, self._space.names)

    @property
    def warnings(self) -> list[str]:
        """Every reason found to distrust this fit, in plain words."""
        return [str(problem) for problem in self._problems]

    def _announced(self) -> Self:
        for problem in self._problems:
            warn(problem)
        return self

    def _report(self, problem: BayesMacroWarning) -> None:
        """Record and raise a problem that came to light after the fit was made."""
        if str(problem) not in self.warnings:
            self._problems.append(problem)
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
            or its bootstrap. A posterior gives the mean, the sd and an equal-tailed interval.

        Examples
        --------
        >>> fit.derive(lambda p: p["mu"] / p["sigma"])  # doctest: +SKIP
        """
        level = checks.number("level", level, 0, 1)
        labels: list[Any] = []

        def evaluate(theta: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                values = function(self._space.named(theta))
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

        rows = self._band(evaluate, level)
        return pd.DataFrame(rows, labels or None, BAND)

    def _table(self, level: float, derived: bool) -> pd.DataFrame:
        extra: Quantity = self.model._derived if derived else lambda params: {}
        table = self.derive(lambda params: {**params, **extra(params)}, level)
        constant = table.index[: len(self._space.names)][~self._space.moving]
        table.loc[constant, BAND[1:]] = np.nan
        table.loc[constant, "estimate"] = self.params[constant]
        return table

    def _thinned(self, count: int) -> Array:
        """Return the estimate, or `count` evenly spaced draws, shape (1, k) or (count, k)."""
        theta = self._theta
        return theta if len(theta) == 1 else theta[np.arange(count) * len(theta) // count]

    def forecast(
        self, horizon: int = 1, *, paths: int = 4000, seed: int | None = 0, **future: Any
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
        y = self.model._observed()
        dates = calendar.following(y.index, horizon)
        rng = checks.generator(seed)
        prediction = self.model._predict(self._thinned(paths), dates, paths, rng, **future)
        return Forecast(dates, prediction, self.model._history(future), growth_scale(y))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, its data, specification and priors to one netCDF file.

        Parameters
        ----------
        path : path
            Where to write. An existing file is replaced only once the new one is complete.
        """
        storage.save(self, path)

    @abstractmethod
    def _state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return what `_restore` needs, as JSON values and as arrays."""

    @classmethod
    @abstractmethod
    def _restore(cls, model: Any, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        """Rebuild a saved fit."""

    def _heading(self) -> list[str]:
        return [repr(self.model), self.model._coverage(), self._headline()]

    def _display(self) -> pd.DataFrame:
        return self.summary()

    def __repr__(self) -> str:
        table = self._display().to_string(float_format="{:.4g}".format, na_rep="-")
        return "\n".join([*self._heading(), table, *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        table = self._display().to_html(float_format="{:.4g}".format, na_rep="-", border=0)
        title, *rest = map(html.escape, self._heading())
        notes = "".join(f"<p><b>Warning:</b> {html.escape(w)}</p>" for w in self.warnings)
        return f"<p><b>{title}</b><br>{'<br>'.join(rest)}</p>{table}{notes}"
