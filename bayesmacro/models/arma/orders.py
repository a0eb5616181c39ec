"""Compare ARMA orders: by their maximised likelihoods, or by their posterior probabilities."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc, softmax

from bayesmacro import checks
from bayesmacro.aliases import Array, Seed, Values
from bayesmacro.core.results.fit import BAND, Fit
from bayesmacro.core.results.influence import decisive_periods
from bayesmacro.core.results.states import responses
from bayesmacro.data.omissions import Omit
from bayesmacro.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    InputError,
    muted,
    warn,
)
from bayesmacro.inference import diagnostics
from bayesmacro.inference.evidence import Estimate
from bayesmacro.laws.registry import LawLike
from bayesmacro.models.arma.model import ARMA, check_order
from bayesmacro.models.arma.results import ARMAFit, ARMAPosterior
from bayesmacro.models.arma.specification import OrderSearch, order_of
from bayesmacro.priors import PriorLike
from bayesmacro.runtime.progress import bar, prefetch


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
    search = OrderSearch(largest.contract, effort, checks.generator(seed))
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


class OrderPosterior:
    """The posterior over ARMA orders and trend stationarity, from `arma_order_posterior`.

    Attributes
    ----------
    table : DataFrame
        One row for each (p, q, unit_root): `prior`, `log_evidence`, its `std_error`,
        `probability`, the median `persistence`, and `converged`.
    fits : dict
        Each row's posterior, under the same key.
    errors : str
        The distribution of every model's errors.
    """

    def __init__(self, fits: Mapping[tuple[int, int, bool], ARMAPosterior], prior: Array) -> None:
        self.fits = dict(fits)
        self.errors = next(iter(fits.values())).contract.arguments.settings.get("errors", "normal")
        evidence = [fit.log_evidence() for fit in fits.values()]
        columns = {
            "prior": prior,
            "log_evidence": np.array(evidence, float),
            "std_error": [estimate.std_error for estimate in evidence],
            "probability": softmax(np.log(prior) + np.array(evidence, float)),
            "persistence": [np.median(_persistence(fit)) for fit in fits.values()],
            "converged": [fit.converged for fit in fits.values()],
        }
        self.table = pd.DataFrame(
            columns, pd.MultiIndex.from_tuples(fits, names=["p", "q", "unit_root"])
        )

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of each order, with or without the unit root: rows p, columns q."""
        return self.table["probability"].groupby(["p", "q"]).sum().unstack()

    @property
    def trend_stationary(self) -> Estimate:
        """The probability of a unit MA root, with its Monte Carlo error as `std_error`."""
        weights = self.table["probability"].to_numpy()
        restricted = self.table.index.get_level_values("unit_root").to_numpy(float)
        total = weights @ restricted
        errors = weights * (restricted - total) * self.table["std_error"]
        return Estimate(total, float(np.linalg.norm(errors)))

    def persistence(self, level: float = 0.95) -> pd.Series:
        """Average A(1) over the models, trend-stationary ones included.

        Parameters
        ----------
        level : float, default 0.95
            Probability of the equal-tailed interval.

        Returns
        -------
        Series
            `estimate`, `std_error`, `lower` and `upper`, as in a posterior's `derive`.
        """
        values = [_persistence(fit)[:, None] for fit in self.fits.values()]
        return self._average(values, level).iloc[0].rename("persistence")

    def impulse_response(
        self, horizon: int = 20, of: str = "level", level: float = 0.95
    ) -> pd.DataFrame:
        """Average the response to a unit shock over the models.

        Parameters
        ----------
        horizon, of, level
            As in a fit's `impulse_response`.

        Returns
        -------
        DataFrame, shape (horizon + 1, 4)
        """
        fits = self.fits.values()
        values = [
            responses(fit.contract.space.named(fit.theta), *order_of(fit.contract), horizon, of)
            for fit in fits
        ]
        return self._average(values, level).rename_axis("horizon")

    def _average(self, values: list[Array], level: float) -> pd.DataFrame:
        weights = np.repeat(self.table["probability"].to_numpy(), len(values[0]))
        rows = diagnostics.band(np.vstack(values), checks.number("level", level, 0, 1), weights)
        return pd.DataFrame(rows, columns=BAND)

    def __repr__(self) -> str:
        estimate, _, lower, upper = self.persistence()
        return (
            f"Posterior probability of each order, with {self.errors} errors\n"
            f"{self.probabilities.round(3)}\n"
            f"Trend stationary: {self.trend_stationary!r}\n"
            f"Persistence A(1): {estimate:.2f}, 95% interval {lower:.2f} to {upper:.2f}"
        )


def arma_order_posterior(
    y: Values,
    max_order: tuple[int, int] = (3, 3),
    exog: Values | None = None,
    *,
    trend_stationary: float = 0.5,
    errors: LawLike = "auto",
    omit: Omit = None,
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
) -> OrderPosterior:
    """Weigh every ARMA order, with and without a unit MA root, by its evidence.

    A continuous prior gives the unit root no probability, so the restricted models are sampled
    as models of their own.

    Parameters
    ----------
    y, exog, omit
        As in `ARMA`.
    max_order : (int, int), default (3, 3)
        The largest p and q.
    trend_stationary : float, default 0.5
        The prior probability of a unit MA root, shared equally by the orders that can have one.
        The rest is shared equally by the unrestricted orders. With 0, only those are sampled.
    errors : str or subclass of Law, default "auto"
        As in `ARMA`. "auto" takes t errors if their evidence in an autoregression is over twenty
        times that of normal ones, and the result says which it has.
    fixed, priors : dict, optional
        For `mu`, `sigma` or regression coefficients, in every order.
    draws, chains, seed, progress
        As in `ARMA.sample`, for each model.

    Returns
    -------
    OrderPosterior

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> orders = bm.arma_order_posterior(y, (1, 0), trend_stationary=0, seed=1)
    >>> print(orders.table["probability"].round(2).to_list())
    [0.0, 1.0]
    """
    largest = largest_model(y, max_order, exog, omit, fixed, priors)
    share = (
        0.0 if trend_stationary == 0 else checks.number("trend_stationary", trend_stationary, 0, 1)
    )
    if share and not largest.order[1]:
        raise InputError(
            "Trend stationarity needs an MA term. Raise q, or pass trend_stationary=0."
        )
    keys = [
        (p, q, root)
        for p, q in grid(largest.order)
        for root in (False, True)
        if not root or (q and share)
    ]
    rng = checks.generator(seed)
    errors = favoured_errors(largest, draws, chains, rng) if errors == "auto" else errors
    fits = {}
    with muted(), bar("Sampling each order", len(keys), progress) as advance:
        for p, q, root in keys:
            model = largest.rebuild(order=(p, q), errors=errors)
            model = model.with_unit_root() if root else model
            fits[p, q, root] = model.sample(
                draws, chains, method="smc", seed=int(rng.integers(2**31))
            )
            advance(1)
    roots = np.array([root for *_, root in keys])
    result = OrderPosterior(
        fits, np.where(roots, share / max(roots.sum(), 1), (1 - share) / (~roots).sum())
    )
    warn_of_influence(fits[result.table["probability"].idxmax()])
    unsound = result.table[~result.table["converged"]]
    if len(unsound):
        warn(
            ConvergenceWarning(
                f"The draws for {checks.listing(unsound.index)} did not converge. Together they "
                f"have probability {unsound['probability'].sum():.3f}. Raise draws=."
            )
        )
    return result


def favoured_errors(largest: ARMA, draws: int, chains: int, rng: np.random.Generator) -> str:
    """Choose between normal and t errors by the evidence, and name any periods that decide it."""
    order = min(sum(largest.order), 2), 0
    with muted():
        normal, fat = (
            largest.rebuild(order=order, errors=errors).sample(
                draws, chains, method="smc", seed=int(rng.integers(2**31))
            )
            for errors in ("normal", "t")
        )
    if fat.log_evidence() - normal.log_evidence() < np.log(20):
        return "normal"
    if normal.warnings and (periods := decisive_periods(normal.problems)):
        warn(
            DataWarning(
                f"{checks.listing(periods, 6)} would decide the answer under normal errors, so all "
                "the models have t errors, which the evidence favours."
            )
        )
    return "t"


def _persistence(fit: ARMAPosterior) -> Array:
    return fit.contract.derived(fit.contract.space.named(fit.theta))["persistence"]
