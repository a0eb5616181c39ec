"""A fit as one netCDF file: a JSON description in an attribute, and plain numeric arrays.

docs/saving.md describes the format. Nothing in a file is ever executed.
"""

import hashlib
import json
import numbers
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesmacro import priors
from bayesmacro.aliases import Array, FilePath, Json
from bayesmacro.core.specification.definition import Definition, Estimated, foreign_priors
from bayesmacro.core.storage import tables
from bayesmacro.errors import InputError
from bayesmacro.files import atomic
from bayesmacro.laws.base import Law
from bayesmacro.laws.registry import identifier
from bayesmacro.version import VERSION

#: A file gets the lowest format that holds it, so that earlier releases open all that they can.
FORMAT = 2


class Contents(NamedTuple):
    """A description in JSON values, the arrays that it names, and the format that holds them."""

    description: dict[str, Json]
    arrays: dict[str, Array]
    format: int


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
    return Contents(description, arrays, 2 if own_law or foreign_priors(fit) else 1)


def save_many(
    kind: str,
    members: Mapping[Hashable, Contents],
    values: Mapping[str, Json],
    arrays: dict[str, Array],
    path: FilePath,
) -> None:
    """Write several series' results. Their arrays get the prefixes "series0_" and so on."""
    if not all(isinstance(name, str | numbers.Integral) for name in members):
        raise InputError(
            "Several series are saved only if they are named by text or whole numbers. Rename them."
        )
    for number, member in enumerate(members.values()):
        arrays = arrays | {f"series{number}_{key}": x for key, x in member.arrays.items()}
    fits = [[name, member.description] for name, member in members.items()]
    save(Contents({"kind": kind, "fit": values, "series": fits}, arrays, 2), path)


def members(
    description: Mapping[str, Json], arrays: Mapping[str, Array]
) -> Iterator[tuple[Hashable, Mapping[str, Json], dict[str, Array]]]:
    """Yield the name, the description and the arrays of each series in a file."""
    for number, (name, own) in enumerate(description["series"]):
        prefix = f"series{number}_"
        yield (
            name,
            own,
            {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)},
        )


def save(saved: Contents, path: FilePath) -> None:
    """Write a file atomically."""
    import h5netcdf

    arrays = saved.arrays
    description = saved.description | {"dtypes": {key: x.dtype.name for key, x in arrays.items()}}
    try:
        text = json.dumps(description, default=_plain)
    except TypeError as error:
        raise InputError(
            "The fit cannot be saved: its model's constructor's arguments must be numbers, text "
            "or lists of them. Pass any table as predictors=."
        ) from error
    with atomic(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs["bayesmacro_format"] = saved.format
        file.attrs["bayesmacro_version"] = VERSION
        file.attrs["description"] = text
        file.attrs["sha256"] = _digest(text, arrays)
        for name, array in arrays.items():
            axes = {f"{name}_axis{i}": length for i, length in enumerate(array.shape)}
            file.dimensions.update(axes)
            # netCDF has no booleans; "dtypes" restores them.
            stored = array.astype(np.int8) if array.dtype == bool else array
            file.create_variable(name, tuple(axes), data=stored)


def _is_own_law(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Law) and identifier(value) is value


def _plain(value: Json) -> Json:
    """Return what JSON holds for a NumPy number or a distribution."""
    if isinstance(value, type) and issubclass(value, Law):
        return {"law": value.__name__} if _is_own_law(value) else identifier(value)
    return np.generic.item(value)


def fingerprint(model: Definition) -> str:
    """Return a digest of a model's data, specification and priors, and of any user's equations."""
    arrays: dict[str, Array] = {}
    text = json.dumps(_describe(model, arrays), default=repr)
    return _digest(text + getattr(model.contract.likelihood, "digest", ""), arrays)


def _describe(model: Definition, arrays: dict[str, Array]) -> dict[str, Json]:
    own = not type(model).__module__.startswith("bayesmacro.")
    return {
        "class": type(model).__name__,
        **({"own": True} if own else {}),
        "inputs": {
            name: tables.encode(table, name, arrays)
            for name, table in model.contract.inputs.items()
        },
        "settings": {**model.contract.arguments.settings, **model.contract.arguments.inferred},
        "fixed": model.fixed,
        "priors": {
            name: {"family": p.family, **priors.stated(p)} for name, p in model.priors.items()
        },
        "chosen_priors": list(model.contract.space.chosen_priors),
        "parameters": model.param_names,
        "coordinates": [coordinate.name for coordinate in model.contract.space.coordinates],
    }


def _digest(text: str, arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{list(array.shape)}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def read(path: FilePath) -> tuple[dict[str, Json], dict[str, Array]]:
    """Return a file's description and arrays, after checking that they are whole."""
    import h5py

    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            version = int(np.ravel(file.attrs["bayesmacro_format"])[0])
            if version > FORMAT:
                raise InputError(
                    f"{path} is in format {version}, from a newer release; this one reads up to "
                    f"format {FORMAT}. Upgrade bayesmacro."
                )
            text, expected = (_text(file.attrs[name]) for name in ("description", "sha256"))
            description = json.loads(text)
            arrays = {name: file[name][...].astype(t) for name, t in description["dtypes"].items()}
            if _digest(text, arrays) != expected:
                raise ValueError("its checksum does not match")
    except InputError:
        raise
    except Exception as error:
        # HDF5 reports damage through many kinds of exception.
        raise InputError(
            f"{path} is damaged or is not a fit saved by bayesmacro ({error}). Restore it from "
            "a copy, or fit and save again."
        ) from error
    return description, arrays


def _text(value: str | bytes) -> str:
    value = np.ravel(value)[0] if np.ndim(value) else value
    return value.decode() if isinstance(value, bytes) else value
