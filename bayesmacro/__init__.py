"""Bayesian and classical macroeconometrics, side by side.

Names load on first use, so that importing the package costs nothing and classical fits never
import PyMC. They are listed in ``__init__.pyi``.
"""

import os

import lazy_loader

__version__ = "0.1.0"

# Lets XLA compile a small scan as one kernel. It is read when JAX first runs, and only
# affects speed. The user's own backend options win.
if "xla_backend_extra_options" not in os.environ.get("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] = (
        os.environ.get("XLA_FLAGS", "")
        + " --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=65536"
    ).strip()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
