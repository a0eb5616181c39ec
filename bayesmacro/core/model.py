"""The base of every model: a definition, and the two ways of estimating it."""

from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Json, Seed
from bayesmacro.compat import InferenceData
from bayesmacro.core.estimation import sampling
from bayesmacro.core.estimation.search import estimate
from bayesmacro.core.results import imported
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import Usage
from bayesmacro.core.specification.definition import Estimable, display, with_same_priors
from bayesmacro.data.marks import inherit
from bayesmacro.errors import InputError, muted

Classical = TypeVar("Classical", bound=ClassicalFit)
Posterior = TypeVar("Posterior", bound=PosteriorFit)


class Model(Estimable, Generic[Classical, Posterior]):
    """A model that can be fitted classically and sampled.

    A subclass checks its input, and passes a `Contract` to this constructor.
    """

    #: The classes of its results.
    classical_fit: type[Classical]
    posterior_fit: type[Posterior]
    #: How the command offers a built-in model.
    usage: ClassVar[Usage]

    def fit(
        self,
        method: str | None = None,
        *,
        covariance: str | None = None,
        starts: int | None = None,
        seed: Seed = 0,
    ) -> Classical:
        """Estimate the parameters classically. Priors play no part.

        Parameters
        ----------
        method : {"mle", "moments", "gmm"}, default "mle"
            The estimator. Not every model has all three.
        covariance : {"robust", "opg", "hessian", "sandwich", "bootstrap"}, optional
            The source of standard errors. The default is "robust", unless the model says otherwise.
        starts : int, optional
            How many starting points the search takes.
        seed : int or None, default 0
            Seeds the starting points and any bootstrap.

        Returns
        -------
        ClassicalFit
            If it did not converge or lies on a bound, it says so and a warning is raised.
        """
        contract = self.contract
        estimators = self.contract.estimation.estimators
        method = checks.choice("method", method or next(iter(estimators)), estimators)
        kinds = estimators[method].covariances
        covariance = checks.choice("covariance", covariance or kinds[0], kinds)
        count = contract.estimation.starts if starts is None else starts
        count = checks.integer("starts", count, 1, limits.STARTS)
        rng = checks.generator(seed)
        solution = estimate(contract, method, count, rng)
        options = {"starts": starts and count, "seed": checks.recorded_seed(seed, rng)}
        return self.classical_fit(self, solution, method, covariance, options).emit_warnings()

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        *,
        method: str = "auto",
        seed: Seed = None,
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
        seed = checks.recorded_seed(seed, checks.generator(seed))
        rng = checks.generator(seed)
        contract = self.contract
        options: dict[str, Json] = {"seed": seed}
        if not contract.space.free.any():
            sample = sampling.point(contract, draws, chains)
        elif method == "smc":
            options["particles"] = particles = particles or contract.estimation.particles
            sample = sampling.run_smc(contract, draws, chains, particles, rng, progress)
        else:
            options |= {"tune": tune, "target_accept": target_accept}
            sample = sampling.run_nuts(contract, draws, chains, tune, target_accept, rng, progress)
        return self.posterior_fit(self, sample, method, options).emit_warnings()

    def from_idata(self, idata: InferenceData, name: str = "y") -> Posterior:
        """Make this model's posterior from the draws of any PyMC sampler.

        Parameters
        ----------
        idata : InferenceData or DataTree
            Draws from `pymc`, or from a model that called `add_likelihood`. Draws of other data or
            of another specification are refused.
        name : str, default "y"
            The name that `add_likelihood` was given.

        Returns
        -------
        PosteriorFit
            With diagnostics, warnings, forecasts and the model's own results. Unless the draws are
            of `pymc` as it stands, their priors are unknown here, and whatever needs them says so.
        """
        found = imported.read(self.contract, idata, name)
        model = self
        options: dict[str, Json] = (
            {"seed": 0} if found.own_priors else {"seed": 0, "priors": "user"}
        )
        # A number passed to add_likelihood is a fixed value, and no chain that failed to move.
        still = np.ptp(found.theta, axis=(0, 1)) == 0
        constant = still & self.contract.space.moving
        if constant.any() and not (found.own_priors or still.all()):
            values = zip(self.param_names, found.theta[0, 0], constant, strict=True)
            fixed = self.fixed | {parameter: value for parameter, value, held in values if held}
            with muted():
                model = with_same_priors(self, fixed=fixed, priors=None)
        return model.posterior_fit(
            model, found.sample(model.contract), "pymc", options
        ).emit_warnings()

    def _repr_html_(self) -> str:
        return display(self).html()

    def _choose_sampler(self, method: str) -> str:
        needs = self.contract.estimation
        if method == "nuts" and not needs.smooth:
            raise InputError(
                "This likelihood is discontinuous, and NUTS cannot see such jumps, so its draws "
                "would be wrong. Use method='smc'."
            )
        if method != "auto":
            return method
        # NUTS diverges on the hard edge that a joint restriction leaves.
        return "smc" if self.contract.space.layout.rules or not needs.smooth else needs.sampler


AnyModel: TypeAlias = Model[Any, Any]


class SeriesModel(Model[Classical, Posterior]):
    """A model whose data are one series, `y`."""

    @property
    def y(self) -> pd.Series:
        """The data as the model reads them: in date order, with NaN for skipped periods."""
        return self.contract.observed.copy()


AnySeriesModel: TypeAlias = SeriesModel[Any, Any]
Series = TypeVar("Series", bound=AnySeriesModel)


def on_sample(model: Series, y: pd.Series, **changes: Json) -> Series:
    """Return the same specification for other values, with nothing kept from its own."""
    y = y.copy()
    inherit(y, model.contract.observed)
    return model.rebuild(y=y, **changes)
