"""The stochastic volatility model's parameters, and its likelihood."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.lags import lag_names, lag_polynomial, latest_complete
from bayesmacro.core.specification.likelihood import Likelihood, stack
from bayesmacro.data import calendar
from bayesmacro.data.series import robust_scale
from bayesmacro.forecasting import simulation
from bayesmacro.kernels import garch, volatility
from bayesmacro.laws.registry import Innovations
from bayesmacro.models.volatility import prediction
from bayesmacro.parameters import Block, Parameter, location
from bayesmacro.priors import Prior

EDGES = {"vol_ar_share": "vol_ar is 1 or -1", "vol_variance": "vol_sd is 0"}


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

    def filtered(self, p: Params, y: Tensor) -> tuple[Tensor, Tensor, volatility.VolatilityGrid]:
        """Return the log density terms (n,), the filtered probabilities (n, g) and the grid."""
        ar = stack([p[name] for name in lag_names("ar", self.lags)], jnp)
        periods = garch.Periods.of(y, self.lags)
        errors = periods.errors(p["mu"], ar)
        usable = periods.usable
        grid = volatility.chain(p["vol_mean"], p["vol_ar"], p["vol_sd"])
        standardised = errors[:, None] * jnp.exp(-grid.log_variance / 2)
        densities = self.errors(p).logpdf(standardised) - grid.log_variance / 2
        terms, filtered = volatility.grid_filter(jnp.where(usable[:, None], densities, 0.0), grid)
        terms = jnp.where(jnp.isnan(terms), -jnp.inf, terms)
        return jnp.where(usable, terms, 0.0), filtered, grid

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return the log density of each y[t] given the earlier values, shape (n,)."""
        terms, _, _ = self.filtered(p, data["y"])
        return terms

    def states(self, p: Params, data: Data) -> Tensor:
        """Return the grid's probabilities (n, g) after the latest period with all its lags."""
        _, filtered, grid = self.filtered(p, data["y"])
        return filtered[latest_complete(data["y"], self.lags)] @ grid.transition

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate series (sets, n) from the stationary log variance, with the lags at `mu`."""
        spread = p["vol_sd"] / np.sqrt(1 - p["vol_ar"] ** 2)
        lags = np.repeat(p["mu"][:, None], self.lags, axis=1)
        state = prediction.State(p, lags, rng.normal(p["vol_mean"], spread))
        return simulation.draw(
            prediction.VolatilityDynamics(self.errors), state, len(data["y"]), rng
        )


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
