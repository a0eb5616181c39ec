"""A fit and its model as the contents of a file. docs/saving.md describes the format."""

import json
from collections.abc import Mapping, Sequence

from bayesmacro import priors
from bayesmacro.aliases import Array, Json
from bayesmacro.core.specification.definition import Estimated, ModelLike
from bayesmacro.data import storage
from bayesmacro.data.storage import Contents
from bayesmacro.laws.base import Law
from bayesmacro.laws.registry import identifier


def contents(
    fit: Estimated,
    problems: Sequence[Warning],
    values: Mapping[str, Json],
    arrays: dict[str, Array],
) -> Contents:
    """Describe a fit, given its result as JSON values and arrays."""
    description: dict[str, Json] = {
        "model": _describe(fit.model, arrays),
        "kind": "posterior" if "draws" in arrays else "classical",
        "fit": {**values, "method": fit.method, "options": fit.options},
        "warnings": [[type(problem).__name__, str(problem)] for problem in problems],
    }
    own_law = any(map(_is_own_law, fit.contract.arguments.settings.values()))
    if own_law or description["model"].get("own"):
        # With this, loading can tell whether the user's class has been edited since.
        description["first_loglike"] = fit.contract.program.totals(fit.theta[0]).item()
    return Contents(description, arrays)


def _is_own_law(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Law) and identifier(value) is value


def _plain(value: Json) -> Json:
    """Return what JSON holds for a setting, which may be a distribution."""
    if isinstance(value, type) and issubclass(value, Law):
        return {"law": value.__name__} if _is_own_law(value) else identifier(value)
    return value


def fingerprint(model: ModelLike) -> str:
    """Return a digest of a model's data, specification and priors, and of any user's equations."""
    arrays: dict[str, Array] = {}
    text = json.dumps(_describe(model, arrays), default=repr)
    return storage.digest(text + getattr(model.contract.likelihood, "digest", ""), arrays)


def _describe(model: ModelLike, arrays: dict[str, Array]) -> dict[str, Json]:
    settings = {**model.contract.arguments.settings, **model.contract.arguments.inferred}
    is_users = not type(model).__module__.startswith("bayesmacro.")
    return {
        "class": type(model).__name__,
        **({"own": True} if is_users else {}),
        "inputs": {
            name: storage.encode(table, name, arrays)
            for name, table in model.contract.inputs.items()
        },
        "settings": {name: _plain(value) for name, value in settings.items()},
        "fixed": model.fixed,
        "priors": {
            name: {"family": p.family, **priors.stated(p)} for name, p in model.priors.items()
        },
        "chosen_priors": list(model.contract.space.chosen_priors),
        "parameters": model.param_names,
        "coordinates": [coordinate.name for coordinate in model.contract.space.coordinates],
    }
