"""What a PyMC model records of one of ours, so that its draws can be recognised."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np

from bayesmacro.aliases import Array, Json
from bayesmacro.compat import variable_name
from bayesmacro.core.specification.contract import Contract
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


def rounded(values: Json) -> list[float]:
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
