"""The stochastic volatility model."""

import functools
from collections.abc import Mapping

import numpy as np

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Values
from bayesmacro.core.series import SeriesModel
from bayesmacro.core.specification.contract import Contract, Estimation, Findings, Predictor, Usage
from bayesmacro.core.specification.lags import complete_periods, lag_names, persistence
from bayesmacro.core.specification.observations import Observations
from bayesmacro.core.specification.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import warn_if_seasonal
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.models.volatility import prediction, specification
from bayesmacro.models.volatility.results import VolatilityFit, VolatilityPosterior
from bayesmacro.models.volatility.specification import VolatilityLikelihood
from bayesmacro.priors import PriorLike


class StochasticVolatility(SeriesModel[VolatilityFit, VolatilityPosterior]):
    r"""An autoregression whose log variance is a latent AR(1).

    .. math::

        y_t - \mu = \sum_i \phi_i (y_{t-i} - \mu) + e^{h_t / 2} z_t, \qquad
        h_t = m + \rho (h_{t-1} - m) + s\, u_t

    The parameters are `mu` in the units of `y`, `ar1`..., and `vol_mean`, `vol_ar` and `vol_sd`
    for m, rho and s. With t errors, z has `nu` degrees of freedom and variance 1. A grid filter
    integrates h out, so the likelihood is deterministic. It is conditional on the first `lags`
    values.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or returns. NaN is a missing value.
    lags : int, default 0
        The autoregression's order.
    errors : str or subclass of Law, default "normal"
        The distribution of z: any that `ARGARCH` takes.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists. The defaults are on
        `vol_ar_share`, which is (`vol_ar` + 1) / 2, and on `vol_variance`, which is `vol_sd`
        squared. You can give priors to either form.

    References
    ----------
    Kim, S., Shephard, N. and Chib, S. (1998). Stochastic volatility: likelihood inference and
    comparison with ARCH models. Review of Economic Studies 65(3), 361-393.

    Kitagawa, G. (1987). Non-Gaussian state-space modeling of nonstationary time series. Journal
    of the American Statistical Association 82(400), 1032-1041.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.StochasticVolatility(y, lags=1).fit()
    >>> print(fit.params["vol_ar"].round(2))
    0.93
    """

    classical_fit = VolatilityFit
    posterior_fit = VolatilityPosterior
    usage = Usage("sv")

    def __init__(
        self,
        y: Values,
        lags: int = 0,
        errors: LawLike = "normal",
        *,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.lags = checks.integer("lags", lags, 0, limits.ORDER)
        taken = "mu", *lag_names("ar", self.lags), "vol_mean", "vol_ar", "vol_sd"
        innovations = Innovations.of(errors, taken)
        self.errors = identifier(innovations.law)
        seen = Observations.of(y, omit, least=2 * self.lags + 10).for_changing_volatility()
        warn_if_seasonal(seen.y, self.lags)
        values = seen.y.to_numpy()
        usable = complete_periods(seen, self.lags, least=self.lags + 10)
        likelihood = VolatilityLikelihood(self.lags, innovations)
        contract = Contract(
            seen.arguments({"lags": self.lags, "errors": self.errors}),
            seen.dataset(usable),
            space=Space(*specification.declare(likelihood, seen.y, fixed), fixed, priors),
            likelihood=likelihood,
            predictor=Predictor(
                functools.partial(prediction.predict, innovations, self.lags, values, usable)
            ),
            estimation=Estimation(starts=3, particles=1000, costly=True).with_errors(
                innovations.law
            ),
            findings=Findings(
                derived=self._derived,
                ranges=dict.fromkeys(["persistence", "typical_sd"], (0, np.inf)),
                cautions=seen.ties,
                edges=specification.EDGES,
            ),
        )
        super().__init__(contract)

    def _derived(self, params: Batch) -> dict[str, Array]:
        typical = {"typical_sd": np.exp(params["vol_mean"] / 2)}
        return typical | ({"persistence": persistence(params, self.lags)} if self.lags else {})
