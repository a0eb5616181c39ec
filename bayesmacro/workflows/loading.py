"""Open any saved result."""

from collections.abc import Mapping

from bayesmacro.aliases import Array, FilePath, Json
from bayesmacro.core import loading
from bayesmacro.core.model import AnyModel, Model
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.pooled import PooledPosterior, SeparateFits
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.storage import netcdf
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.laws import Law
from bayesmacro.models.registry import built_in
from bayesmacro.workflows import many, saving
from bayesmacro.workflows.forecasts import Forecasts
from bayesmacro.workflows.nowcasting.result import Nowcast, bridge_for
from bayesmacro.workflows.nowcasting.sources import Sources
from bayesmacro.workflows.pooled import PooledForecast


def load(
    path: FilePath, model: type[AnyModel] | None = None, *, law: type[Law] | None = None
) -> ClassicalFit | PosteriorFit | SeparateFits | PooledPosterior | PooledForecast | Forecasts:
    """Open a fit, or a result of `forecast` or `nowcast`, written by its `save` method.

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
    description, arrays = netcdf.read(path)
    if description["kind"] in ("forecast", "nowcast"):
        forecast = _forecast(description, arrays)
        for note in forecast.warnings:
            warn(DataWarning(note))
        return forecast
    if description["kind"] == "forecasts":
        sampled = {
            name: saving.restored(own, its)
            for name, own, its in netcdf.members(description, arrays)
        }
        return many.restored(sampled, description["fit"])
    return loading.rebuilt(path, description, arrays, built_in(), model, law)


def _forecast(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> PooledForecast:
    drawn = saving.restored(description, arrays)
    if description["kind"] == "forecast":
        return PooledForecast(drawn)
    sources = Sources.decoded(description["sources"], arrays)
    with muted():
        model = bridge_for(drawn.procedure, sources._replace(transform=description["forms"]))
    return Nowcast(drawn, sources, model)
