"""A posterior in the installed ArviZ's container."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import compat, limits
from bayesmacro.aliases import Array
from bayesmacro.core.estimation.sampling import Sample
from bayesmacro.core.specification import definition
from bayesmacro.core.specification.contract import Contract
from bayesmacro.data.calendar import timestamps
from bayesmacro.errors import InputError
from bayesmacro.forecasting.forecast import Forecast

if TYPE_CHECKING:
    import xarray

_BOTH = ("chain", "draw")
Groups = dict[str, "xarray.Dataset"]


def of_posterior(contract: Contract, sample: Sample, own_priors: bool) -> Groups:
    """Return the draws, the sampler's statistics, the log prior, the terms and the data."""
    import xarray

    space = contract.space
    seen = contract.scored
    (chains, draws, size) = sample.values.shape
    _require_room("pointwise log likelihood", chains * draws * len(contract.labels))
    theta = space.to_parameters(sample.values)
    y = contract.data["y"]
    terms = contract.program.terms(theta.reshape(-1, size))[:, seen].reshape(chains, draws, -1)
    places = [c.name for c in space.coordinates]
    log_prior = {
        name: prior.logpdf(sample.values[..., places.index(name)])
        for name, prior in space.priors.items()
    }
    labels = contract.labels[seen]
    arrays = {name: contract.data[key] for key, name in definition.regressors(contract).items()}
    arrays[definition.RECORD] = definition.record(contract, space.priors if own_priors else None)
    constants = {
        n: ([f"{n}_{axis}" for axis in range(x.ndim)], x.copy()) for n, x in arrays.items()
    }
    return {
        "posterior": _parameters(contract, sample.values),
        "sample_stats": _by_draw(
            sample.statistics or {"diverging": np.zeros((chains, draws), bool)}
        ),
        **({"log_prior": _by_draw(log_prior)} if own_priors else {}),
        "constant_data": xarray.Dataset(constants),
        "log_likelihood": _by_period(terms, labels),
        "observed_data": xarray.Dataset(
            {"y": (("obs", "spell")[: y.ndim], y[seen])}, {"obs": np.asarray(timestamps(labels))}
        ),
    }


def of_prior(contract: Contract, draws: int, rng: np.random.Generator) -> Groups:
    """Return draws from the prior, as one chain, and a data set simulated from each."""
    values = contract.space.draw(draws, rng)[None]
    replicas = _replicas(contract, values, rng)
    return {"prior": _parameters(contract, values), "prior_predictive": replicas}


def of_replicas(contract: Contract, sample: Sample, thin: int, rng: np.random.Generator) -> Groups:
    """Return a data set simulated from every `thin`th draw of each chain."""
    replicas = _replicas(contract, sample.values[:, ::thin], rng)
    return {"posterior_predictive": replicas.assign_coords(draw=thin * replicas["draw"])}


def of_forecast(forecast: Forecast, chains: int) -> Groups:
    """Return a forecast that has one path for each draw, chain after chain."""
    paths = forecast.prediction.paths.reshape(chains, -1, len(forecast))
    return {"predictions": _by_period(paths, forecast.index)}


def _require_room(what: str, count: int) -> None:
    if count > limits.SIMULATED_VALUES:
        raise InputError(
            f"The {what} would have over {limits.SIMULATED_VALUES:,} values. Use .draws, or "
            "sample fewer draws."
        )


def _parameters(contract: Contract, values: Array) -> "xarray.Dataset":
    """Name the parameters that move, their coordinates (chains, draws, k) and what is derived."""
    space = contract.space
    theta = contract.space.to_parameters(values)
    sampled = {c.name: values[..., i] for i, c in enumerate(space.coordinates) if space.free[i]}
    moving = {name: theta[..., i] for i, name in enumerate(space.names) if space.moving[i]}
    quantities = contract.quantities(space.named(theta.reshape(-1, theta.shape[-1])))
    derived = {
        n: x.reshape(values.shape[:2]) for n, x in quantities.items() if n not in space.names
    }
    return _by_draw(moving | sampled | derived)


def _replicas(contract: Contract, values: Array, rng: np.random.Generator) -> "xarray.Dataset":
    chains, draws, size = values.shape
    _require_room("simulated data", chains * draws * contract.data["y"].size)
    theta = contract.space.to_parameters(values).reshape(-1, size)
    rows = contract.draw(theta, rng)[:, contract.scored]
    return _by_period(
        rows.reshape(chains, draws, *rows.shape[1:]), contract.labels[contract.scored]
    )


def _by_draw(arrays: Mapping[str, Array]) -> "xarray.Dataset":
    import xarray

    table = xarray.Dataset({compat.variable_name(n): (_BOTH, x.copy()) for n, x in arrays.items()})
    return table.assign_coords({name: np.arange(size) for name, size in table.sizes.items()})


def _by_period(values: Array, labels: pd.Index) -> "xarray.Dataset":
    import xarray

    runs = {name: np.arange(size) for name, size in zip(_BOTH, values.shape, strict=False)}
    dimensions = (*_BOTH, "obs", "spell")[: values.ndim]
    return xarray.Dataset(
        {"y": (dimensions, values)}, {**runs, "obs": np.asarray(timestamps(labels))}
    )
