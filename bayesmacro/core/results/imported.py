"""Read another sampler's draws of a model, and check that they are of that model and its data."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from bayesmacro import checks
from bayesmacro.aliases import Array, Tree
from bayesmacro.compat import InferenceData, variable_name
from bayesmacro.core.estimation.pooling import PooledSample
from bayesmacro.core.estimation.sampling import Sample, nuts_notes
from bayesmacro.core.specification import definition
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.core.specification.population import Population
from bayesmacro.errors import InputError

# This many draws have their log density compared with ours.
_CHECKED = 32
# nutpie's names for what ArviZ calls otherwise.
_STATISTICS = {"logp": "lp", "depth": "tree_depth"}


class Imported(NamedTuple):
    """Parameters (chains, draws, k), the sampler's statistics, and whose priors they had."""

    theta: Array
    statistics: dict[str, Array]
    own_priors: bool

    def sample(self, contract: Contract) -> Sample:
        """Return the draws in a model's coordinates, with what the sampler held against them."""
        values = contract.space.to_coordinates(self.theta)
        return Sample(values, self.statistics, None, nuts_notes(self.statistics))


def _group(idata: InferenceData, name: str) -> Mapping[str, Tree]:
    """Return a group's variables, or none if it is absent."""
    try:
        return idata[name].data_vars
    except (KeyError, AttributeError, TypeError, IndexError):
        return {}


def _find(variables: Mapping[str, Tree], likelihood: str, quantity: str) -> Tree:
    found = [name for name in definition.names(likelihood, quantity) if name in variables]
    return variables[found[0]] if found else None


def _same(ours: Array, theirs: Tree) -> bool:
    """Say whether two arrays agree to float32's precision, in which PyMC may have held them."""
    return ours.shape == np.shape(theirs) and np.allclose(ours, theirs, 1e-6, 0, equal_nan=True)


def _statistics(idata: InferenceData, shape: tuple[int, ...]) -> dict[str, Array]:
    """Return the numbers that a sampler reported for each draw."""
    arrays = {name: x.to_numpy() for name, x in _group(idata, "sample_stats").items()}
    return {
        _STATISTICS.get(name, name): values.copy()
        for name, values in arrays.items()
        if values.shape == shape and values.dtype.kind in "biuf"
    }


def _posterior(idata: InferenceData) -> Mapping[str, Tree]:
    """Return the draws, of which there must be enough to diagnose."""
    draws = _group(idata, "posterior")
    if not draws or next(iter(draws.values())).sizes.get("draw", 0) < 10:
        raise InputError(
            "idata has no posterior group with 10 or more draws. Pass what pm.sample returns."
        )
    return draws


def read(contract: Contract, idata: InferenceData, name: str) -> Imported:
    """Return the draws of the likelihood `name`."""
    draws = _posterior(idata)
    _require_same_data(contract, idata, name)
    record = _find(_group(idata, "constant_data"), name, definition.RECORD)
    same_model, own_priors = (
        (True, False) if record is None else definition.agreement(contract, record)
    )
    if not same_model:
        raise InputError(
            f"The draws of {name} come from another model: its settings, fixed values or first "
            "observations differ. Call from_idata on the model that added that likelihood."
        )
    theta = _parameters(contract, draws, name)
    reported = _statistics(idata, theta.shape[:2])
    _require_same_likelihood(contract, theta, _group(idata, "log_likelihood").get(name))
    # More variables, or a potential, make it another posterior, though the priors were ours.
    alone = len(_group(idata, "observed_data")) == 1
    return Imported(theta, reported, own_priors and alone and _is_ours(contract, theta, reported))


def _require_same_data(contract: Contract, idata: InferenceData, name: str) -> None:
    observed = _group(idata, "observed_data")
    if observed and name not in observed:
        raise InputError(
            f"idata has no observed variable {name!r}. Pass name= as one of "
            f"{checks.listing(observed, 20)}."
        )
    y = contract.data["y"]
    # A variable from bm.distributions holds the periods without a term too.
    agrees = {
        "data": not observed or any(_same(x, observed[name]) for x in (y[contract.scored], y))
    }
    for key, variable in definition.regressors(contract).items():
        found = _find(_group(idata, "constant_data"), name, variable)
        agrees[variable] = found is None or _same(contract.data[key], found)
    if differing := [what for what, equal in agrees.items() if not equal]:
        raise InputError(
            f"The draws of {name} come from other {differing[0]} than this model's. Build the "
            "model on what was sampled, or sample again."
        )


def _parameters(contract: Contract, draws: Mapping[str, Tree], name: str) -> Array:
    space = contract.space

    def columns(quantities: list[str]) -> Array | None:
        found = [_find(draws, name, quantity) for quantity in quantities]
        if not found or any(x is None or x.size != x["chain"].size * x["draw"].size for x in found):
            return None
        ordered = (x.transpose("chain", "draw", ...).to_numpy() for x in found)
        return np.stack([x.reshape(x.shape[:2]) for x in ordered], axis=-1).astype(float)

    moving = [
        parameter for parameter, moves in zip(space.names, space.moving, strict=True) if moves
    ]
    if (values := columns(moving)) is not None:
        theta = space.to_parameters(space.complete(np.zeros((*values.shape[:2], space.free.sum()))))
        theta[..., space.moving] = values
    elif (values := columns(list(space.priors))) is not None:
        theta = space.to_parameters(space.complete(values))
    else:
        lacking = [parameter for parameter in moving if columns([parameter]) is None]
        raise InputError(
            f"idata has no draws of {checks.listing(lacking, 20) or 'a free parameter'} for the "
            f"likelihood {name!r}, as one number each. Pass the name that add_likelihood was "
            "given, and let pm.sample keep every variable."
        )
    if faulty := space.out_of_range(theta.reshape(-1, len(space.names))):
        raise InputError(
            f"Some draws of {checks.listing(faulty)} are NaN or outside the model's range. Sample "
            "with add_likelihood, which keeps them inside it."
        )
    return theta


def _require_same_likelihood(contract: Contract, theta: Array, terms: Tree) -> None:
    if terms is None or (terms.sizes["chain"], terms.sizes["draw"]) != theta.shape[:2]:
        return
    theirs = terms.transpose("chain", "draw", ...).to_numpy()[0, :_CHECKED]
    ours = contract.program.totals(theta[0, :_CHECKED])
    if not np.allclose(ours, theirs.reshape(len(ours), -1).sum(axis=1), 1e-4, 1e-3):
        raise InputError(
            "This model gives the draws another log likelihood than idata has, so they come from "
            "other equations. Call from_idata on the model that was sampled."
        )


def _is_ours(contract: Contract, theta: Array, reported: Mapping[str, Array]) -> bool:
    """Say whether the sampler's log density, if it kept one, is ours but for a constant."""
    # Among slice steps, NUTS reports the density of a point that is then moved.
    if "lp" not in reported or not contract.estimation.smooth:
        return True
    target, free = posterior_target(contract)
    rows = np.unique(np.linspace(0, theta.shape[1] - 1, _CHECKED).astype(int))
    ours = target.log_density(free.points(contract.space.to_coordinates(theta[0, rows])))
    # NumPyro's is a potential energy, which has the other sign.
    return bool(min(np.ptp(ours + sign * reported["lp"][0, rows]) for sign in (-1, 1)) < 1e-3)


def read_pooled(population: Population, idata: InferenceData) -> PooledSample:
    """Return the draws of a hierarchy's PyMC model."""
    draws = _posterior(idata)
    if not _same(population.record, _group(idata, "constant_data").get(definition.RECORD)):
        raise InputError(
            "The draws come from other data or another hierarchy than this one. Sample its "
            ".pymc(), and pass the whole result."
        )

    def columns(names: Iterable[str]) -> Array:
        if lacking := [name for name in map(variable_name, names) if name not in draws]:
            raise InputError(f"idata lacks {checks.listing(lacking)}. Keep every variable.")
        found = (draws[variable_name(name)].transpose(..., "chain", "draw") for name in names)
        return np.stack([values.to_numpy() for values in found], axis=-1).astype(float)

    spaces = [contract.space for contract in population.contracts]
    values = np.array(
        [
            one_space.complete(x)
            for one_space, x in zip(spaces, columns(spaces[0].priors), strict=True)
        ]
    )
    centres = columns([f"{name}_centre" for name in population.pooled])
    spreads = columns([f"{name}_spread" for name in population.pooled])
    reported = _statistics(idata, centres.shape[:2])
    return PooledSample(values, centres, spreads, reported, nuts_notes(reported))
