"""The base of every model."""

import copy
import functools
import inspect
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Options, Seed, Table, Tensor
from bayesmacro.compat import InferenceData
from bayesmacro.core.estimation import sampling
from bayesmacro.core.estimation.search import estimate
from bayesmacro.core.results import imported
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import Contract, Usage
from bayesmacro.core.specification.definition import description, with_same_priors
from bayesmacro.data.marks import inherit
from bayesmacro.data.wording import Display
from bayesmacro.errors import InputError, muted
from bayesmacro.priors import Prior

if TYPE_CHECKING:
    import pymc

_EQUATION = re.compile(r"\.\. math::\s+(.+?)(?:\n\n|\Z)", re.DOTALL)
Classical = TypeVar("Classical", bound=ClassicalFit)
Posterior = TypeVar("Posterior", bound=PosteriorFit)


class Model(Generic[Classical, Posterior]):
    """A likelihood with its data and parameters, to simulate, fit classically and sample.

    A subclass checks its input, and passes a `Contract` to this constructor.

    Attributes
    ----------
    contract : Contract
        What the model declares to the rest of the package.
    """

    #: The classes of its results.
    classical_fit: type[Classical]
    posterior_fit: type[Posterior]
    #: How the command offers a built-in model.
    usage: ClassVar[Usage]

    def __init__(self, contract: Contract) -> None:
        self.contract = contract

    @classmethod
    def from_arguments(cls, arguments: Options) -> Self:
        """Build the model from its constructor's arguments by name."""
        return cls(**{name: value for name, value in arguments.items() if _takes(cls, name)})

    def rebuild(self, **changes: Any) -> Self:
        """Build the model again with some arguments changed.

        Parameters
        ----------
        **changes
            Arguments of the constructor, such as `y` or `fixed`.

        Returns
        -------
        Model
            Its default priors follow its own data.
        """
        contract = self.contract
        if refused := [name for name in changes if not _takes(type(self), name)]:
            raise InputError(
                f"{type(self).__name__} takes no {refused[0]}=. If the class is your own, let its "
                "constructor pass **options on to super().__init__."
            )
        restrictions = {"fixed": contract.space.fixed, "priors": contract.space.chosen_priors}
        settings = copy.deepcopy(dict(contract.arguments.settings))
        return self.from_arguments({**contract.inputs, **settings, **restrictions, **changes})

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, fixed ones included."""
        return list(self.contract.space.names)

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each quantity that is sampled, defaults included."""
        return self.contract.space.priors

    @property
    def fixed(self) -> dict[str, float]:
        """The values that are held fixed."""
        return dict(self.contract.space.fixed)

    @property
    def nobs(self) -> int:
        """The number of values that have a term in the likelihood."""
        return self.contract.nobs

    def __repr__(self) -> str:
        shown = {**self.contract.arguments.settings, "fixed": self.fixed or None}
        texts = (
            f"{name}={value:.4g}"
            if isinstance(value, float)
            else f"{name}={getattr(value, '__name__', None) or repr(value)}"
            for name, value in shown.items()
            if value is not None
        )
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
        return float(self.contract.program.totals(self.contract.space.vector(params))[0])

    def simulate(self, params: Mapping[str, float] | pd.Series, seed: Seed = None) -> Table:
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
        values = self.contract.simulate(self.contract.space.vector(params), checks.generator(seed))
        return self.contract.dataset.present(values[0])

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
        theta = self.contract.space.to_parameters(
            self.contract.space.draw(draws, checks.generator(seed))
        )
        return pd.DataFrame(theta, columns=self.contract.space.names)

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
        space = self.contract.space
        drawn = space.draw(self.contract.replica_count(draws), rng)
        return self.contract.replicas(space.to_parameters(drawn), rng)

    def pymc(self) -> "pymc.Model":
        """Build the model in PyMC.

        Returns
        -------
        pymc.Model
            The priors and the observed variable "y", whose dimension "obs" has the dates of the
            periods with a term. "y_data" and any regressors are ``pm.Data``. `sample` draws from
            this density, and `from_idata` takes any other sampler's draws of it.
        """
        from bayesmacro.core.specification import graph

        with graph.new_model() as model:
            self.add_likelihood()
        return model

    def add_likelihood(self, name: str = "y", **parameters: Tensor) -> Tensor:
        """Add this model's likelihood to the PyMC model of the enclosing ``with`` block.

        Parameters
        ----------
        name : str, default "y"
            The observed variable. A parameter is recorded as "<name>_<parameter>", or for "y" under
            its own name if that is free. Each model in one ``pm.Model`` needs its own name.
        **parameters : tensor_like, shape ()
            Any PyTensor expression for a parameter, in its units. It is truncated to the
            parameter's range. The others keep their priors. `ar` and `ma` take all lags at once.

        Returns
        -------
        TensorVariable
            The observed variable. Pass the draws to `from_idata`.

        Examples
        --------
        >>> model = bm.ARMA(bm.growth(bm.datasets.us_gdp(), scale=100), (1, 0))
        >>> with pm.Model() as own:
        ...     y = model.add_likelihood("y", mu=pm.StudentT("trend", nu=4, mu=0.5, sigma=0.3))
        >>> [variable.name for variable in own.free_RVs]
        ['trend', 'sigma', 'ar1']
        """
        from bayesmacro.core.specification import graph

        return graph.add_likelihood(self.contract, type(self).__name__, name, parameters)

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
        options: dict[str, Any] = {"seed": seed}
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
        options: dict[str, Any] = {"seed": 0} if found.own_priors else {"seed": 0, "priors": "user"}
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
        """Show the model with its priors, and the first equation in its class's docstring."""
        rows = {name: repr(prior) for name, prior in self.priors.items()}
        rows |= {name: f"fixed at {value:g}" for name, value in self.fixed.items()}
        found = _EQUATION.search(inspect.cleandoc(type(self).__doc__ or ""))
        table = pd.Series(rows, dtype=str).to_frame("prior")
        return Display(description(self), table, equation=found[1] if found else "").html()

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


# A backtest builds its model again at every origin.
_signature = functools.lru_cache(maxsize=256)(inspect.signature)


def _takes(kind: type[AnyModel], name: str) -> bool:
    """Say whether a constructor takes an argument. A user's own may lack `fixed`, for example."""
    accepted = _signature(kind.__init__).parameters
    return name in accepted or any(p.kind is p.VAR_KEYWORD for p in accepted.values())


class SeriesModel(Model[Classical, Posterior]):
    """A model whose data are one series, `y`."""

    @property
    def y(self) -> pd.Series:
        """The data as the model reads them: in date order, with NaN for skipped periods."""
        return self.contract.observed.copy()


AnySeriesModel: TypeAlias = SeriesModel[Any, Any]
Series = TypeVar("Series", bound=AnySeriesModel)


def on_sample(model: Series, y: pd.Series, **changes: Any) -> Series:
    """Return the same specification for other values, with nothing kept from its own."""
    y = y.copy()
    inherit(y, model.contract.observed)
    return model.rebuild(y=y, **changes)
