"""Weigh ARMA orders and trend stationarity by their posterior probabilities."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesmacro import checks
from bayesmacro.aliases import Array, Seed, Values
from bayesmacro.core.results.fit import BAND
from bayesmacro.core.results.influence import decisive_periods
from bayesmacro.core.results.responses import responses
from bayesmacro.data.omissions import Omit
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.inference import summaries
from bayesmacro.inference.evidence import Estimate
from bayesmacro.laws.registry import LawLike
from bayesmacro.models.arma.model import ARMA
from bayesmacro.models.arma.orders import grid, largest_model, warn_of_influence
from bayesmacro.models.arma.results import ARMAPosterior
from bayesmacro.priors import PriorLike
from bayesmacro.runtime.progress import bar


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
        self.errors = next(iter(fits.values())).model.errors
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
            responses(fit.contract.space.named(fit.theta), *fit.model.order, horizon, of)
            for fit in fits
        ]
        return self._average(values, level).rename_axis("horizon")

    def _average(self, values: list[Array], level: float) -> pd.DataFrame:
        weights = np.repeat(self.table["probability"].to_numpy(), len(values[0]))
        rows = summaries.band(np.vstack(values), checks.number("level", level, 0, 1), weights)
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
    errors = _favoured(largest, draws, chains, rng) if errors == "auto" else errors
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


def _favoured(largest: ARMA, draws: int, chains: int, rng: np.random.Generator) -> str:
    """Choose between normal and t errors, and warn if a few periods are the reason for t."""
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
