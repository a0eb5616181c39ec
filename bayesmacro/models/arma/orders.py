"""Compare ARMA orders by their maximised likelihoods."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesmacro import checks
from bayesmacro.aliases import Seed, Values
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.influence import decisive_periods
from bayesmacro.data.omissions import Omit
from bayesmacro.errors import BoundaryWarning, ConvergenceWarning, InputError, muted, warn
from bayesmacro.models.arma.estimation import OrderSearch
from bayesmacro.models.arma.model import ARMA, check_order
from bayesmacro.models.arma.results import ARMAFit
from bayesmacro.priors import PriorLike
from bayesmacro.runtime.progress import prefetch


def arma_orders(
    y: Values,
    max_order: tuple[int, int] = (3, 3),
    exog: Values | None = None,
    *,
    omit: Omit = None,
    fixed: Mapping[str, float] | None = None,
    starts: int | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Fit every ARMA order up to a maximum, with and without a unit MA root.

    Parameters
    ----------
    y, exog, omit
        As in `ARMA`.
    max_order : (int, int), default (3, 3)
        The largest p and q.
    fixed : dict, optional
        Values of `mu`, `sigma` or regression coefficients to hold fixed in every order.
    starts, seed
        As in `ARMA.fit`.

    Returns
    -------
    DataFrame
        One row for each (p, q). `two_loglike` is 2 ln L. `aic` and `schwarz` subtract 2 and
        ln n for each ARMA coefficient from it, as in the paper, so **higher is better**.
        `restricted` is 2 ln L with a unit MA root, and `lr` and `pvalue` are its approximate
        chi-squared test. Then come `persistence`, the paper's outer-product `persistence_se`,
        `boundary` and `converged`.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> print(bm.arma_orders(y, (1, 1)).shape[0])
    4
    """
    largest = largest_model(y, max_order, exog, omit, fixed, None)
    effort = checks.integer(
        "starts", largest.contract.estimation.starts if starts is None else starts, 1, 10_000
    )
    search = OrderSearch(largest, effort, checks.generator(seed))
    with prefetch(largest.contract.program.prepare):
        search.fill(*largest.order)
    rows = {}
    fits = {}
    with muted():
        for p, q in grid(largest.order):
            model = largest.rebuild(order=(p, q))
            fit = ARMAFit(model, search.order(p, q), "mle", "opg", {"starts": starts, "seed": seed})
            fits[p, q] = fit
            twice = 2 * fit.loglike
            restricted = np.nan
            converged = fit.converged
            if q:
                null = search.order(p, q, restricted=True)
                restricted = 2 * model.contract.program.totals(null.theta)[0]
                converged &= null.converged
            ratio = np.maximum(twice - restricted, 0.0)
            persistence = fit.persistence()
            rows[p, q] = {
                "two_loglike": twice,
                "aic": twice - 2 * (p + q),
                "schwarz": twice - (p + q) * np.log(model.nobs),
                "restricted": restricted,
                "lr": ratio,
                "pvalue": chdtrc(1, ratio),
                "persistence": persistence["estimate"],
                "persistence_se": persistence["std_error"],
                "boundary": bool(fit.boundary),
                "converged": converged,
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["p", "q"])
    warn_of_influence(fits[table["schwarz"].idxmax()])
    if table["boundary"].any():
        orders = checks.listing(table.index[table["boundary"]], 16)
        warn(
            BoundaryWarning(
                f"Orders {orders} have a root on the unit circle, and so no standard errors."
            )
        )
    if not table["converged"].all():
        orders = checks.listing(table.index[~table["converged"]], 16)
        warn(ConvergenceWarning(f"Orders {orders} did not converge. Raise starts=."))
    return table


def warn_of_influence(best: Fit) -> None:
    """Warn if a few periods decide the fit of the best order."""
    _ = best.warnings
    for problem in best.problems:
        if decisive_periods([problem]):
            warn(problem)


def largest_model(
    y: Values,
    max_order: tuple[int, int],
    exog: Values | None,
    omit: Omit,
    fixed: Mapping[str, float] | None,
    priors: Mapping[str, PriorLike] | None,
) -> ARMA:
    """Return the model of `max_order`, refusing restrictions that a smaller one would lack."""
    model = ARMA(
        y, check_order("max_order", max_order), exog, omit=omit, fixed=fixed, priors=priors
    )
    shared = {"mu", "sigma", *model.exog.columns}
    if lags := {*model.fixed, *model.contract.space.chosen_priors} - shared:
        raise InputError(
            f"{checks.listing(lags)} is not in every order. Restrict only "
            f"{checks.listing(sorted(shared))}."
        )
    return model


def grid(order: tuple[int, int]) -> list[tuple[int, int]]:
    """Return every order up to `order`."""
    return list(itertools.product(range(order[0] + 1), range(order[1] + 1)))
