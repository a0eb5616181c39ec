"""Open a saved fit of any model."""

import os
from typing import Any

from bayesmacro.models.arma.model import ARMA
from bayesmacro.models.core import storage
from bayesmacro.models.density.model import Density
from bayesmacro.models.garch.model import ARGARCH
from bayesmacro.models.income.model import IncomeProcess
from bayesmacro.models.jumps.model import JumpDiffusion
from bayesmacro.models.threshold.model import ThresholdARMA

_MODELS = {
    model.__name__: model
    for model in (ARGARCH, ARMA, Density, IncomeProcess, JumpDiffusion, ThresholdARMA)
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit written by its `save` method.

    Parameters
    ----------
    path : path
        The netCDF file.

    Returns
    -------
    ClassicalFit or PosteriorFit
        The fit with its model, data and priors. Its warnings are raised again.

    Raises
    ------
    InputError
        If the file is missing, damaged, or from a newer release.
    """
    return storage.load(path, _MODELS)
