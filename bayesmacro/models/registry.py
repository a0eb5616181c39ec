"""The built-in models by name."""

from bayesmacro import models
from bayesmacro.core.model import AnyModel


def built_in() -> dict[str, type[AnyModel]]:
    """Return each registered model by the name of its class."""
    return {name: getattr(models, name) for name in dir(models)}
