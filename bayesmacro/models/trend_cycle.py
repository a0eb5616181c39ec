"""The unobserved-components model of trend and cycle, and its output gap.

Growth is the trend's shock plus the cycle's change. Multiplied by the cycle's lag polynomial, that
is a sum of two moving averages, which the ARMA filter takes as one state with two shocks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Data, Params, Seed, Tensor, Values
from bayesmacro.core.model import SeriesModel
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import (
    TAIL_PARAMETERS,
    Contract,
    Estimation,
    Findings,
    Observations,
    Origin,
    Predictor,
    Usage,
    one_by_one,
)
from bayesmacro.core.specification.filtering import FilteredLikelihood, System
from bayesmacro.core.specification.lags import (
    FLAT,
    complete,
    lag_names,
    lag_polynomial,
    latest_complete,
)
from bayesmacro.core.specification.space import Space
from bayesmacro.data import marks, matching, omissions
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import as_series, require_variation, robust_scale, warn_if_seasonal
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.inference.diagnostics import evenly
from bayesmacro.kernels import arma
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.parameters import Parameter, location
from bayesmacro.priors import Prior, PriorLike

# The output gap mixes this many sets of parameters, with so many draws of the state for each.
_SETS = 512
_DRAWS = 16


@dataclass(frozen=True)
class TrendCycleLikelihood(FilteredLikelihood):
    """A random walk whose drift has some `breaks`, plus an autoregression of some `order`."""

    order: int
    correlated: bool
    breaks: int
    errors: Innovations | None
    width = 32

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        shocks = "sigma_trend", "sigma_cycle", *["correlation"] * self.correlated
        shape = self.errors.names if self.errors else ()
        return "mu", *shocks, *lag_names("ar", self.order), *lag_names("break", self.breaks), *shape

    def shocks(self, p: Params) -> Tensor:
        """Return the covariance (2, 2) of the shocks to the trend and to the cycle."""
        trend, cycle = p["sigma_trend"], p["sigma_cycle"]
        both = p.get("correlation", 0.0) * trend * cycle
        return jnp.array([[trend**2, both], [both, cycle**2]])

    def ar(self, p: Params) -> Tensor:
        """Return the cycle's coefficients."""
        return jnp.stack([p[name] for name in lag_names("ar", self.order)])

    def system(self, p: Params) -> System:
        """Return the state form of growth, in JAX."""
        ar, shocks = self.ar(p), self.shocks(p)
        column = jnp.append(ar, 0.0)
        of_trend = jnp.append(1.0, -ar)
        of_cycle = jnp.zeros(self.order + 1).at[:2].set(jnp.array([1.0, -1.0]))
        # The covariance is bilinear in the loadings, so their sum gives the cross term.
        loadings = of_trend, of_cycle, of_trend + of_cycle
        weights = shocks[0, 0] - shocks[0, 1], shocks[1, 1] - shocks[0, 1], shocks[0, 1]
        noise = sum(w * jnp.outer(x, x) for w, x in zip(weights, loadings, strict=True))
        start = sum(
            w * arma.stationary_state(ar, column, x).covariance
            for w, x in zip(weights, loadings, strict=True)
        )
        return System(column, noise, arma.State(jnp.zeros_like(column), start), jnp.ones(()))

    def drift(self, p: Params, steps: Tensor) -> Tensor:
        """Return the drift, given which breaks have passed (..., breaks)."""
        names = enumerate(lag_names("break", self.breaks))
        return p["mu"] + sum(p[name] * steps[..., place] for place, name in names)

    def deviations(self, p: Params, data: Data) -> Tensor:
        """Return growth less the drift, shape (n,)."""
        return jnp.diff(data["y"], prepend=jnp.nan) - self.drift(p, data["steps"])

    def states(self, p: Params, data: Data) -> arma.State:
        """Return the state that follows the latest level, up to each period."""
        rows = latest_complete(data["y"], 0)
        mean, covariance = self.filtered(p, data).states
        return arma.State(mean[rows], covariance[rows])

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Keep the first level, and draw the rest."""
        y = data["y"]
        first = int(np.isfinite(y).argmax()) + 1
        drifts = self.drifts(p, data["steps"][first:])
        dynamics = self.dynamics(p, drifts, summed=True)
        start = dynamics.first(np.arange(len(drifts)), base=y[first - 1])
        later = simulation.draw(dynamics, start, len(y) - first, rng)
        return np.hstack([np.tile(y[:first], (len(later), 1)), later])

    def drifts(self, p: Batch, steps: Array) -> Array:
        """Return each set's drift in some periods, shape (sets, periods)."""
        columns = {name: values[:, None] for name, values in p.items()}
        return self.drift(columns, steps) + np.zeros(len(steps))

    def cycle(self, p: Params, data: Data) -> Tensor:
        """Return the cycle's mean and variance, as known at the time and smoothed, (2, 2, n).

        The state here is the latest values of the cycle, and then the trend's shock. The smoother
        is that of Durbin and Koopman (2012, section 4.4).
        """
        ar, shocks, size = self.ar(p), self.shocks(p), max(self.order, 2)
        transition = jnp.eye(size + 1, k=-1).at[size].set(0).at[0, : self.order].set(ar)
        loading = jnp.zeros((size + 1, 2)).at[size, 0].set(1).at[0, 1].set(1)
        noise = loading @ shocks @ loading.T
        reads = jnp.zeros(size + 1).at[jnp.array([0, 1, size])].set(jnp.array([1.0, -1.0, 1.0]))
        lyapunov = jnp.eye(noise.size) - jnp.kron(transition, transition)
        stationary = jnp.linalg.solve(lyapunov, noise.ravel()).reshape(noise.shape)
        errors, variances, _ = self.filtered(p, data)
        shares = arma.share_taken(errors, variances, self.reach(p, 1.0))
        precisions = jnp.where(jnp.isnan(self.deviations(p, data)), 0.0, shares / variances)

        def forward(state: arma.State, row: Tensor) -> tuple[arma.State, Tensor]:
            error, precision = row
            gain = state.covariance @ reads * precision
            mean = state.mean + gain * error
            covariance = state.covariance - jnp.outer(gain, state.covariance @ reads)
            following = arma.State(
                transition @ mean, transition @ covariance @ transition.T + noise
            )
            carry = transition - jnp.outer(transition @ gain, reads)
            return following, (state, carry, jnp.array([mean[0], covariance[0, 0]]))

        def backward(later: tuple[Tensor, Tensor], row: Tensor) -> tuple[Tensor, Tensor]:
            error, precision, (mean, covariance), carry = row
            pull = reads * precision * error + carry.T @ later[0]
            information = jnp.outer(reads, reads) * precision + carry.T @ later[1] @ carry
            variance = covariance[0, 0] - covariance[0] @ information @ covariance[0]
            return (pull, information), jnp.array([mean[0] + covariance[0] @ pull, variance])

        start = arma.State(jnp.zeros(size + 1), stationary)
        _, (before, carries, known) = lax.scan(forward, start, (errors, precisions))
        nothing = jnp.zeros(size + 1), jnp.zeros_like(noise)
        _, smoothed = lax.scan(
            backward, nothing, (errors, precisions, before, carries), reverse=True
        )
        return jnp.stack([known.T, smoothed.T])


class TrendCycleAnalysis(Fit):
    """The output gap that a fit implies."""

    def output_gap(self, smoothed: bool = True, level: float = 0.9, seed: Seed = 0) -> pd.DataFrame:
        """Estimate the cycle, with the uncertainty of both the state and the parameters.

        Parameters
        ----------
        smoothed : bool, default True
            Whether each period's estimate uses later data. If not, it is as known at the time,
            though under the whole sample's parameters.
        level : float, default 0.9
            Coverage of the band.
        seed : int or None, default 0
            Seeds the draws behind the band.

        Returns
        -------
        DataFrame, shape (n, 3)
            `estimate`, `lower` and `upper`, in the units of the data: percent, for 100 log levels.
        """
        level = checks.number("level", level, 0, 1)
        rng = checks.generator(seed)

        def moments(theta: Array) -> Array:
            both = self.contract.program.map(TrendCycleLikelihood.cycle, theta)
            return both[:, int(smoothed), :, : len(self.contract.labels)].swapaxes(0, 1)

        means, variances = moments(self._plausible(rng))
        noise = rng.standard_normal((_DRAWS * _SETS // len(means), *means.shape))
        draws = (means + np.sqrt(variances.clip(0)) * noise).reshape(-1, means.shape[1])
        lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        estimate = moments(self.theta)[0, 0] if len(self.theta) == 1 else median
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self.contract.labels)

    def _plausible(self, rng: np.random.Generator) -> Array:
        """Return sets of parameters (sets, k) that show their uncertainty."""
        return evenly(self.theta, _SETS)


class TrendCycleFit(TrendCycleAnalysis, ClassicalFit):
    """A trend-cycle model fitted by maximum likelihood."""

    def _plausible(self, rng: np.random.Generator) -> Array:
        covariance = self.cov().to_numpy()
        if self.covariance == "bootstrap" or np.isnan(covariance).any():
            return self.bootstrapped()
        # Hamilton (1986): draws from the estimator's own distribution, within the parameter space.
        draws = rng.multivariate_normal(self.theta[0], covariance, 4 * _SETS, method="eigh")
        return np.array([x for x in draws if not self.contract.space.out_of_range(x)][:_SETS])


class TrendCyclePosterior(TrendCycleAnalysis, PosteriorFit):
    """The posterior of a trend-cycle model."""


class TrendCycle(SeriesModel[TrendCycleFit, TrendCyclePosterior]):
    r"""A level as a random-walk trend plus a stationary cycle.

    .. math::

        y_t = \tau_t + c_t, \qquad \tau_t = \mu + \tau_{t-1} + \eta_t, \qquad
        c_t = \sum_{i=1}^p \phi_i c_{t-i} + \epsilon_t

    The parameters are the drift `mu`, the shocks' standard deviations `sigma_trend` and
    `sigma_cycle`, all in the units of `y`, their `correlation`, `ar1`..., and the change in the
    drift at each break, `break1`... The likelihood is that of the changes in `y`.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        100 times the log of a level. The changes into and out of a missing value have no term.
    order : int, default 2
        The cycle's AR order.
    correlated : bool, default True
        Whether the two shocks may be correlated, which needs an order of at least two.
    errors : str or subclass of Law, default "normal"
        The distribution of the prediction errors, as in `ARMA`.
    breaks : list, optional
        The first period of each new drift, such as ``["1973Q2"]``.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    References
    ----------
    Morley, J. C., Nelson, C. R. and Zivot, E. (2003). Why are the Beveridge-Nelson and
    unobserved-components decompositions of GDP so different? Review of Economics and Statistics
    85(2), 235-243.

    Examples
    --------
    >>> fit = bm.TrendCycle(100 * np.log(bm.datasets.us_gdp()), correlated=False).fit()
    >>> print(fit.output_gap()["estimate"].idxmin().year)
    2009
    """

    classical_fit = TrendCycleFit
    posterior_fit = TrendCyclePosterior
    usage = Usage("trendcycle", of_levels=True)

    def __init__(
        self,
        y: Values,
        order: int = 2,
        correlated: bool = True,
        *,
        errors: LawLike = "normal",
        breaks: Sequence[object] = (),
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.order = checks.integer("order", order, 1, limits.ORDER)
        self.correlated = checks.choice("correlated", correlated, (True, False))
        if correlated and order < 2:
            raise InputError("An AR(1) cycle does not show the correlation. Pass correlated=False.")
        whole = as_series(y)
        if marks.growth_scale(whole) or marks.units_of(whole) not in (None, LEVEL):
            raise InputError("y is a rate of change. Pass 100 * np.log(levels).")
        kept, periods = omissions.apply(whole, omit)
        growth = kept.diff()
        labels = [matching.plain(kept.index, date) for date in np.ravel(np.array(breaks, object))]
        require_variation(growth, order + len(labels) + 12, "The change in y")
        warn_if_seasonal(growth, order)
        starts = [matching.rows(kept.index, label)[0] for label in labels]
        self._steps = (np.arange(len(kept))[:, None] >= np.array(starts, int)).astype(float)
        regimes = self._steps[growth.notna()].sum(axis=1)
        if len(set(regimes)) <= len(labels):
            raise InputError("Each drift needs data of its own. Move the breaks into the sample.")

        ar, blocks = lag_polynomial("ar", self.order, fixed)
        declared = _declared(growth, self.correlated, ar, len(labels))
        innovations = Innovations.of(errors, [parameter.name for parameter in declared])
        self.errors = identifier(innovations.law)
        shape = None if self.errors == "normal" else innovations
        seen = Observations(whole, kept, periods or None)
        settings = {"order": order, "correlated": correlated, "errors": self.errors}
        contract = Contract(
            seen.arguments({**settings, "breaks": labels}),
            seen.dataset(complete(kept.to_numpy(), 1), steps=self._steps),
            space=Space([*declared, *innovations.parameters()], blocks, fixed, priors),
            likelihood=TrendCycleLikelihood(self.order, self.correlated, len(labels), shape),
            predictor=Predictor(one_by_one(_predict, kept.to_numpy(), self._steps)),
            estimation=Estimation(starts=32, starting_points=self._starts).with_errors(
                innovations.law
            ),
            findings=Findings(
                edges={"correlation": "the two shocks are one"},
                of_outliers=(*TAIL_PARAMETERS, *("sigma_trend", "sigma_cycle") * bool(shape)),
            ),
        )
        super().__init__(contract)

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        """Spread the starts over slow and quick cycles, and over the shocks' shares."""
        space = self.contract.space
        typical = np.array([c.loc for c in space.coordinates])
        ranges = {"ar_pacf1": (0.3, 0.95), "ar_pacf2": (-0.9, 0.0), "correlation": (-0.95, 0.5)}
        ranges |= {"ar1": (0.3, 0.95)} if self.order == 1 else {}
        starts = np.tile(typical, (count, 1))
        for row in starts:
            for place, c in enumerate(space.coordinates):
                if c.name.startswith("sigma_"):
                    row[place] = c.scale * rng.uniform(0.2, 1.5)
                elif c.name in ranges:
                    row[place] = rng.uniform(*ranges[c.name])
        return space.to_parameters(space.complete(starts[:, space.free]))


def _declared(
    growth: pd.Series, correlated: bool, ar: list[Parameter], breaks: int
) -> list[Parameter]:
    spread = robust_scale(growth.dropna().to_numpy())
    size = Prior("HalfNormal", sigma=2.5 * growth.std())
    shocks = [
        Parameter(f"sigma_{name}", size, 0, closed=True, loc=spread, scale=spread)
        for name in ("trend", "cycle")
    ]
    correlation = Parameter("correlation", FLAT, -1, 1, closed=True, loc=0.0, scale=1.0)
    shifts = [location(name, 0.0, spread / 2) for name in lag_names("break", breaks)]
    return [
        location("mu", growth.mean(), spread),
        *shocks,
        *[correlation] * correlated,
        *ar,
        *shifts,
    ]


def _predict(y: Array, steps: Array, origin: Origin, rng: np.random.Generator) -> Prediction:
    """Forecast the level from its last value, through any gap after that, at the last drift."""
    likelihood = origin.likelihood
    assert isinstance(likelihood, TrendCycleLikelihood)
    last = np.flatnonzero(np.isfinite(y[: origin.known]))[-1]
    drifts = likelihood.drifts(origin.params, steps[[origin.known - 1] * len(origin.dates)])
    dynamics = likelihood.dynamics(origin.params, drifts, summed=True)
    state = dynamics.first(origin.rows, origin.state, y[last])
    state = simulation.through(dynamics, state, y[last + 1 : origin.known], rng)
    return simulation.simulate(dynamics, state, len(origin.dates), rng)._replace(cumulative=None)
