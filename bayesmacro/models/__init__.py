"""One package a model. ``__init__.pyi`` is the registry: one line for each built-in model."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
