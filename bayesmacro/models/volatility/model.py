"""The stochastic volatility model."""

import functools
from collections.abc import Mapping

import numpy as np

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Values
from bayesmacro.core.contract import Estimation, Findings, Predictor, Usage
from bayesmacro.core.lags import complete_periods, persistence
from bayesmacro.core.priors import PriorLike
from bayesmacro.core.series import Observations, SeriesModel
from bayesmacro.core.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.models.volatility import prediction, specification
from bayesmacro.models.volatility.results import VolatilityFit, VolatilityPosterior
from bayesmacro.models.volatility.specification import VolatilityLikelihood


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
    errors : {"normal", "t"}, default "normal"
        The law of z.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists. The defaults are on
        `vol_ar_share`, which is (`vol_ar` + 1) / 2, and on `vol_variance`, which is `vol_sd`
        squared. You can give priors to either form.
    """

    classical_fit, posterior_fit = VolatilityFit, VolatilityPosterior
    usage = Usage("sv")

    def __init__(
        self,
        y: Values,
        lags: int = 0,
        errors: str = "normal",
        *,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.lags = checks.integer("lags", lags, 0, limits.ORDER)
        self.errors = checks.choice("errors", errors, ("normal", "t"))
        seen = Observations.of(y, omit, least=2 * self.lags + 10)
        values, usable = seen.y.to_numpy(), complete_periods(seen, self.lags, least=self.lags + 10)
        self._likelihood = likelihood = VolatilityLikelihood(self.lags, errors)
        contract = seen.contract(
            settings={"lags": self.lags, "errors": errors},
            space=Space(*specification.declare(likelihood, seen.y, fixed), fixed, priors),
            likelihood=likelihood,
            data={"x": np.zeros((len(values), 0))},
            usable=usable,
            simulate=self._simulate,
            predictor=Predictor(
                functools.partial(prediction.predict, errors, self.lags, values, usable)
            ),
            estimation=Estimation(starts=3, particles=1000, costly=True),
            findings=Findings(derived=self._derived, cautions=seen.ties, edges=specification.EDGES),
        )
        super().__init__(contract)

    def _derived(self, params: Batch) -> dict[str, Array]:
        typical = {"typical_sd": np.exp(params["vol_mean"] / 2)}
        return typical | ({"persistence": persistence(params, self.lags)} if self.lags else {})

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        return self._likelihood.draw(
            self.contract.space.stacked(params), self.contract.data["x"], rng
        )
