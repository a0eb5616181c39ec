"""The AR-GARCH model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor, Tree, Values
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.model import SeriesModel
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.results.states import Responses
from bayesmacro.core.specification import rounding
from bayesmacro.core.specification.contract import (
    Contract,
    Estimation,
    Findings,
    Observations,
    Origin,
    Predictor,
    Usage,
    one_by_one,
)
from bayesmacro.core.specification.lags import (
    complete,
    complete_periods,
    lag_names,
    lag_polynomial,
    latest,
    latest_complete,
    persistence,
)
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import warn_if_seasonal
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import garch
from bayesmacro.kernels.scans import Recursion
from bayesmacro.laws import Law
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.parameters import Block, Parameter, location, positive, share
from bayesmacro.priors import PriorLike

EDGES = {"garch_persistence": "alpha + beta is 0 or 1", "garch_share": "alpha or beta is 0"}
# Periods with a term that a fit needs, besides one for each lag.
_FEWEST = 20


@dataclass(frozen=True)
class GARCHLikelihood(Likelihood):
    """An autoregression with some error law, whose variance is constant unless `has_garch`."""

    lags: int
    errors: Innovations
    has_garch: bool

    @property
    def is_recursive(self) -> bool:
        """Whether batches should take `recursion`. A density that is a long sum gains nothing."""
        return not self.errors.law.costly

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        variance = ("omega", "alpha", "beta") if self.has_garch else ("omega",)
        return "mu", *lag_names("ar", self.lags), *variance, *self.errors.names

    def equations(self, p: Params) -> garch.Garch:
        """Return the coefficients, from parameters by name."""
        ar = tuple(p[name] for name in lag_names("ar", self.lags))
        absent = 0 * p["omega"]
        return garch.Garch(p["mu"], ar, p["omega"], p.get("alpha", absent), p.get("beta", absent))

    def recursion(self, p: Params, data: Data) -> Recursion:
        """Return the terms a period at a time."""
        errors = self.errors(p)
        plain = self.equations(p).recursion(data["y"], data["start_variance"], errors)
        if (floors := rounding.floors(data)) is None:
            return plain

        def density(outputs: Tree, row: Tree) -> Tensor:
            (error, variance), (_, floor) = outputs, row
            return rounding.with_floor(errors.rescaled(0.0, variance**0.5), floor).logpdf(error)

        return plain._replace(
            step=lambda variance, row: plain.step(variance, row[0]),
            periods=(plain.periods, floors),
            density=density,
        )

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        return self.recursion(p, data).all_terms()

    def paths(self, p: Batch, before: Array, variance: Array) -> "_Paths":
        """Return one path for each set of parameters, after the values `before`."""
        count = len(p["mu"])
        state = garch.State(latest(before, self.lags, count), variance)
        return _Paths(self.equations(p), spread(self.errors(p), count), state)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Keep the values on which the likelihood conditions, and draw the rest."""
        given = data["y"][: complete(data["y"], self.lags).argmax()]
        start = data["start_variance"]
        paths = self.paths(p, given, self.equations(p).following(start, start))
        drawn = simulation.draw(_Dynamics(), paths, len(data["y"]) - len(given), rng)
        return np.hstack([np.tile(given, (len(drawn), 1)), drawn])

    def variances(self, p: Params, data: Data) -> Tensor:
        """Return the variance of each period and of the next, shape (n + 1,)."""
        return self.equations(p).variances(data["y"], data["start_variance"])

    def states(self, p: Params, data: Data) -> Tensor:
        """Return the variance that follows the latest period with all its lags."""
        return self.variances(p, data)[latest_complete(data["y"], self.lags) + 1]


def _split(coordinates: Sequence[Tensor]) -> list[Tensor]:
    total, share = coordinates
    return [total * share, total * (1 - share)]


def _join(parameters: Sequence[Tensor]) -> list[Tensor]:
    alpha, beta = parameters
    return [alpha + beta, alpha / (alpha + beta + 1e-300)]


def _not_explosive(parameters: Sequence[Tensor]) -> Tensor:
    alpha, beta = parameters
    return alpha + beta <= 1 + 1e-6


def declare(
    likelihood: GARCHLikelihood, y: pd.Series, fixed: Collection[str] | None
) -> tuple[list[Parameter], list[Block]]:
    """Return the parameters and blocks, with priors that scale with the data."""
    ar, blocks = lag_polynomial("ar", likelihood.lags, fixed)
    omega = positive("omega", y.var() * (0.1 if likelihood.has_garch else 1), 1.5)
    table = [location("mu", y.mean(), y.std()), *ar, omega]
    if likelihood.has_garch:
        table += [share("alpha", 1.5, 5), share("beta", 3, 1.5)]
        coordinates = share("garch_persistence", 4, 1), share("garch_share", 1.5, 4)
        rule = "alpha + beta must not exceed 1"
        blocks.append(Block(("alpha", "beta"), coordinates, _split, _join, _not_explosive, rule))
    return table + likelihood.errors.parameters(), blocks


class _Paths(NamedTuple):
    """Each path's coefficients, standardised errors and state."""

    equations: garch.Garch
    errors: Law
    state: garch.State


class _Dynamics:
    def predict(self, state: _Paths, step: int) -> Law:
        equations, errors, now = state
        return errors.rescaled(equations.mean(now), np.sqrt(now.variance))

    def update(self, state: _Paths, value: Array, step: int, rng: np.random.Generator) -> _Paths:
        after, _ = state.equations.step(state.state, value)
        return state._replace(state=after)


def predict(y: Array, usable: Array, origin: Origin, rng: np.random.Generator) -> Prediction:
    """Forecast from the last period with all its lags, and run through any gap after it."""
    likelihood = origin.likelihood
    dynamics = rounding.widened(_Dynamics(), origin.floor)
    assert isinstance(likelihood, GARCHLikelihood)
    after = np.flatnonzero(usable[: origin.known])[-1] + 1
    p, variance = take((dict(origin.params), origin.state), origin.rows)
    state = likelihood.paths(p, y[:after], variance)
    state = simulation.through(dynamics, state, y[after : origin.known], rng)
    # From the third period on, the sum holds a product of three shocks, which has too long a tail.
    finite_levels = 2 if np.any(origin.params.get("alpha", 0)) else None
    return simulation.simulate(dynamics, state, len(origin.dates), rng, finite_levels=finite_levels)


class GARCHAnalysis(Responses):
    """The volatility and the responses that a fit implies."""

    model: "ARGARCH"

    @property
    def _order(self) -> tuple[int, int]:
        return self.model.lags, 0

    def volatility(self) -> pd.Series:
        """Compute each period's standard deviation given the past, averaged over any draws.

        Returns
        -------
        Series, shape (n,)
            In the units of the data.
        """
        variances = self.contract.program.map(GARCHLikelihood.variances, self.thinned(512))
        values = np.sqrt(variances[:, : len(self.contract.labels)]).mean(axis=0)
        return pd.Series(values, self.contract.labels, name="volatility")


class GARCHFit(GARCHAnalysis, ClassicalFit):
    """An AR-GARCH model fitted by maximum likelihood."""


class GARCHPosterior(GARCHAnalysis, PosteriorFit):
    """The posterior of an AR-GARCH model."""


class ARGARCH(SeriesModel[GARCHFit, GARCHPosterior]):
    r"""An autoregression with GARCH(1,1) variance and skewed or fat-tailed errors.

    .. math::

        y_t - \mu = \sum_i \phi_i (y_{t-i} - \mu) + \sqrt{h_t}\, z_t, \qquad
        h_t = \omega + \alpha h_{t-1} z_{t-1}^2 + \beta h_{t-1}

    The parameters are `mu` (the mean, not the intercept), `ar1`..., `omega` (in the squared units
    of `y`), `alpha`, `beta`, and the shape of z, which has mean 0 and variance 1. The likelihood
    is conditional on the first `lags` values.

    The shape parameters are the arguments of the class in `bayesmacro.laws`, once its first
    location is 0 and its first scale is 1: `nu` for "t", and `scale_left`, `scale_right` and
    `weight` for "nal".

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or returns. NaN is a missing value.
    lags : int, default 1
        The autoregression's order.
    errors : str or subclass of Law, default "nal"
        Any distribution that `Density` takes. `jump_rate` is per period.
    variance : {"garch", "constant"}, default "garch"
        With "constant" the variance is `omega`, and there is no `alpha` or `beta`.
    start_variance : float, optional
        The variance before the sample. The default is arch's backcast: an exponentially
        weighted mean of the first 75 squared least-squares residuals.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    References
    ----------
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
    Econometrics 31(3), 307-327.

    Stockhammar, P. (2010). Some Contributions to Filtering, Modeling and Forecasting of
    Heteroscedastic Time Series. Doctoral thesis, Stockholm University.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.ARGARCH(y, lags=2, errors="t").fit()
    >>> print(fit.params[["alpha", "beta"]].round(1).to_dict())
    {'alpha': 0.2, 'beta': 0.8}
    """

    classical_fit = GARCHFit
    posterior_fit = GARCHPosterior
    usage = Usage("argarch")

    def __init__(
        self,
        y: Values,
        lags: int = 1,
        errors: LawLike = "nal",
        variance: str = "garch",
        *,
        start_variance: float | None = None,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.lags = checks.integer("lags", lags, 0, limits.ORDER)
        taken = "mu", *lag_names("ar", self.lags), "omega", "alpha", "beta"
        innovations = Innovations.of(errors, taken)
        self.errors = identifier(innovations.law)
        self.variance = checks.choice("variance", variance, ("garch", "constant"))
        seen = Observations.of(y, omit, least=2 * self.lags + _FEWEST)
        warn_if_seasonal(seen.y, self.lags)
        usable = complete_periods(seen, self.lags, least=self.lags + _FEWEST)
        self._slopes, self._squares = _least_squares(seen.y, self.lags, usable)
        if start_variance is None:
            early = self._squares[:75]
            start = float(np.average(early, weights=0.94 ** np.arange(len(early))))
        else:
            start = start_variance = checks.number("start_variance", start_variance, above=0)
        likelihood = GARCHLikelihood(self.lags, innovations, variance == "garch")
        settings = {"lags": self.lags, "errors": self.errors, "variance": variance}
        floors = rounding.arrays(seen.y)
        contract = Contract(
            seen.arguments({**settings, "start_variance": start_variance}),
            seen.dataset(usable, start_variance=np.array(start), **floors),
            space=Space(*declare(likelihood, seen.y, fixed), fixed, priors),
            likelihood=likelihood,
            predictor=Predictor(one_by_one(predict, seen.y.to_numpy(), usable)),
            estimation=Estimation(
                guess=self._guess,
                starts=3 if len(innovations.names) < 2 else 8,
                starting_points=self._starts,
                particles=2000 if usable.sum() < 500 else 1000,
            ).with_errors(innovations.law),
            findings=Findings(
                derived=self._derived,
                in_graph=True,
                ranges={"persistence": (0, np.inf), "variance_persistence": (0, 1)},
                cautions=None if floors else seen.ties,
                edges=EDGES,
            ),
        )
        super().__init__(contract)

    def _guess(self) -> dict[str, float]:
        alpha = self.fixed.get("alpha", min(0.1, 0.5 * (1 - self.fixed.get("beta", 0))))
        return {
            **dict(zip(lag_names("ar", self.lags), self._slopes, strict=True)),
            "omega": self._squares.mean() * (0.1 if self.variance == "garch" else 1),
            "alpha": alpha,
            "beta": 0.9 * (1 - alpha),
            "weight": 0.6,
        }

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        """Vary the variance equation and the shape. Least squares has nearly found the mean."""
        search = Search.of(self.contract)
        starts = search.space.named(search.scatter(self.contract.guess, count, rng))
        for name in ("mu", *lag_names("ar", self.lags)):
            starts[name] = np.full(count, starts[name][0])
        if self.variance == "garch" and not self.fixed.keys() & {"alpha", "beta"}:
            total = np.concatenate([[0.9, 0.5, 0.98], rng.uniform(0.3, 0.99, count)])[:count]
            share = np.concatenate([[0.15, 0.6, 0.1], rng.uniform(0.05, 0.7, count)])[:count]
            starts["omega"] = self._squares.mean() * (1 - total)
            starts["alpha"] = total * share
            starts["beta"] = total * (1 - share)
        return search.space.stacked(starts)

    def _derived(self, params: Batch) -> dict[str, Array]:
        derived = {"persistence": persistence(params, self.lags)}
        if self.variance == "garch":
            derived["variance_persistence"] = params["alpha"] + params["beta"]
        return derived


def is_long_enough(y: pd.Series, lags: int) -> bool:
    """Say whether a series that varies has enough values in a row, without building the model."""
    return bool(complete(y.to_numpy(), lags).sum() >= lags + _FEWEST)


def _least_squares(y: pd.Series, lags: int, usable: Array) -> tuple[Array, Array]:
    """Return the AR coefficients and the squared errors."""
    values = y.to_numpy()
    spread = y.std()
    padded = np.concatenate([np.full(lags, np.nan), (values - y.mean()) / spread])
    rows = sliding_window_view(padded, lags + 1)[:, ::-1]
    outcome = rows[usable, 0]
    regressors = np.insert(rows[usable, 1:], 0, 1.0, axis=1)
    slopes = np.linalg.lstsq(regressors, outcome)[0]
    return slopes[1:], (spread * (outcome - regressors @ slopes)) ** 2
