"""The AR-GARCH model."""

import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Data, Tensor
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.laws import KernelMixture, NormalMixture, Prediction, given_paths
from bayesmacro.kernels import garch
from bayesmacro.models.arma.specification import coefficients
from bayesmacro.models.core.classical import ClassicalFit
from bayesmacro.models.core.fit import Fit
from bayesmacro.models.core.posterior import PosteriorFit
from bayesmacro.models.core.search import Solution
from bayesmacro.models.core.timeseries import SeriesModel
from bayesmacro.models.garch import estimation, specification
from bayesmacro.models.garch.specification import GARCHLikelihood


class GARCHAnalysis(Fit):
    """The volatility that a fit implies."""

    def volatility(self) -> pd.Series:
        """Compute each period's standard deviation given the past, averaged over any draws.

        Returns
        -------
        Series, shape (n,)
            In the units of the data.
        """
        variances = self.model._program.map(_variances, self._thinned(512))
        values = np.sqrt(variances[:, : len(self.model._labels)]).mean(axis=0)
        return pd.Series(values, self.model._labels, name="volatility")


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

    ================  ==========================================
    errors            shape, in sds of the law's normal part
    ================  ==========================================
    normal            none
    t                 nu
    nal               scale_left, scale_right, weight
    convoluted-nal    scale_left, scale_right
    jumps             jump_up, jump_down, jump_rate, p_up
    ================  ==========================================

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or returns. NaN is a missing value.
    lags : int, default 1
        The autoregression's order.
    errors : str, default "nal"
        One of the above. `jump_rate` is per period.
    variance : {"garch", "constant"}, default "garch"
        With "constant" the variance is `omega`, and there is no `alpha` or `beta`.
    start_variance : float, optional
        The variance before the sample. The default is arch's backcast: an exponentially
        weighted mean of the first 75 squared least-squares residuals.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.
    """

    _classical, _posterior = GARCHFit, GARCHPosterior
    _default_starts = 3

    def __init__(
        self,
        y: Any,
        lags: int = 1,
        errors: str = "nal",
        variance: str = "garch",
        *,
        start_variance: float | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.lags = checks.integer("lags", lags, 0, limits.ORDER)
        self.errors = checks.choice("errors", errors, garch.ERRORS)
        self.variance = checks.choice("variance", variance, ("garch", "constant"))
        y = self._checked(y, least=2 * self.lags + 20)
        rows = sliding_window_view(np.r_[np.full(self.lags, np.nan), y], self.lags + 1)[:, ::-1]
        self._usable = ~np.isnan(rows).any(axis=1)
        if self._usable.sum() < self.lags + 20:
            raise InputError("y has too few periods whose lags are all observed. Use fewer lags.")
        if (lost := y.count() - self._usable.sum() - self.lags) > 0:
            warn(DataWarning(f"{lost} values follow a missing one, and enter only as lags."))
        centred = (rows[self._usable] - y.mean()) / y.std()
        regressors = np.c_[np.ones(len(centred)), centred[:, 1:]]
        self._slopes = np.linalg.lstsq(regressors, centred[:, 0])[0]
        self._squares = y.var() * (centred[:, 0] - regressors @ self._slopes) ** 2
        if start_variance is None:
            start = np.average(
                self._squares[:75], weights=0.94 ** np.arange(len(self._squares[:75]))
            )
        else:
            start = start_variance = checks.number("start_variance", start_variance, above=0)
        likelihood = GARCHLikelihood(self.lags, errors, variance == "garch")
        parameters, blocks = specification.declare(
            likelihood, y, fixed if isinstance(fixed, Mapping) else ()
        )
        self._declare(
            inputs={"y": y},
            settings={
                "lags": self.lags,
                "errors": errors,
                "variance": variance,
                "start_variance": start_variance,
            },
            likelihood=likelihood,
            data={"y": y.to_numpy(), "start_variance": np.array(start)},
            labels=y.index,
            parameters=parameters,
            blocks=blocks,
            fixed=fixed,
            priors=priors,
        )
        self._smooth, self._sampler = errors != "nal", "smc"
        self._covariances = (
            ("sandwich", "hessian", "opg", "bootstrap") if self._smooth else ("bootstrap",)
        )
        self._default_starts = 3 if errors in ("normal", "t") else 8

    @property
    def nobs(self) -> int:
        """The number of values that have a term in the likelihood."""
        return int(self._usable.sum())

    @property
    def _scored(self) -> Array:
        return self._usable

    def _particles(self) -> int:
        return 2000 if self.nobs < 500 else 1000

    def _guess(self) -> dict[str, float]:
        guess = {p.name: p.scale for p in self._space.parameters if p.lower == 0}
        guess |= {f"ar{lag}": value for lag, value in enumerate(self._slopes[1:], 1)}
        alpha = self.fixed.get("alpha", min(0.1, 0.5 * (1 - self.fixed.get("beta", 0))))
        usual = {"alpha": alpha, "beta": 0.9 * (1 - alpha), "weight": 0.6, "p_up": 0.5, "nu": 8.0}
        return {
            **guess,
            **usual,
            "omega": self._squares.mean() * (0.1 if self.variance == "garch" else 1),
        }

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        """Vary the variance equation and the shape. Least squares has nearly found the mean."""
        starts, place = super()._starts(count, rng), 1 + self.lags
        starts[:, :place] = starts[0, :place]
        if self.variance == "garch" and not self.fixed.keys() & {"alpha", "beta"}:
            totals = np.r_[0.9, 0.5, 0.98, rng.uniform(0.3, 0.99, count)][:count]
            shares = np.r_[0.15, 0.6, 0.1, rng.uniform(0.05, 0.7, count)][:count]
            starts[:, place : place + 3] = np.c_[
                self._squares.mean() * (1 - totals), totals * shares, totals * (1 - shares)
            ]
        return starts

    def _estimate(self, method: str, starts: int, rng: np.random.Generator) -> Solution:
        found = super()._estimate(method, starts, rng)
        return found if self._smooth else estimation.polish(self._search, found, starts, rng)

    def _edge(self, name: str) -> str:
        words = {"garch_persistence": "alpha + beta is 0 or 1", "garch_share": "alpha or beta is 0"}
        return words.get(name, super()._edge(name))

    def _derived(self, params: Batch) -> dict[str, Array]:
        derived = {"persistence": 1 / (1 - coefficients(params, "ar", self.lags).sum(axis=1))}
        if self.variance == "garch":
            derived["variance_persistence"] = params["alpha"] + params["beta"]
        return derived

    @functools.cached_property
    def _law(self) -> garch.Errors:
        return garch.ERRORS[self.errors]

    def _equations(self, params: Batch) -> list[Array]:
        """Return mu, ar, omega, alpha, beta and the shape, each with one row a parameter set."""
        zero = np.zeros_like(params["mu"])
        shape = np.reshape([params[name] for name in self._law.shape], (-1, len(zero))).T
        dynamics = [params.get(name, zero) for name in ("omega", "alpha", "beta")]
        return [params["mu"], coefficients(params, "ar", self.lags), *dynamics, shape]

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        mu, _, omega, alpha, beta, _ = parameters = self._equations(params)
        first, y = int(self._usable.argmax()), self._data["y"]
        lags, variance = (
            y[first - self.lags : first][::-1] - mu[:, None],
            omega + (alpha + beta) * self._data["start_variance"],
        )
        values = self._law.propagate(
            rng, parameters, lags, variance, np.full(len(y) - first, np.nan)
        )[0]
        return np.c_[np.tile(y[:first], (len(mu), 1)), values]

    def _predict(
        self, theta: Array, dates: pd.Index, paths: int, rng: np.random.Generator, **future: Any
    ) -> Prediction:
        self._expect(future, [])
        # Paths start after the last complete period, and run through any gap that follows it.
        y, after = self._data["y"], len(self._usable) - int(self._usable[::-1].argmax())
        variance = np.broadcast_to(self._program.map(_variances, theta)[:, after], paths)
        parameters = self._equations(self._space.named(theta))
        lags = np.broadcast_to(
            y[after - self.lags : after][::-1] - parameters[0][:, None], (paths, self.lags)
        )
        known = np.r_[y[after:], np.full(len(dates), np.nan)]
        values, means, variances = (
            x[:, -len(dates) :] for x in self._law.propagate(rng, parameters, lags, variance, known)
        )
        alike = len(theta) == len(known) == 1
        means, deviations = (x[:1] if alike else x for x in (means, np.sqrt(variances)))
        law: Any = NormalMixture(means, deviations)
        if self.errors != "normal":
            given, mean, spread = self._law.unit(list(parameters[-1].T[..., None]))
            stretch = deviations / spread
            law = KernelMixture(
                self._law.kernel, given, means, None, means - stretch * mean, stretch
            )
        prediction: Any = (
            Prediction(law, law, values) if len(dates) == 1 else given_paths(law, values)
        )
        if self.errors != "jumps":
            return prediction
        # Each component is itself a long sum, so fewer of them are mixed.
        return Prediction(prediction.law.thinned(500), prediction.cumulative.thinned(500), values)


def _variances(likelihood: GARCHLikelihood, theta: Tensor, data: Data) -> Tensor:
    p = likelihood.arguments(list(theta), data, jnp)
    errors, usable = garch.residuals(data["y"], p["mu"], p["ar"])
    return garch.variances(errors, usable, p["omega"], p["alpha"], p["beta"], p["start_variance"])
