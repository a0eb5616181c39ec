"""Remove the terms of missing values from a pointwise log likelihood."""

from bayesmacro.compat import InferenceData
from bayesmacro.errors import InputError


def drop_missing(idata: InferenceData, name: str = "y") -> InferenceData:
    """Leave out the periods that have no term, so that ``az.loo`` does not count them.

    A missing value's term is zero, and so is that of a value on which `ARGARCH` conditions.
    ``model.pymc()`` and `add_likelihood` leave those out by themselves.

    Parameters
    ----------
    idata : InferenceData or DataTree
        With the group `log_likelihood`.
    name : str, default "y"
        The observed variable.

    Returns
    -------
    InferenceData or DataTree
        A copy, in which that variable's terms lie along the one dimension "<name>_term".

    Examples
    --------
    >>> with pm.Model():
    ...     mu = pm.Normal("mu")
    ...     y = bm.distributions.ARMA("y", mu, observed=[0.3, np.nan, 1.2])
    ...     idata = pm.sample_prior_predictive(10)
    ...     idata["posterior"] = idata["prior"]
    ...     idata = pm.compute_log_likelihood(idata, progressbar=False)
    >>> bm.distributions.drop_missing(idata)["log_likelihood"]["y"].shape
    (1, 10, 2)
    """
    if "log_likelihood" not in idata or name not in idata["log_likelihood"]:
        raise InputError(f"idata has no log likelihood of {name}. Run pm.compute_log_likelihood.")
    import xarray

    group = xarray.Dataset(dict(idata["log_likelihood"].data_vars))
    terms = group[name].transpose("chain", "draw", ...).to_numpy()
    terms = terms.reshape(*terms.shape[:2], -1)
    kept = (("chain", "draw", f"{name}_term"), terms[..., (terms != 0).any(axis=(0, 1))])
    result = idata.copy()
    result["log_likelihood"] = group.assign({name: kept})
    return result
