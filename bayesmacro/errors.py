"""The package's exception and warnings."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from bayesmacro.switches import WARNINGS, setting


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


_notes: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
# A cached property or a context manager puts these modules between the user's line and ours.
_OURS = (os.path.dirname(__file__) + os.sep, functools.__file__, contextlib.__file__)


def muted() -> contextlib.AbstractContextManager[None]:
    """Hold back the package's warnings."""
    return setting(WARNINGS, False)


@contextlib.contextmanager
def recorded() -> Iterator[list[str]]:
    """Keep the text of each warning that is raised, for the result to carry."""
    notes: list[str] = []
    with setting(_notes, (*_notes.get(), notes)):
        yield notes


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Keep the text of each warning in place of raising it, even inside a muted task."""
    notes: list[str] = []
    with setting(WARNINGS, True), setting(_quiet, True), setting(_notes, (notes,)):
        yield notes


def warn(warning: BayesMacroWarning) -> None:
    """Raise a warning that points at the user's own line."""
    if not WARNINGS.get():
        return
    for notes in _notes.get():
        notes.append(str(warning))
    if _quiet.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame = frame.f_back
        level = level + 1
    warnings.warn(warning, stacklevel=level)
