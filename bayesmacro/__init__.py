"""Bayesian and classical macroeconometrics, side by side.

Names load on first use, so that importing the package costs nothing and classical fits never
import PyMC. The models are listed in ``models/__init__.pyi``, and the rest in ``names.pyi``.
"""

import os

import lazy_loader

from bayesmacro import models
from bayesmacro.version import VERSION

__version__ = VERSION

_load, _, _names = lazy_loader.attach_stub(__name__, os.path.join(__path__[0], "names.pyi"))
__all__ = sorted([*_names, *models.__all__])


def __getattr__(name: str) -> object:
    return getattr(models, name) if name in models.__all__ else _load(name)


def __dir__() -> list[str]:
    return list(__all__)
