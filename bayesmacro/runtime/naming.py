"""Describe functions, settings and pytree layouts in JSON that means the same in every process.

Only the package's own code has such a description, since only its source is part of the key under
which a program is stored. Anything else raises `Uncacheable`.
"""

import dataclasses
import functools
import inspect
import sys
from collections import OrderedDict

import jax
from jax.tree_util import PyTreeDef

from bayesmacro.aliases import Json

_PACKAGES = ("bayesmacro.", "blackjax.")
_CONTAINERS = {kind.__name__: kind for kind in (tuple, list, dict, OrderedDict, type(None))}


class Uncacheable(Exception):
    """The value may mean something else in another process."""


def describe(value: object) -> Json:
    """Describe a static argument. An object can describe itself, by its `stable_name`."""
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if inspect.isfunction(value) or inspect.isclass(value):
        return _name(value)
    if stable_name := getattr(value, "stable_name", None):
        parts = [stable_name]
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, functools.partial):
        return ["partial", describe([value.func, value.args, sorted(value.keywords.items())])]
    elif inspect.ismethod(value):
        return ["method", describe([value.__self__, value.__func__])]
    else:
        raise Uncacheable(type(value).__name__)
    return [_name(type(value)), *map(describe, parts)]


def outline(layout: PyTreeDef) -> Json:
    """Describe the layout of a pytree. A leaf is null."""
    if (node := layout.node_data()) is None:
        return None
    kind, keys = node
    if keys is not None and not all(type(key) is str for key in keys):
        raise Uncacheable(kind.__name__)
    return [_name(kind), keys, [outline(child) for child in layout.children()]]


def layout_of(outlined: Json) -> PyTreeDef:
    """Invert `outline`."""
    if outlined is None:
        return jax.tree.structure(0)
    name, keys, children = outlined
    kind = _CONTAINERS.get(name) or _find(name)
    node = kind, keys if keys is None or kind is dict else tuple(keys)
    return PyTreeDef.from_node_data_and_children(
        jax.tree_util.default_registry, node, [layout_of(child) for child in children]
    )


def _name(definition: Json) -> str:
    if definition in _CONTAINERS.values():
        return definition.__name__
    name = f"{definition.__module__}:{definition.__qualname__}"
    found = _find(name)
    # A closure, or a transformed function that kept its name, is not what the name finds.
    if found is not definition and getattr(found, "__wrapped__", None) is not definition:
        raise Uncacheable(name)
    return name


def _find(name: str) -> Json:
    """Look a name up in a module that is already loaded. Nothing is imported or called."""
    module, _, path = name.partition(":")
    if not module.startswith(_PACKAGES):
        raise Uncacheable(name)
    try:
        return functools.reduce(getattr, path.split("."), sys.modules[module])
    except (KeyError, AttributeError) as error:
        raise Uncacheable(name) from error
