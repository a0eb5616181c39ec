"""How a posterior would move under other priors, found by reweighting its draws.

This is power scaling (Kallioinen and others, 2024). The wider and narrower medians depart from it
by scaling on the unbounded coordinates, where no prior is flat.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro import compat
from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.log_posterior import Unconstrained
from bayesmacro.errors import ConvergenceWarning, warn
from bayesmacro.kernels.resampling import effective_share, normalised

#: The powers to which the prior is raised. They multiply a normal prior's variance by 2 and 1/2.
POWERS = {"wider": 0.5, "narrower": 2.0}
_NOTABLE = 0.05
# In posterior standard deviations.
_NOTABLE_MOVE = 0.4
_FEWEST_DRAWS = 50


def table(contract: Contract, coordinates: Array, quantities: Mapping[str, Array]) -> pd.DataFrame:
    """Tabulate the sensitivity of quantities (n,), given the draws' coordinates (n, k)."""
    space = contract.space
    free = Unconstrained(contract.space)
    pairs = zip(space.priors.values(), coordinates[:, space.free].T, strict=True)
    log_prior = np.sum([prior.logpdf(values) for prior, values in pairs], axis=0)
    log_likelihood = contract.program.totals(space.to_parameters(coordinates))
    result = _power_scaling(quantities, log_prior, log_likelihood)

    result["median"] = [np.median(values) for values in quantities.values()]
    # No power changes a flat prior. On the samplers' unbounded scale, none is flat.
    _, log_jacobian = free.transform.values(free.points(coordinates), np)
    for name, power in POWERS.items():
        log_weights = (power - 1) * (log_prior + log_jacobian.sum(axis=1))
        result[name] = _medians(quantities, log_weights, name)
    # Power scaling is local, and can miss what doubling or halving the prior's variance shows.
    spreads = [np.ptp(np.quantile(values, [0.16, 0.84])) / 2 for values in quantities.values()]
    moves = (result["wider"] - result["narrower"]).abs() > _NOTABLE_MOVE * np.array(spreads)
    turns = np.ptp(np.sign(result[["median", *POWERS]]), axis=1) == 2
    unnoticed = result["diagnosis"] == "none"
    result.loc[unnoticed & turns, "diagnosis"] = "sign is open"
    result.loc[unnoticed & moves, "diagnosis"] = "weak data"
    return result


def _power_scaling(
    quantities: Mapping[str, Array], log_prior: Array, log_likelihood: Array
) -> pd.DataFrame:
    import xarray

    def group(arrays: Mapping[str, Array]) -> xarray.Dataset:
        return xarray.Dataset({name: (("chain", "draw"), x[None]) for name, x in arrays.items()})

    finite = {name: values for name, values in quantities.items() if np.isfinite(values).all()}
    numbered = {f"q{number}": values for number, values in enumerate(finite.values())}
    idata = compat.inference_data(
        {
            "posterior": group(numbered),
            "log_prior": group({"all": log_prior}),
            "log_likelihood": group({"y": log_likelihood}),
        }
    )
    # ArviZ cannot smooth the equal weights of a flat prior, which moves nothing.
    columns = {
        of: compat.sensitivity(idata, list(numbered), of) if np.ptp(log) > 1e-9 else 0.0
        for of, log in (("prior", log_prior), ("likelihood", log_likelihood))
    }
    result = pd.DataFrame(columns, list(finite)).reindex(list(quantities))
    matters = result > _NOTABLE
    causes = {
        "not finite": result["prior"].isna(),
        "prior and data conflict": matters.all(axis=1),
        "weak data": matters["prior"],
    }
    return result.assign(diagnosis=np.select(list(causes.values()), list(causes), "none"))


def _medians(quantities: Mapping[str, Array], log_weights: Array, name: str) -> list[float]:
    if (count := effective_share(log_weights) * len(log_weights)) < _FEWEST_DRAWS:
        warn(
            ConvergenceWarning(
                f"Only {count:.0f} draws stand for the {name} priors, so that column is blank. "
                "Raise draws=, or sample again with priors= of your own."
            )
        )
        return [np.nan] * len(quantities)
    weights = normalised(log_weights)
    return [
        float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
        for values in quantities.values()
    ]
