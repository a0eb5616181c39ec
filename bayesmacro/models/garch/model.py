"""The AR-GARCH model."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Values
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.results.responses import Responses
from bayesmacro.core.series import SeriesModel
from bayesmacro.core.specification.contract import (
    Contract,
    Estimation,
    Findings,
    Predictor,
    Usage,
)
from bayesmacro.core.specification.lags import (
    complete,
    complete_periods,
    lag_names,
    persistence,
)
from bayesmacro.core.specification.observations import Observations
from bayesmacro.core.specification.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import warn_if_seasonal
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.models.garch import prediction, specification
from bayesmacro.models.garch.specification import GARCHLikelihood
from bayesmacro.priors import PriorLike

# Periods with a term that a fit needs, besides one for each lag.
_FEWEST = 20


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
        if variance != "constant":
            seen = seen.for_changing_volatility()
        usable = complete_periods(seen, self.lags, least=self.lags + _FEWEST)
        self._slopes, self._squares = _least_squares(seen.y, self.lags, usable)
        if start_variance is None:
            early = self._squares[:75]
            start = float(np.average(early, weights=0.94 ** np.arange(len(early))))
        else:
            start = start_variance = checks.number("start_variance", start_variance, above=0)
        likelihood = GARCHLikelihood(self.lags, innovations, variance == "garch")
        settings = {"lags": self.lags, "errors": self.errors, "variance": variance}
        contract = Contract(
            seen.arguments({**settings, "start_variance": start_variance}),
            seen.dataset(usable, start_variance=np.array(start)),
            space=Space(*specification.declare(likelihood, seen.y, fixed), fixed, priors),
            likelihood=likelihood,
            predictor=Predictor(functools.partial(prediction.predict, seen.y.to_numpy(), usable)),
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
                cautions=seen.ties,
                edges=specification.EDGES,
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
