"""Open any saved result."""

from collections.abc import Mapping

from bayesmacro.aliases import Array, FilePath, Json
from bayesmacro.core import loading
from bayesmacro.core.model import AnyModel, Model
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.pooled import PooledPosterior, SeparateFits
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.data import storage
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.answer import Answer
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.laws import Law
from bayesmacro.models.registry import built_in
from bayesmacro.workflows import forecasts
from bayesmacro.workflows.forecasts import Forecasts
from bayesmacro.workflows.nowcasting.result import restored_fit
from bayesmacro.workflows.var import model as var
from bayesmacro.workflows.var.results import VARFit


def load(
    path: FilePath, model: type[AnyModel] | None = None, *, law: type[Law] | None = None
) -> ClassicalFit | PosteriorFit | SeparateFits | PooledPosterior | VARFit | Forecast | Forecasts:
    """Open a fit, or any forecast, written by its `save` method.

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
    ClassicalFit, PosteriorFit or Forecast, or a mapping of them
        What was saved, with its model, data and priors. Its warnings are raised again.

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
    description, arrays = storage.read(path)
    if description["kind"] in ("forecast", "nowcast"):
        forecast = _forecast(description, arrays)
        for note in forecast.warnings:
            warn(DataWarning(note))
        return forecast
    if description["kind"] == "var":
        return var.restored(description, arrays)
    if description["kind"] == "forecasts":
        return forecasts.restored(description, arrays)
    return loading.rebuilt(path, description, arrays, built_in(), model, law)


def _forecast(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> Forecast:
    if "inputs" not in description:
        return Forecast(
            Answer.decoded(description["answer"], arrays, None), None, description["warnings"]
        )
    return restored_fit(description, arrays).reopened(description, arrays)
