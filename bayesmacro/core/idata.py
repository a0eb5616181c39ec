"""A posterior in the installed ArviZ's container."""

from collections.abc import Mapping

import numpy as np

from bayesmacro import compat, limits
from bayesmacro.aliases import Array
from bayesmacro.core.contract import Contract
from bayesmacro.core.sampling import Sample
from bayesmacro.data.calendar import timestamps
from bayesmacro.errors import InputError

_BOTH = ("chain", "draw")


def inference_data(contract: Contract, sample: Sample) -> compat.InferenceData:
    """Return the draws, the sampler's statistics, the log prior, the terms and the data."""
    import xarray

    space, seen, (chains, draws, size) = contract.space, contract.scored, sample.values.shape
    if chains * draws * len(contract.labels) > limits.SIMULATED_VALUES:
        raise InputError(
            f"The pointwise log likelihood would have over {limits.SIMULATED_VALUES:,} "
            "values. Use .draws, or sample fewer draws."
        )
    theta, y = space.to_parameters(sample.values), contract.data["y"]
    terms = contract.program.terms(theta.reshape(-1, size))[:, seen].reshape(chains, draws, -1)
    sampled = {
        c.name: sample.values[..., i] for i, c in enumerate(space.coordinates) if space.free[i]
    }
    moving = {name: theta[..., i] for i, name in enumerate(space.names) if space.moving[i]}
    log_prior = {name: prior.logpdf(sampled[name]) for name, prior in space.priors.items()}
    runs = {"chain": np.arange(chains), "draw": np.arange(draws)}
    labels = {"obs": np.asarray(timestamps(contract.labels)[seen])}

    def group(arrays: Mapping[str, Array]) -> xarray.Dataset:
        named = {compat.variable_name(name): (_BOTH, x.copy()) for name, x in arrays.items()}
        return xarray.Dataset(named, runs)

    return compat.inference_data(
        {
            "posterior": group(moving | sampled),
            "sample_stats": group(
                sample.statistics or {"diverging": np.zeros((chains, draws), bool)}
            ),
            "log_prior": group(log_prior),
            "log_likelihood": xarray.Dataset({"y": ((*_BOTH, "obs"), terms)}, runs | labels),
            "observed_data": xarray.Dataset({"y": (("obs", "spell")[: y.ndim], y[seen])}, labels),
        }
    )
