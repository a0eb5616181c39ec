"""Bayesian and classical macroeconometrics, side by side.

Names load on first use, so that importing the package costs nothing and classical fits never
import PyMC. They are listed in ``__init__.pyi``.
"""

import os

import lazy_loader

__version__ = "0.1.0"

# XLA reads its flags when JAX first runs. Results do not depend on these, and the user's own win.
for _flag, _value in {
    # Compiles a small scan as one kernel.
    "--xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=65536",
    # pm.sample with BlackJAX needs a device a chain, and asks too late once a fit has run.
    "--xla_force_host_platform_device_count": "8",
}.items():
    if _flag not in os.environ.get("XLA_FLAGS", ""):
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_flag}={_value}".strip()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
