"""The base of every model: from a likelihood and a parameter table to fits and simulations."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.data.series import growth_scale, mark_growth, span
from bayesmacro.errors import InputError, muted
from bayesmacro.inference.evidence import Estimate
from bayesmacro.kernels.runtime import bucket, pad
from bayesmacro.models.core import graph
from bayesmacro.models.core.classical import ClassicalFit
from bayesmacro.models.core.likelihood import Likelihood, Program
from bayesmacro.models.core.parameters import Block, Parameter, Space
from bayesmacro.models.core.posterior import PosteriorFit, Sample
from bayesmacro.models.core.priors import Prior
from bayesmacro.models.core.search import Search, Solution

Classical = TypeVar("Classical", bound=ClassicalFit)
Posterior = TypeVar("Posterior", bound=PosteriorFit)


class Model(ABC, Generic[Classical, Posterior]):
    """A likelihood, its data and its parameters.

    A subclass checks its input, calls `_declare`, and supplies `_simulate` and `_guess`.
    """

    _classical: type[Classical]
    _posterior: type[Posterior]
    #: Classical estimators and covariances on offer. The first of each is the default.
    _methods: ClassVar[tuple[str, ...]] = ("mle",)
    _covariances: tuple[str, ...] = ("opg", "hessian", "sandwich", "bootstrap")
    #: What method="auto" means, and whether NUTS is valid at all.
    _sampler = "nuts"
    _smooth = True
    _default_starts = 8
    #: A smaller effort for bootstrap fits, where the default would take too long.
    _resampling_starts: int | None = None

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
    def _guess(self) -> Mapping[str, float]:
        """Return plausible parameter values, from which searches start."""

    @abstractmethod
    def _observed(self) -> pd.Series:
        """Return the observed values, laid out like one row of `_simulate`."""

    @abstractmethod
    def _with_values(self, values: Array) -> Self:
        """Return the same model for one row of `_simulate`, missing where the data are."""

    def _derived(self, params: Batch) -> dict[str, Array]:
        """Return the quantities that are reported beside the parameters."""
        return {}

    def _cautions(self, params: Batch) -> list[str]:
        """Return warnings about an estimate or a set of draws that are special to this model."""
        return []

    @property
    def _scored(self) -> Array:
        """Which labels have a term in the likelihood."""
        return np.isfinite(self._data["y"]).reshape(len(self._labels), -1).sum(axis=1) > 0

    def _same_sample(self, other: "Model[Any, Any]") -> bool:
        """Say whether two likelihoods are densities of the same observations."""
        ours, theirs = (model._data["y"][model._scored] for model in (self, other))
        return np.array_equal(ours, theirs, equal_nan=True)

    def _coverage(self) -> str:
        """Describe the sample in one line."""
        return f"{self.nobs:,} observations, {span(self._labels)}"

    def _edge(self, name: str) -> str:
        """Say what it means that a coordinate is on its bound."""
        return f"{name} is on the edge of its range"

    def _nests_regularly(self, null: "Model[Any, Any]") -> bool:
        """Say whether a likelihood ratio against `null` is chi-squared, bounds aside."""
        return self._smooth and type(null) is type(self) and null._settings == self._settings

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

    def fit(
        self,
        method: str | None = None,
        *,
        covariance: str | None = None,
        starts: int | None = None,
        seed: int | None = 0,
    ) -> Classical:
        """Estimate the parameters classically. Priors play no part.

        Parameters
        ----------
        method : {"mle", "moments", "gmm"}, default "mle"
            The estimator. Not every model has all three.
        covariance : {"opg", "hessian", "sandwich", "bootstrap"}, optional
            The source of standard errors. The default depends on the model.
        starts : int, optional
            How many starting points the search takes.
        seed : int or None, default 0
            Seeds the starting points and any bootstrap.

        Returns
        -------
        ClassicalFit
            If it did not converge or lies on a bound, it says so and a warning is raised.
        """
        method = checks.choice("method", method or self._methods[0], self._methods)
        kinds = self._covariances_of(method)
        covariance = checks.choice("covariance", covariance or kinds[0], kinds)
        count = self._default_starts if starts is None else starts
        count = checks.integer("starts", count, 1, limits.STARTS)
        solution = self._estimate(method, count, checks.generator(seed))
        options = {"starts": starts, "seed": seed if isinstance(seed, int) else None}
        return self._classical(self, solution, method, covariance, options)._announced()

    def _quiet_fit(self, method: str | None = None, **options: Any) -> Classical:
        """Fit without raising warnings, for a caller that reports the fit's state itself."""
        with muted():
            return self.fit(method, **options)

    def _covariances_of(self, method: str) -> tuple[str, ...]:
        return self._covariances if method == "mle" else ("bootstrap",)

    def _estimate(self, method: str, starts: int, rng: np.random.Generator) -> Solution:
        return self._search.maximize(self._starts(starts, rng))

    @functools.cached_property
    def _search(self) -> Search:
        # Priors can change the coordinates, and must not change a classical estimate.
        space = Space(self._space.parameters, self._space.blocks, self._space.fixed)
        return Search(self._likelihood, space, self._padded)

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        """Return parameters (count, k): the guess, then random points around it."""
        box, space = self._search.box, self._search.space
        centre = box.standardise(space.to_coordinates(self._guessed()))
        z = centre + rng.standard_normal((count, len(centre))) * (np.arange(count) > 0)[:, None]
        # Reflecting, unlike clipping, does not pile starts up on a bound.
        z = np.where(
            z < box.lower, 2 * box.lower - z, np.where(z > box.upper, 2 * box.upper - z, z)
        )
        return space.to_parameters(box.coordinates(np.clip(z, box.lower, box.upper)))

    def _guessed(self) -> Array:
        guess = self._guess()
        return np.array([guess.get(p.name, p.loc) for p in self._space.parameters])

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        *,
        method: str = "auto",
        seed: int | None = None,
        tune: int = 500,
        target_accept: float = 0.9,
        particles: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior.

        Parameters
        ----------
        draws : int, default 1000
            Draws a chain.
        chains : int, default 4
            Independent chains or SMC runs, which run in parallel.
        method : {"auto", "nuts", "smc"}, default "auto"
            "auto" takes SMC where the posterior may have several modes or jumps.
        seed : int, optional
            The same seed gives the same draws. Without one, the result records the seed used.
        tune : int, default 500
            NUTS warm-up steps a chain.
        target_accept : float, default 0.9
            NUTS acceptance rate to aim for.
        particles : int, optional
            SMC particles a run, thinned to `draws` at the end. The default is at least 2,000.
        progress : bool, optional
            Whether to show a bar. By default, only in a terminal or notebook.

        Returns
        -------
        PosteriorFit
            If R-hat, the effective sample size or divergences speak against the draws, it says
            so and a warning is raised.
        """
        draws = checks.integer("draws", draws, 10, limits.DRAWS)
        chains = checks.integer("chains", chains, 1, limits.CHAINS)
        tune = checks.integer("tune", tune, 0, limits.DRAWS)
        target_accept = checks.number("target_accept", target_accept, 0, 1)
        if particles is not None:
            particles = checks.integer("particles", particles, 100, limits.DRAWS)
        method = self._choose_sampler(checks.choice("method", method, ("auto", "nuts", "smc")))
        if seed is None or isinstance(seed, np.random.Generator):
            seed = int(checks.generator(seed).integers(2**31))
        rng = checks.generator(seed)

        if not self._space.free.any():
            # The posterior is then a point, and the evidence is the likelihood there.
            point = self._space.complete(np.zeros((chains, draws, 0)))
            exact = Estimate(self.loglike({}), 0.0)
            return self._posterior(self, Sample(point, {}, exact), method, {"seed": int(seed)})

        from bayesmacro.models.core import sampling

        target, free = self._target()
        options: dict[str, Any] = {"seed": int(seed)}
        if method == "smc":
            options["particles"] = particles = particles or self._particles()
            sample = sampling.run_smc(target, draws, chains, particles, rng, progress)
        else:
            options |= {"tune": tune, "target_accept": target_accept}
            guess = np.clip(free.points(self._space.to_coordinates(self._guessed())), -4, 4)
            starts = np.vstack([guess, target.draw_prior(2, rng)])
            sample = sampling.run_nuts(
                target, starts, draws, chains, tune, target_accept, rng, progress
            )
        sample = replace(sample, values=free.coordinates(sample.values))
        return self._posterior(self, sample, method, options)._announced()

    def _particles(self) -> int:
        return 2000

    def _choose_sampler(self, method: str) -> str:
        if method == "nuts" and not self._smooth:
            raise InputError(
                "This likelihood has jumps, which NUTS cannot see, so its draws would be wrong. "
                "Use method='smc'."
            )
        if method != "auto":
            return method
        # NUTS diverges on the hard edge that a joint restriction leaves.
        return "smc" if self._space.layout.rules or not self._smooth else self._sampler

    def _target(self) -> tuple[Any, graph.Unconstrained]:
        return graph.target(self._likelihood, self._space, self._padded)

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
