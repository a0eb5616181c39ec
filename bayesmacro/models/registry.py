"""The built-in models by name, and opening a saved fit of any of them."""

from bayesmacro import models
from bayesmacro.aliases import FilePath
from bayesmacro.core import loading
from bayesmacro.core.model import AnyModel, Model
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.pooled import PooledPosterior, SeparateFits
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.errors import InputError
from bayesmacro.laws import Law


def built_in() -> dict[str, type[AnyModel]]:
    """Return each registered model by the name of its class."""
    return {name: getattr(models, name) for name in dir(models)}


def load(
    path: FilePath, model: type[AnyModel] | None = None, *, law: type[Law] | None = None
) -> ClassicalFit | PosteriorFit | SeparateFits | PooledPosterior:
    """Open a fit written by its `save` method.

    Parameters
    ----------
    path : path
        The netCDF file. No code that it names is imported or run.
    model : type, optional
        The class, for a fit of a model of your own.
    law : type, optional
        The class, for a fit that uses a distribution of your own.

    Returns
    -------
    ClassicalFit or PosteriorFit, or a hierarchy's mapping of them
        The fit with its model, data and priors. Its warnings are raised again.

    Raises
    ------
    InputError
        If the file is missing, damaged or from a newer release, or if `model` is not the class
        that was saved.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.ARMA(y, (1, 0)).fit()
    >>> fit.save("fit.nc")
    >>> bm.load("fit.nc").params.equals(fit.params)
    True
    """
    if model is not None and not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError("model must be the class itself, as in bm.load(path, model=MyModel).")
    return loading.load(path, built_in(), model, law)
