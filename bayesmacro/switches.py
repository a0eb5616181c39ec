"""What a fit does beside its estimate. Work that makes many inner fits turns these off."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# Unlike warnings.catch_warnings, a context variable is safe when fits run on threads.
WARNINGS = ContextVar("warnings", default=True)
INFLUENCE_CHECKS = ContextVar("influence checks", default=True)
BACKGROUND_COMPILATION = ContextVar("background compilation", default=True)


@contextlib.contextmanager
def setting(switch: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable a value within a block."""
    token = switch.set(value)
    try:
        yield
    finally:
        switch.reset(token)


@contextlib.contextmanager
def inner_fits() -> Iterator[None]:
    """Turn every switch off, for fits whose caller reports on them in sum."""
    with (
        setting(WARNINGS, False),
        setting(INFLUENCE_CHECKS, False),
        setting(BACKGROUND_COMPILATION, False),
    ):
        yield
