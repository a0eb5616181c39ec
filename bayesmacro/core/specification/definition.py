"""What a model is before it is estimated: data, a likelihood, parameters and priors."""

import copy
import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Json, Seed, Table, Tensor
from bayesmacro.core.specification.contract import Contract, ParameterSets
from bayesmacro.data.display import Display
from bayesmacro.data.marks import units_of
from bayesmacro.errors import InputError
from bayesmacro.priors import Prior

if TYPE_CHECKING:
    import pymc


_EQUATION = re.compile(r"\.\. math::\s+(.+?)(?:\n\n|\Z)", re.DOTALL)


class Definition:
    """A likelihood, its data and its parameters, which can be evaluated and simulated.

    Attributes
    ----------
    contract : Contract
        What the model declares to the rest of the package.
    """

    def __init__(self, contract: Contract) -> None:
        self.contract = contract

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Json]) -> Self:
        """Build the model from its constructor's arguments by name."""
        return cls(**{name: value for name, value in arguments.items() if _takes(cls, name)})

    def rebuild(self, **changes: Json) -> Self:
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


class Estimable(Definition):
    """A definition with the estimators that `Model` gives it, as its own fits see it."""

    fit: Callable[..., Any]
    sample: Callable[..., Any]
    posterior_fit: Callable[..., Any]


class Estimated(ParameterSets, Protocol):
    """An estimate or draws, and what it takes to repeat them on other data."""

    method: str
    options: dict[str, Json]
    converged: bool

    @property
    def model(self) -> Estimable:
        """The model, with its data."""


def foreign_priors(fit: Estimated) -> bool:
    """Say whether draws were made under other priors than those that their model lists."""
    return "priors" in fit.options


# A backtest builds its model again at every origin.
_signature = functools.lru_cache(maxsize=256)(inspect.signature)


def _takes(kind: type[Definition], name: str) -> bool:
    """Say whether a constructor takes an argument. A user's own may lack `fixed`, for example."""
    accepted = _signature(kind.__init__).parameters
    return name in accepted or any(p.kind is p.VAR_KEYWORD for p in accepted.values())


Defined = TypeVar("Defined", bound=Definition)


def with_values(model: Defined, values: Array) -> Defined:
    """Return the same model for one simulated data set, which is missing where the data are."""
    contract = model.contract
    table = contract.dataset.present(np.where(contract.observed.isna(), np.nan, values))
    return model.rebuild(**{next(iter(contract.inputs)): table})


def with_same_priors(model: Defined, **changes: Json) -> Defined:
    """Rebuild a model, keeping its default priors as they are."""
    changed = model.rebuild(**model.contract.arguments.inferred, **changes)
    changed.contract.space.set_priors(model.priors)
    return changed


def description(model: Definition) -> list[str]:
    """Return a line for the model, and one for its sample with any known units."""
    observed = model.contract.observed
    units = units_of(observed)
    sample = model.contract.coverage + (f"; {units.label(observed.index)}" if units else "")
    return [repr(model), sample]


def display(model: Definition) -> Display:
    """Show a model with its priors, and the first equation in its class's docstring."""
    rows = {name: repr(prior) for name, prior in model.priors.items()}
    rows |= {name: f"fixed at {value:g}" for name, value in model.fixed.items()}
    found = _EQUATION.search(inspect.cleandoc(type(model).__doc__ or ""))
    table = pd.Series(rows, dtype=str).to_frame("prior")
    return Display(description(model), table, equation=found[1] if found else "")
