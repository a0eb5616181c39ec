"""What a model is before it is estimated: data, a likelihood, parameters and priors."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.data.series import growth_scale, mark_growth, span
from bayesmacro.errors import InputError
from bayesmacro.kernels.runtime import bucket, pad
from bayesmacro.models.core import graph
from bayesmacro.models.core.likelihood import Likelihood, Program
from bayesmacro.models.core.parameters import Block, Parameter, Space
from bayesmacro.models.core.priors import Prior


class Definition(ABC):
    """A likelihood, its data and its parameters, which can be evaluated and simulated."""

    def _declare(
        self,
        *,
        inputs: Mapping[str, pd.Series | pd.DataFrame],
        settings: Mapping[str, Any],
        likelihood: Likelihood,
        data: Mapping[str, Array],
        labels: pd.Index,
        parameters: Sequence[Parameter],
        blocks: Sequence[Block] = (),
        fixed: Mapping[str, float] | None,
        priors: Mapping[str, Any] | None,
    ) -> None:
        """Record the model.

        `inputs` (tables) and `settings` (JSON values) are the constructor's arguments, from
        which it can be rebuilt. `data` holds scalars, and arrays with a row for each label.
        """
        self._inputs, self._settings = dict(inputs), dict(settings)
        self._likelihood, self._data, self._labels = likelihood, dict(data), labels
        self._space = Space(parameters, blocks, fixed, priors)
        if taken := {"y", "chain", "draw", "obs", "restrictions"} & set(self._space.names):
            raise InputError(f"A parameter cannot be named {taken.pop()!r}. Rename that column.")

    @abstractmethod
    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        """Draw one data set for each parameter set, shape (sets, values)."""

    @abstractmethod
    def _observed(self) -> pd.Series:
        """Return the observed values, laid out like one row of `_simulate`."""

    @abstractmethod
    def _with_values(self, values: Array) -> Self:
        """Return the same model for one row of `_simulate`, missing where the data are."""

    @property
    def _scored(self) -> Array:
        """Which labels have a term in the likelihood."""
        return np.isfinite(self._data["y"]).reshape(len(self._labels), -1).sum(axis=1) > 0

    def _same_sample(self, other: "Definition") -> bool:
        """Say whether two likelihoods are densities of the same observations."""
        ours, theirs = (model._data["y"][model._scored] for model in (self, other))
        return np.array_equal(ours, theirs, equal_nan=True)

    def _coverage(self) -> str:
        """Describe the sample in one line."""
        return f"{self.nobs:,} observations, {span(self._labels)}"

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, fixed ones included."""
        return list(self._space.names)

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each quantity that is sampled, defaults included."""
        return self._space.priors

    @property
    def fixed(self) -> dict[str, float]:
        """The values that are held fixed."""
        return dict(self._space.fixed)

    @property
    def nobs(self) -> int:
        """The number of observed values."""
        return int(self._observed().count())

    def __repr__(self) -> str:
        shown = {
            k: v
            for k, v in {**self._settings, "fixed": self.fixed or None}.items()
            if v is not None
        }
        texts = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in shown.items())
        return f"{type(self).__name__}({', '.join(texts)})"

    def loglike(self, params: Mapping[str, float] | pd.Series) -> float:
        """Evaluate the log likelihood.

        Parameters
        ----------
        params : dict or Series
            A value for each parameter, in the units of the data. Fixed ones may be left out.

        Returns
        -------
        float
            The log likelihood, with all constants.
        """
        return float(self._program.totals(self._space.vector(params))[0])

    def simulate(self, params: Mapping[str, float] | pd.Series, seed: int | None = None) -> Any:
        """Simulate one data set like the model's own.

        Parameters
        ----------
        params : dict or Series
            A value for each parameter. Fixed ones may be left out.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        Series, shape (n,)
            On the dates of the data, in its units.
        """
        values = self._simulate(
            self._space.named(self._space.vector(params)), checks.generator(seed)
        )
        return self._presented(values[0])

    def _presented(self, values: Array) -> Any:
        """Return one row of `_simulate` in the form in which the model takes its data."""
        series = pd.Series(values, self._observed().index, name=self._observed().name)
        mark_growth(series, growth_scale(self._observed()))
        return series

    def sample_prior(self, draws: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """Draw parameters from the prior.

        Parameters
        ----------
        draws : int, default 1000
            How many.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        DataFrame, shape (draws, parameters)
        """
        draws = checks.integer("draws", draws, 1, limits.DRAWS)
        theta = self._space.to_parameters(self._space.draw(draws, checks.generator(seed)))
        return pd.DataFrame(theta, columns=self._space.names)

    def prior_predictive(self, draws: int = 200, seed: int | None = None) -> pd.DataFrame:
        """Simulate data sets, each from its own draw of the prior.

        Parameters
        ----------
        draws : int, default 200
            How many.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        DataFrame, shape (n, draws)
            One column a data set, in the units of the data.
        """
        rng = checks.generator(seed)
        return self._replicas(
            self._space.to_parameters(self._space.draw(self._replica_count(draws), rng)), rng
        )

    def _replica_count(self, draws: int) -> int:
        return checks.integer("draws", draws, 1, limits.SIMULATED_VALUES // len(self._observed()))

    def _replicas(self, theta: Array, rng: np.random.Generator) -> pd.DataFrame:
        return pd.DataFrame(self._simulate(self._space.named(theta), rng).T, self._observed().index)

    def pymc(self) -> Any:
        """Build the model in PyMC.

        Returns
        -------
        pymc.Model
            The priors and the observed variable "y". `sample` draws from this density.
        """
        return graph.pymc_model(self._likelihood, self._space, self._data)

    @functools.cached_property
    def _padded(self) -> dict[str, Array]:
        length = bucket(len(self._labels))
        return {
            key: pad(values, length, np.nan if key == "y" else 0.0) if values.ndim else values
            for key, values in self._data.items()
        }

    @functools.cached_property
    def _program(self) -> Program:
        size = len(self._space.names)
        return Program(self._likelihood, self._padded, len(self._labels), range(size), size)

    def _rebuilt(self, **changes: Any) -> Self:
        """Build the model again with some arguments changed. Default priors follow the data."""
        space = self._space
        restrictions = {"fixed": space.fixed, "priors": space.chosen_priors}
        build: Any = type(self)
        return build(**{**self._inputs, **copy.deepcopy(self._settings), **restrictions, **changes})
