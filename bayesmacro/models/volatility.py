"""The stochastic volatility model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks, laws, limits
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor, Values
from bayesmacro.core.model import SeriesModel
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.results.states import StateAnalysis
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
    complete_periods,
    lag_names,
    lag_polynomial,
    latest,
    latest_complete,
    persistence,
)
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.space import Space
from bayesmacro.data import calendar
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import robust_scale, warn_if_seasonal
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import garch
from bayesmacro.kernels.scans import settled
from bayesmacro.kernels.volatility import Volatility
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.parameters import Block, Parameter, location
from bayesmacro.priors import Prior, PriorLike

# The first period's law sums the whole grid for this many draws.
_EXACT_DRAWS = 250
EDGES = {"vol_ar_share": "vol_ar is 1 or -1", "vol_variance": "vol_sd is 0"}
# Each group of draws takes its own levels, so that together they resolve the tails.
_DRAWS = 128
_GROUPS = 8
_LEVELS = 40


class _Paths(NamedTuple):
    """Each path's coefficients, standardised errors, latest values and latent state."""

    equations: Volatility
    errors: laws.Law
    lags: tuple[Array, ...]
    latent: Array


class _Dynamics:
    def predict(self, state: _Paths, step: int) -> laws.Law:
        mean, log_variance, _ = state.equations.step(state.lags, state.latent)
        return state.errors.rescaled(mean, np.exp(log_variance / 2))

    def update(self, state: _Paths, value: Array, step: int, rng: np.random.Generator) -> _Paths:
        _, _, expected = state.equations.step(state.lags, state.latent)
        lags = (value, *state.lags)[: len(state.lags)]
        return state._replace(lags=lags, latent=expected + rng.standard_normal(len(value)))


def predict(y: Array, usable: Array, origin: Origin, rng: np.random.Generator) -> Prediction:
    """Forecast from the last period with all its lags, and run through any gap after it."""
    likelihood = origin.likelihood
    assert isinstance(likelihood, VolatilityLikelihood)
    after = np.flatnonzero(usable[: origin.known])[-1] + 1
    dynamics = rounding.widened(_Dynamics(), origin.floor)
    p, chances = take((dict(origin.params), origin.state), origin.rows)
    equations = likelihood.equations(p)
    points = equations.grid().T
    # Evenly spread levels in random order cover the grid better than independent ones.
    levels = (rng.permutation(origin.paths) + rng.random()) / origin.paths
    chosen = (levels[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    errors = spread(likelihood.errors(p), origin.paths)
    lags = latest(y[:after], likelihood.lags, origin.paths)
    state = _Paths(equations, errors, lags, points[np.arange(origin.paths), chosen])
    first = None
    if after == origin.known:
        some = np.arange(min(len(origin.state), _EXACT_DRAWS))
        some = some * len(origin.state) // len(some) % origin.paths
        at_every_point = take(state, some[:, None])._replace(latent=points[some])
        first = laws.Mixture(chances[some], dynamics.predict(at_every_point, 0))
    state = simulation.through(dynamics, state, y[after : origin.known], rng)
    return simulation.simulate(
        dynamics, state, len(origin.dates), rng, first=first, finite_levels=0
    )


@dataclass(frozen=True)
class VolatilityLikelihood(Likelihood):
    """An autoregression whose errors have a latent log variance, given its first `lags` values."""

    lags: int
    errors: Innovations

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        shape = self.errors.names
        return "mu", *lag_names("ar", self.lags), "vol_mean", "vol_ar", "vol_sd", *shape

    def equations(self, p: Params) -> Volatility:
        """Return the coefficients, from parameters by name."""
        ar = tuple(p[name] for name in lag_names("ar", self.lags))
        return Volatility(p["mu"], ar, p["vol_mean"], p["vol_ar"], p["vol_sd"])

    def filtered(self, p: Params, data: Data) -> tuple[Tensor, Tensor, Tensor]:
        """Return the terms (n,), and the grid's probabilities (n, g) then and a period later."""
        equations, errors = self.equations(p), self.errors(p)
        periods = garch.Periods.of(data["y"], self.lags)
        mean, log_variance, expected = equations.step(periods.lags, equations.grid())
        surprises = (periods.value - mean)[:, None]
        if (floors := rounding.floors(data)) is None:
            densities = errors.logpdf(surprises * jnp.exp(-log_variance / 2)) - log_variance / 2
        else:
            on_grid = errors.rescaled(0.0, jnp.exp(log_variance / 2))
            densities = rounding.with_floor(on_grid, floors[:, None]).logpdf(surprises)
        terms, now, then = equations.filtered(
            jnp.where(periods.usable[:, None], densities, 0.0), expected
        )
        return settled(terms, ~periods.usable), now, then

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return the log density of each y[t] given the earlier values, shape (n,)."""
        terms, _, _ = self.filtered(p, data)
        return terms

    def states(self, p: Params, data: Data) -> Tensor:
        """Return the grid's probabilities (n, g) after the latest period with all its lags."""
        _, _, following = self.filtered(p, data)
        return following[latest_complete(data["y"], self.lags)]

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate series (sets, n) from the stationary log variance, with the lags at `mu`."""
        latent = rng.normal(0, 1 / np.sqrt(1 - p["vol_ar"] ** 2))
        paths = _Paths(self.equations(p), self.errors(p), (p["mu"],) * self.lags, latent)
        return simulation.draw(_Dynamics(), paths, len(data["y"]), rng)


def _from_share(coordinates: Sequence[Tensor]) -> list[Tensor]:
    return [2 * share - 1 for share in coordinates]


def _to_share(parameters: Sequence[Tensor]) -> list[Tensor]:
    return [(ar + 1) / 2 for ar in parameters]


def _root(coordinates: Sequence[Tensor]) -> list[Tensor]:
    return [variance**0.5 for variance in coordinates]


def _square(parameters: Sequence[Tensor]) -> list[Tensor]:
    return [sd**2 for sd in parameters]


def declare(
    likelihood: VolatilityLikelihood, y: pd.Series, fixed: Collection[str] | None
) -> tuple[list[Parameter], list[Block]]:
    """Return the parameters, and the coordinates on which the literature puts its priors."""
    unit = robust_scale(y.dropna().to_numpy())
    if (calendar.infer(y.index).per_year or 4) > 50:
        # Kim, Shephard and Chib's priors for returns.
        memory = 20
        shocks = Prior("InverseGamma", alpha=2.5, beta=0.025)
    else:
        # Kastner's, under which vol_sd is half-normal.
        memory = 5
        shocks = Prior("Gamma", alpha=0.5, beta=0.5)
    ar, blocks = lag_polynomial("ar", likelihood.lags, fixed)
    level = Prior("Normal", mu=2 * np.log(unit), sigma=5)
    table = [
        location("mu", y.median(), unit),
        *ar,
        Parameter("vol_mean", level, loc=2 * np.log(unit), scale=1.0),
        Parameter("vol_ar", Prior("Uniform", lower=-1, upper=1), -1, 1, loc=0.9, scale=1.0),
        Parameter("vol_sd", Prior("HalfNormal", sigma=1), 0, loc=0.3, scale=0.3),
        *likelihood.errors.parameters(),
    ]
    share = Parameter(
        "vol_ar_share", Prior("Beta", alpha=memory, beta=1.5), 0, 1, loc=0.95, scale=1.0
    )
    variance = Parameter("vol_variance", shocks, 0, loc=0.1, scale=0.1)
    blocks.append(Block(("vol_ar",), (share,), _from_share, _to_share))
    blocks.append(Block(("vol_sd",), (variance,), _root, _square))
    return table, blocks


class VolatilityAnalysis(StateAnalysis):
    """The latent volatility through time."""

    def states(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate each period's standard deviation, given the data up to it.

        Parameters
        ----------
        level : float, default 0.9
            Probability of the band. It reflects that the volatility is latent and, for a
            posterior, uncertainty about the parameters too.

        Returns
        -------
        DataFrame, shape (n, 3)
            The median `volatility`, `volatility_lower` and `volatility_upper`, in the data's units.
        """
        tail = (1 - checks.number("level", level, 0, 1)) / 2
        dates = self.contract.labels
        theta = self.thinned(_DRAWS)
        wanted = np.array([0.5, tail, 1 - tail])
        if len(theta) == 1:
            values = self.contract.program.map(_quantiles, theta, levels=wanted)[0].T
        else:
            levels = (np.arange(_GROUPS * _LEVELS) + 0.5) / (_GROUPS * _LEVELS)
            each = [
                self.contract.program.map(_quantiles, theta[n::_GROUPS], levels=levels[n::_GROUPS])
                for n in range(_GROUPS)
            ]
            values = np.quantile(np.concatenate(each), wanted, axis=(0, 2))
        names = ["volatility", "volatility_lower", "volatility_upper"]
        return pd.DataFrame(np.exp(values.T[: len(dates)] / 2), dates, names)


class VolatilityFit(VolatilityAnalysis, ClassicalFit):
    """A stochastic volatility model fitted by maximum likelihood."""


class VolatilityPosterior(VolatilityAnalysis, PosteriorFit):
    """The posterior of a stochastic volatility model."""


def _quantiles(likelihood: VolatilityLikelihood, p: Params, data: Data) -> Tensor:
    """Return quantiles (n, levels) of the filtered log variance."""
    _, filtered, _ = likelihood.filtered(p, data)
    log_variances = p["vol_mean"] + p["vol_sd"] * likelihood.equations(p).grid()
    # Half of a point's probability lies on each side of it.
    below = filtered.cumsum(axis=1) - filtered / 2
    interpolate = jnp.vectorize(jnp.interp, signature="(m),(g),(g)->(m)")
    return interpolate(data["levels"], below, log_variances)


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
        seen = Observations.of(y, omit, least=2 * self.lags + 10)
        warn_if_seasonal(seen.y, self.lags)
        values = seen.y.to_numpy()
        usable = complete_periods(seen, self.lags, least=self.lags + 10)
        likelihood = VolatilityLikelihood(self.lags, innovations)
        floors = rounding.arrays(seen.y)
        contract = Contract(
            seen.arguments({"lags": self.lags, "errors": self.errors}),
            seen.dataset(usable, **floors),
            space=Space(*declare(likelihood, seen.y, fixed), fixed, priors),
            likelihood=likelihood,
            predictor=Predictor(one_by_one(predict, values, usable)),
            estimation=Estimation(starts=3, particles=1000, costly=True).with_errors(
                innovations.law
            ),
            findings=Findings(
                derived=self._derived,
                ranges=dict.fromkeys(["persistence", "typical_sd"], (0, np.inf)),
                cautions=None if floors else seen.ties,
                edges=EDGES,
            ),
        )
        super().__init__(contract)

    def _derived(self, params: Batch) -> dict[str, Array]:
        typical = {"typical_sd": np.exp(params["vol_mean"] / 2)}
        return typical | ({"persistence": persistence(params, self.lags)} if self.lags else {})
