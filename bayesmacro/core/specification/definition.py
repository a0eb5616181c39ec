"""What estimators and results ask of a model, and the same model on other data."""

from collections.abc import Callable
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json
from bayesmacro.core.specification.contract import Contract, ParameterSets
from bayesmacro.data.marks import units_of
from bayesmacro.priors import Prior


@runtime_checkable
class ModelLike(Protocol):
    """A `Model`, as the estimators and results that it imports see it."""

    contract: Contract

    @property
    def posterior_fit(self) -> Callable[..., Any]:
        """The class of its posteriors."""

    @property
    def fit(self) -> Callable[..., Any]:
        """Its classical estimator."""

    @property
    def sample(self) -> Callable[..., Any]:
        """Its sampler."""

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each quantity that is sampled."""

    @property
    def fixed(self) -> dict[str, float]:
        """The values that are held fixed."""

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters."""

    @property
    def nobs(self) -> int:
        """The number of values that have a term in the likelihood."""

    def sample_prior(self, draws: int, seed: int | None) -> pd.DataFrame:
        """Draw parameters from the prior."""

    def rebuild(self, **changes: Json) -> Self:
        """Build the model again with some arguments changed."""


class Estimated(ParameterSets, Protocol):
    """An estimate or draws, and what it takes to repeat them on other data."""

    method: str
    options: dict[str, Json]
    converged: bool

    @property
    def model(self) -> ModelLike:
        """The model, with its data."""


def foreign_priors(fit: Estimated) -> bool:
    """Say whether draws were made under other priors than those that their model lists."""
    return "priors" in fit.options


SameModel = TypeVar("SameModel", bound=ModelLike)


def with_values(model: SameModel, values: Array) -> SameModel:
    """Return the same model for one simulated data set, which is missing where the data are."""
    contract = model.contract
    table = contract.dataset.present(np.where(contract.observed.isna(), np.nan, values))
    return model.rebuild(**{next(iter(contract.inputs)): table})


def with_same_priors(model: SameModel, **changes: Json) -> SameModel:
    """Rebuild a model, keeping its default priors as they are."""
    changed = model.rebuild(**model.contract.arguments.inferred, **changes)
    changed.contract.space.set_priors(model.priors)
    return changed


def description(model: ModelLike) -> list[str]:
    """Return a line for the model, and one for its sample with any known units."""
    observed = model.contract.observed
    units = units_of(observed)
    sample = model.contract.coverage + (f"; {units.label(observed.index)}" if units else "")
    return [repr(model), sample]
