"""Bayesian and classical macroeconometrics, side by side.

Names load on first use, so that importing the package costs nothing and classical fits never
import PyMC. The models are listed in ``models/__init__.pyi``, and the rest in ``names.pyi``.
"""

import os

import lazy_loader

from bayesmacro import models
from bayesmacro.version import VERSION

__version__ = VERSION

# XLA reads its flags when JAX first runs. Results do not depend on these, and the user's own win.
for _flag, _value in {
    # Compiles a loop that touches under 4 MB a pass as one kernel. A whole search is such a loop,
    # and a kernel for each of its steps would take three times as long.
    "--xla_backend_extra_options": f"xla_cpu_small_while_loop_byte_threshold={2**22}",
    # pm.sample with BlackJAX needs a device a chain, and asks too late once a fit has run.
    "--xla_force_host_platform_device_count": "8",
}.items():
    if _flag not in os.environ.get("XLA_FLAGS", ""):
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_flag}={_value}".strip()

_load, _, _names = lazy_loader.attach_stub(__name__, os.path.join(__path__[0], "names.pyi"))
__all__ = sorted([*_names, *models.__all__])


def __getattr__(name: str) -> object:
    return getattr(models, name) if name in models.__all__ else _load(name)


def __dir__() -> list[str]:
    return list(__all__)
