"""What waits until it is needed: a cached property, and the import of the plots."""

import contextlib
import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T")


def plots() -> ModuleType:
    """Return `bayesmacro.plots`, which loads Matplotlib. This is the one upward import."""
    from bayesmacro.reporting import plots

    return plots


class cached_property(functools.cached_property[T]):
    """That of functools, without the one lock for a whole class that it has before Python 3.12."""

    def __init__(self, func: Callable[[Any], T]) -> None:
        super().__init__(func)
        vars(self)["lock"] = contextlib.nullcontext()
