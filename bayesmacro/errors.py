"""The package's exception and warnings."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar


class InputError(ValueError):
    """Data, settings or a file that cannot be used. The message names the cause and a remedy."""


class BayesMacroWarning(UserWarning):
    """Base class of every warning that the package raises."""


class DataWarning(BayesMacroWarning):
    """The data can be used, but may not be what was meant."""


class ConvergenceWarning(BayesMacroWarning):
    """An optimiser or a sampler gave a result that should not be trusted as it stands."""


class BoundaryWarning(BayesMacroWarning):
    """An estimate lies on the edge of its range, where the usual standard errors fail."""


# Unlike warnings.catch_warnings, a context variable is safe when fits run on threads.
_muted: ContextVar[bool] = ContextVar("muted", default=False)
_notes: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
# A cached property or a context manager puts these modules between the user's line and ours.
_OURS = (os.path.dirname(__file__) + os.sep, functools.__file__, contextlib.__file__)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Hold back the warnings of inner fits, whose caller reports them in sum."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


@contextlib.contextmanager
def recorded() -> Iterator[list[str]]:
    """Keep the text of each warning that is raised, for the result to carry."""
    notes: list[str] = []
    token = _notes.set((*_notes.get(), notes))
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Keep the text of each warning in place of raising it, even inside a muted task."""
    notes: list[str] = []
    heard, quiet, kept = _muted.set(False), _quiet.set(True), _notes.set((notes,))
    try:
        yield notes
    finally:
        _muted.reset(heard)
        _quiet.reset(quiet)
        _notes.reset(kept)


def is_muted() -> bool:
    """Say whether warnings are being held back."""
    return _muted.get()


def warn(warning: BayesMacroWarning) -> None:
    """Raise a warning that points at the user's own line."""
    if is_muted():
        return
    for notes in _notes.get():
        notes.append(str(warning))
    if _quiet.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
