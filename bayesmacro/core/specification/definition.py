"""What estimators and results ask of a model, and what a PyMC model records of it."""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json
from bayesmacro.compat import variable_name
from bayesmacro.core.specification.contract import Contract, ParameterSets
from bayesmacro.data.marks import units_of
from bayesmacro.priors import Prior, stated

#: The name of the record among a model's data.
RECORD = "fingerprint"
_BYTES = 6


def names(likelihood: str, quantity: str) -> list[str]:
    """Return the names that a likelihood's quantity can have, in the order to look for them.

    Only the likelihood "y" also uses plain names, where those are free.
    """
    scope, joint, base = likelihood.rpartition("::")
    quantity = variable_name(quantity)
    return [f"{likelihood}_{quantity}", *[scope + joint + quantity] * (base == "y")]


def regressors(contract: Contract) -> dict[str, str]:
    """Name the arrays that a user may replace with ``pm.set_data``, by their keys."""
    regressor = contract.predictor.regressors if contract.predictor else "covariates"
    known = {"x": regressor or "x", "switch": "lagged_switch"}
    return {key: name for key, name in known.items() if np.size(contract.data.get(key, ()))}


def record(contract: Contract, priors: Mapping[str, Prior] | None) -> Array:
    """Return a digest of the likelihood, then one of the priors, or zeros if they are the user's.

    The observations and regressors are left out, since PyMC keeps them beside the draws.
    """
    settings = {**contract.arguments.settings, **contract.arguments.inferred, "omit": None}
    replaceable = {"y", *regressors(contract)}
    constants = [x for key, x in contract.data.items() if key not in replaceable and not x.ndim]
    arrays = [*constants, contract.data["y"][~contract.scored], np.flatnonzero(~contract.scored)]
    description = [contract.space.names, settings, contract.space.fixed, *map(rounded, arrays)]
    stated_priors = [
        [n, p.family, rounded(list(stated(p).values()))] for n, p in (priors or {}).items()
    ]
    of_priors = np.zeros(_BYTES, int) if priors is None else digest(stated_priors)
    return np.concatenate([digest(description), of_priors])


def rounded(values: Any) -> list[float]:
    """Drop the digits that can differ between machines."""
    return np.asarray(values, np.float32).ravel().tolist()


def digest(description: Json) -> Array:
    """Return a few bytes of a hash, which any float type holds exactly."""
    text = json.dumps(description, default=lambda value: getattr(value, "__name__", str(value)))
    return np.frombuffer(hashlib.sha256(text.encode()).digest()[:_BYTES], np.uint8).astype(int)


def agreement(contract: Contract, found: Array) -> tuple[bool, bool]:
    """Say whether a record is of this likelihood, and whether of these priors."""
    same = np.ravel(found) == record(contract, contract.space.priors)
    return bool(same[:_BYTES].all()), bool(same[_BYTES:].all())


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

    def rebuild(self, **changes: Any) -> Self:
        """Build the model again with some arguments changed."""


class Estimated(ParameterSets, Protocol):
    """An estimate or draws, and what it takes to repeat them on other data."""

    method: str
    options: dict[str, Any]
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


def with_same_priors(model: SameModel, **changes: Any) -> SameModel:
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
