"""A fit as one netCDF file: a JSON description in an attribute, and plain numeric arrays.

docs/saving.md describes the format. Nothing in a file is ever executed.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

import bayesmacro
from bayesmacro import errors
from bayesmacro.aliases import Array
from bayesmacro.errors import InputError, muted
from bayesmacro.files import atomic
from bayesmacro.models.core import tables
from bayesmacro.models.core.priors import Prior

FORMAT = 1


def save(fit: Any, path: str | os.PathLike[str]) -> None:
    """Write a fit atomically."""
    import h5netcdf

    values, arrays = fit._state()
    description = {
        "model": _describe(fit.model, arrays),
        "kind": "posterior" if "draws" in arrays else "classical",
        "fit": {**values, "method": fit.method, "options": fit.options},
        "warnings": [[type(problem).__name__, str(problem)] for problem in fit._problems],
        "dtypes": {name: array.dtype.name for name, array in arrays.items()},
    }
    text = json.dumps(description)
    with atomic(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs["bayesmacro_format"] = FORMAT
        file.attrs["bayesmacro_version"] = bayesmacro.__version__
        file.attrs["description"] = text
        file.attrs["sha256"] = _digest(text, arrays)
        for name, array in arrays.items():
            axes = {f"{name}_axis{i}": length for i, length in enumerate(array.shape)}
            file.dimensions.update(axes)
            # netCDF has no booleans; "dtypes" restores them.
            stored = array.astype(np.int8) if array.dtype == bool else array
            file.create_variable(name, tuple(axes), data=stored)


def load(path: str | os.PathLike[str], models: Mapping[str, Any]) -> Any:
    """Read a fit of one of the model classes in `models`."""
    description, arrays = _read(path)
    saved = description["model"]
    if saved["class"] not in models:
        raise InputError(
            f"{path} holds a {saved['class']} model, which this release lacks. Upgrade bayesmacro."
        )
    inputs = {name: tables.decode(table, arrays) for name, table in saved["inputs"].items()}
    priors = {name: Prior(**prior) for name, prior in saved["priors"].items()}
    chosen = {name: priors[name] for name in saved["chosen_priors"]}
    with muted():
        model = models[saved["class"]](
            **inputs, **saved["settings"], fixed=saved["fixed"], priors=chosen
        )
    # The saved defaults stand, even if a later release would choose others.
    model._space.set_priors(priors)
    result = model._posterior if description["kind"] == "posterior" else model._classical
    fit = result._restore(model, description["fit"], arrays)
    kinds = {kind.__name__: kind for kind in errors.BayesMacroWarning.__subclasses__()}
    fit._problems = [kinds[kind](text) for kind, text in description["warnings"]]
    return fit._announced()


def fingerprint(model: Any) -> str:
    """Return a digest of a model's data, specification and priors."""
    arrays: dict[str, Array] = {}
    return _digest(json.dumps(_describe(model, arrays)), arrays)


def _describe(model: Any, arrays: dict[str, Array]) -> dict[str, Any]:
    return {
        "class": type(model).__name__,
        "inputs": {
            name: tables.encode(table, name, arrays) for name, table in model._inputs.items()
        },
        "settings": model._settings,
        "fixed": model.fixed,
        "priors": {name: {"family": p.family, **p._numbers()} for name, p in model.priors.items()},
        "chosen_priors": list(model._space.chosen_priors),
        "parameters": model.param_names,
        "coordinates": [coordinate.name for coordinate in model._space.coordinates],
    }


def _digest(text: str, arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{list(array.shape)}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Array]]:
    import h5py

    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            version = int(file.attrs["bayesmacro_format"][0])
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
    return value.decode() if isinstance(value, bytes) else value
