"""Open any saved result. Only classes that the caller passes in are ever used."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from bayesmacro import errors, models
from bayesmacro.aliases import Array, FilePath, Json
from bayesmacro.core.estimation.pooling import PooledSample
from bayesmacro.core.estimation.sampling import Sample
from bayesmacro.core.model import AnyModel, Model
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.pooled import PooledPosterior, SeparateFits, with_warnings_emitted
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification import rounding
from bayesmacro.core.specification.contract import Solution
from bayesmacro.core.specification.population import Population
from bayesmacro.data import storage
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.forecasting.answer import Answer
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.inference.evidence import Estimate
from bayesmacro.laws import Law
from bayesmacro.priors import Prior
from bayesmacro.workflows import forecasts
from bayesmacro.workflows.forecasts import Forecasts
from bayesmacro.workflows.nowcasting.result import restored_fit
from bayesmacro.workflows.var import model as var
from bayesmacro.workflows.var.results import VARFit


def _estimated(
    path: FilePath,
    description: Mapping[str, Json],
    arrays: Mapping[str, Array],
    user_class: type[AnyModel] | None,
    law: type[Law] | None,
) -> ClassicalFit | PosteriorFit | SeparateFits | PooledPosterior:
    """Make a file's fit or hierarchy, of a built-in model or of `user_class`."""
    if description["kind"] != "hierarchy":
        return _fit(path, user_class, law, description, arrays).emit_warnings()
    fits: dict[Hashable, Any] = {
        name: _fit(path, user_class, law, member, its_arrays)
        for name, member, its_arrays in storage.members(description, arrays)
    }
    saved = description["fit"]
    population = Population({name: fit.model for name, fit in fits.items()}, saved["pooled"])
    if "centres" not in arrays:
        return with_warnings_emitted(SeparateFits(population, fits))
    values = np.array([fit.sample.values for fit in fits.values()])
    statistics = next(iter(fits.values())).sample.statistics
    sample = PooledSample(
        values, arrays["centres"], arrays["spreads"], statistics, tuple(saved["notes"])
    )
    return with_warnings_emitted(
        PooledPosterior(population, sample, saved["method"], saved["options"], fits)
    )


def _fit(
    path: FilePath,
    user_class: type[AnyModel] | None,
    law: type[Law] | None,
    description: Mapping[str, Json],
    arrays: Mapping[str, Array],
) -> ClassicalFit | PosteriorFit:
    saved = description["model"]
    inputs = {name: storage.decode(table, arrays) for name, table in saved["inputs"].items()}
    priors = {name: Prior(**prior) for name, prior in saved["priors"].items()}
    restrictions = {
        "fixed": saved["fixed"],
        "priors": {n: priors[n] for n in saved["chosen_priors"]},
    }
    settings = {name: _setting(path, value, law) for name, value in saved["settings"].items()}
    arguments = {**inputs, **settings, **restrictions}
    with muted():
        model = _class_of(path, saved, user_class).from_arguments(arguments)
    if model.param_names != saved["parameters"]:
        raise InputError(
            f"{path} was saved with the parameters {', '.join(saved['parameters'])}, and this "
            f"{saved['class']} has {', '.join(model.param_names)}. Pass the class as it was."
        )
    # The saved defaults stand, even if a later release would choose others.
    model.contract.space.set_priors(priors)
    result = description["fit"]
    sampled = description["kind"] == "posterior"
    fit = _posterior(model, result, arrays) if sampled else _classical(model, result, arrays)
    # Format 2 took the likelihood of a flat spell from data with noise added.
    if "first_loglike" in description and not rounding.arrays(model.contract.observed):
        _require_same_likelihood(path, fit, description["first_loglike"])
    kinds = {kind.__name__: kind for kind in errors.BayesMacroWarning.__subclasses__()}
    fit.problems = [kinds[kind](text) for kind, text in description["warnings"]]
    fit.examined = True
    return fit


def _setting(path: FilePath, value: Json, law: type[Law] | None) -> Json:
    if not (isinstance(value, dict) and list(value) == ["law"]):
        return value
    if getattr(law, "__name__", None) != value["law"]:
        raise InputError(
            f"{path} uses your own distribution {value['law']}, and a file never brings code with "
            f"it. Define the class, then call bm.load(path, law={value['law']})."
        )
    return law


def _class_of(
    path: FilePath,
    saved: Mapping[str, Json],
    user_class: type[AnyModel] | None,
) -> type[AnyModel]:
    name = saved["class"]
    if user_class is not None and user_class.__name__ != name:
        raise InputError(
            f"{path} holds a fit of {name}, not of {user_class.__name__}. Pass that class."
        )
    if user_class is not None:
        return user_class
    if saved.get("own"):
        raise InputError(
            f"{path} holds a fit of your own class {name}, and a file never brings code with it. "
            f"Define the class, then call bm.load(path, model={name})."
        )
    if name not in dir(models):
        raise InputError(
            f"{path} holds a {name} model, which this release lacks. Upgrade bayesmacro."
        )
    return getattr(models, name)


def _require_same_likelihood(path: FilePath, fit: Fit, saved: float) -> None:
    now = fit.contract.program.totals(fit.theta[0]).item()
    if not np.isclose(now, saved, rtol=1e-8, atol=1e-6):
        raise InputError(
            f"This class gives ln L = {now:.4f} where {path} has {saved:.4f}, so its equations "
            "have changed since. Pass the class as it was, or fit again."
        )


def _classical(
    model: AnyModel, saved: Mapping[str, Json], arrays: Mapping[str, Array]
) -> ClassicalFit:
    solution = Solution(arrays["estimate"], **saved["solution"])
    fit = model.classical_fit(
        model, solution, saved["method"], saved["covariance"], saved["options"]
    )
    fit.resamples = arrays.get("bootstrap")
    return fit


def _posterior(
    model: AnyModel, saved: Mapping[str, Json], arrays: Mapping[str, Array]
) -> PosteriorFit:
    prefix = "statistic_"
    known = saved["log_evidence"]
    statistics = {n.removeprefix(prefix): x for n, x in arrays.items() if n.startswith(prefix)}
    log_evidence = None if known is None else Estimate(*known)
    sample = Sample(arrays["draws"], statistics, log_evidence, tuple(saved["notes"]))
    return model.posterior_fit(model, sample, saved["method"], saved["options"])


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
    return _estimated(path, description, arrays, model, law)


def _forecast(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> Forecast:
    if "inputs" not in description:
        return Forecast(
            Answer.decoded(description["answer"], arrays, None), None, description["warnings"]
        )
    return restored_fit(description, arrays).reopened(description, arrays)
