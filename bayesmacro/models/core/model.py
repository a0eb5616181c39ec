"""The base of every model: a definition, and the two ways of estimating it."""

import functools
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.errors import InputError, muted
from bayesmacro.inference.evidence import Estimate
from bayesmacro.models.core import graph
from bayesmacro.models.core.classical import ClassicalFit
from bayesmacro.models.core.definition import Definition
from bayesmacro.models.core.parameters import Space
from bayesmacro.models.core.posterior import PosteriorFit, Sample
from bayesmacro.models.core.search import Search, Solution

Classical = TypeVar("Classical", bound=ClassicalFit)
Posterior = TypeVar("Posterior", bound=PosteriorFit)


class Model(Definition, Generic[Classical, Posterior]):
    """A model that can be fitted classically and sampled.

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

    @abstractmethod
    def _guess(self) -> Mapping[str, float]:
        """Return plausible parameter values, from which searches start."""

    def _derived(self, params: Batch) -> dict[str, Array]:
        """Return the quantities that are reported beside the parameters."""
        return {}

    def _cautions(self, params: Batch, method: str) -> list[str]:
        """Return warnings about an estimate or a set of draws that are special to this model."""
        return []

    def _edge(self, name: str) -> str:
        """Say what it means that a coordinate is on its bound."""
        return f"{name} is on the edge of its range"

    def _null_source(self, null: Any) -> Any:
        """Return the fit from which a bootstrap test against the fit `null` draws its samples."""
        return null

    def _nests_regularly(self, null: "Model[Any, Any]") -> bool:
        """Say whether a likelihood ratio against `null` is chi-squared, bounds aside."""
        return self._smooth and type(null) is type(self) and null._settings == self._settings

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
