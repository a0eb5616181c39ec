"""The package's exception and warnings."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Literal, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """Data, settings or a file that cannot be used. The message names the cause and a remedy.

    Examples
    --------
    >>> try:
    ...     bm.growth([1, -1])
    ... except bm.InputError as error:
    ...     print(str(error)[:31])
    levels is zero or negative at 1
    """


class BayesMacroWarning(UserWarning):
    """Base class of every warning that the package raises.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=bm.BayesMacroWarning):
    ...     fit = bm.ARMA(bm.growth(bm.datasets.us_gdp()), (1, 0)).fit()
    """


class DataWarning(BayesMacroWarning):
    """The data can be used, but may not be what was meant.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=bm.DataWarning):
    ...     fit = bm.ARMA(bm.growth(bm.datasets.us_gdp()), (1, 0)).fit()
    """


class ConvergenceWarning(BayesMacroWarning):
    """An optimiser or a sampler gave a result that should not be trusted as it stands.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=bm.ConvergenceWarning):
    ...     fit = bm.ARMA(bm.growth(bm.datasets.us_gdp()), (1, 0)).fit()
    """


class BoundaryWarning(BayesMacroWarning):
    """An estimate lies on the edge of its range, where the usual standard errors fail.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=bm.BoundaryWarning):
    ...     fit = bm.ARMA(bm.growth(bm.datasets.us_gdp()), (1, 0)).fit()
    """


#: Where warnings go in place of the user: into a list, or nowhere. Unlike the standard library's
#: filters, a context variable is safe when fits run on threads.
_held: ContextVar[list[BayesMacroWarning] | Literal["dropped"] | None] = ContextVar(
    "held", default=None
)
# A cached property or a context manager puts these modules between the user's line and ours.
_OURS = (os.path.dirname(__file__) + os.sep, functools.__file__, contextlib.__file__)


@contextlib.contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable a value within a block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextlib.contextmanager
def collected(emit: bool = False) -> Iterator[list[str]]:
    """Hold a block's warnings back, and fill a list with their texts as it ends.

    A public entry point passes `emit`, so that its user gets them too.
    """
    held: list[BayesMacroWarning] = []
    notes: list[str] = []
    try:
        with setting(_held, held):
            yield notes
    finally:
        notes += map(str, held)
        for warning in held if emit else ():
            warn(warning)


def muted() -> contextlib.AbstractContextManager[None]:
    """Drop the warnings of inner work, on which the caller reports in sum."""
    return setting(_held, "dropped")


def is_muted() -> bool:
    """Say whether this is inner work, which skips what serves only a warning or a waiting user."""
    return _held.get() == "dropped"


def warn(warning: BayesMacroWarning) -> None:
    """Hand a warning to the block that holds them, or else raise it at the user's own line."""
    if (held := _held.get()) is not None:
        if isinstance(held, list):
            held.append(warning)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame = frame.f_back
        level = level + 1
    warnings.warn(warning, stacklevel=level)
