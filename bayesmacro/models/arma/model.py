"""The ARMA model."""

import functools
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Data, Tensor
from bayesmacro.data.regressors import as_regressors, require_independent
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting.laws import NormalMixture, Prediction
from bayesmacro.kernels import arma
from bayesmacro.models.arma import estimation, specification
from bayesmacro.models.arma.results import ARMAFit, ARMAPosterior
from bayesmacro.models.arma.specification import ARMALikelihood, coefficients
from bayesmacro.models.core.likelihood import Program
from bayesmacro.models.core.search import Solution
from bayesmacro.models.core.timeseries import SeriesModel


class ARMA(SeriesModel[ARMAFit, ARMAPosterior]):
    r"""A stationary Gaussian ARMA model with its exact likelihood.

    .. math::

        y_t = \mu + x_t'\beta + u_t, \qquad
        u_t = \sum_{i=1}^p \phi_i u_{t-i} + e_t + \sum_{j=1}^q \theta_j e_{t-j},
        \qquad e_t \sim N(0, \sigma^2)

    The parameters are `mu` and `sigma` in the units of `y`, then `ar1`..., `ma1`..., and one
    coefficient a regressor, named after its column.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates. NaN and skipped dates are missing values.
    order : (int, int)
        The AR and MA orders, p and q.
    exog : DataFrame, Series or array_like, shape (n, r), optional
        Regressors without a constant, matched to `y` by date. Rows that follow the last date
        of `y` are not kept; pass them to ``forecast(exog=...)``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.
    """

    _classical, _posterior = ARMAFit, ARMAPosterior
    _default_starts = 24

    def __init__(
        self,
        y: Any,
        order: tuple[int, int],
        exog: Any = None,
        *,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.order = p, q = check_order("order", order)
        y = self._checked(y, least=p + q + 5)
        self._exog = pd.DataFrame(index=y.index) if exog is None else as_regressors(exog, y)
        regressors = self._exog.shape[1]
        if regressors:
            self._checked(y, least=p + q + regressors + 5)
            require_independent(self._exog[y.notna()], "regressor")
        names = fixed if isinstance(fixed, Mapping) else ()
        parameters, blocks = specification.declare(y, self._exog, p, q, names)
        self._declare(
            inputs={"y": y, **({"exog": self._exog} if regressors else {})},
            settings={"order": self.order},
            likelihood=ARMALikelihood(p, q),
            data={
                "y": y.to_numpy(),
                **({"x": self._exog.fillna(0).to_numpy()} if regressors else {}),
            },
            labels=y.index,
            parameters=parameters,
            blocks=blocks,
            fixed=fixed,
            priors=priors,
        )
        # Mixed orders have separate modes, between which NUTS rarely moves.
        self._sampler = "smc" if p and q else "nuts"

    def with_unit_root(self) -> Self:
        """Impose a unit root on the MA polynomial, which makes the level trend stationary.

        Returns
        -------
        ARMA
            The same model with ``1 + ma1 + ... + maq = 0``.
        """
        if self.order[1] == 0:
            raise InputError("A unit MA root needs an MA term. Use an order with q of 1 or more.")
        with muted():
            return self._rebuilt(fixed={**self.fixed, **estimation.unit_root(self.order[1])})

    def _guess(self) -> dict[str, float]:
        seen = self._observed().notna()
        y, x = self._observed()[seen].to_numpy(), self._exog[seen].to_numpy()
        standard = (x - x.mean(axis=0)) / x.std(axis=0)
        slopes = np.linalg.lstsq(standard, y - y.mean())[0] / x.std(axis=0)
        rest = y - x @ slopes
        return {
            "mu": rest.mean(),
            "sigma": rest.std(),
            **dict(zip(self._exog, slopes, strict=True)),
        }

    def _estimate(self, method: str, starts: int, rng: np.random.Generator) -> Solution:
        return estimation.OrderSearch(self, starts, rng).solve()

    @functools.cached_property
    def _program(self) -> Program:
        wide, regressors = estimation.shared_order(*self.order), self._exog.shape[1]
        own = estimation.places(*self.order, regressors)
        size = 2 + sum(wide) + regressors
        return Program(ARMALikelihood(*wide), self._padded, len(self._labels), own, size)

    def _derived(self, params: Batch) -> dict[str, Array]:
        return {"persistence": specification.persistence(params, *self.order)}

    def _edge(self, name: str) -> str:
        if name not in self._exog and name[:2] in ("ar", "ma"):
            return f"the {name[:2].upper()} polynomial has a unit root"
        return super()._edge(name)

    def _nests_regularly(self, null: Any) -> bool:
        # Adding an AR and an MA term together leaves their common root unidentified.
        return isinstance(null, ARMA) and any(np.equal(null.order, self.order))

    def _lags(self, params: Batch) -> tuple[Array, Array]:
        return coefficients(params, "ar", self.order[0]), coefficients(params, "ma", self.order[1])

    def _cycles(self, theta: Array) -> Array:
        """Return the Beveridge-Nelson cycle, shape (sets, n)."""
        return self._program.map(_cycle, theta)[:, : len(self._labels)]

    def _mean(self, params: Batch, exog: pd.DataFrame) -> Array:
        mean = np.repeat(params["mu"][:, None], len(exog), axis=1)
        return mean + sum(np.outer(params[name], exog[name]) for name in self._exog)

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        mean = self._mean(params, self._exog)
        return arma.simulate(rng, mean, params["sigma"], *self._lags(params), len(self._labels))

    def _predict(
        self, theta: Array, dates: pd.Index, paths: int, rng: np.random.Generator, **future: Any
    ) -> Prediction:
        params, horizon = self._space.named(theta), len(dates)
        mean, sigma = self._mean(params, self._future(dates, future)), params["sigma"][:, None]
        transition, loading = arma.state_space(*self._lags(params))
        size = loading.shape[1]
        state, covariance = self._program.map(_last_state, theta)
        state, covariance = state[:, :size], covariance[:, :size, :size]

        # Row h of `reach` carries the next state to the observation h periods after it.
        reach = np.zeros((len(theta), horizon, size))
        reach[:, 0, 0] = 1
        for step in range(1, horizon):
            reach[:, step] = np.einsum("si,sij->sj", reach[:, step - 1], transition)

        def law(reach: Array, mean: Array) -> NormalMixture:
            later = np.cumsum(np.einsum("shi,si->sh", reach, loading) ** 2, axis=1)
            variance = ((reach @ covariance) * reach).sum(axis=2) + np.pad(
                later[:, :-1], ((0, 0), (1, 0))
            )
            return NormalMixture(
                mean + np.einsum("shi,si->sh", reach, state), sigma * np.sqrt(variance)
            )

        start = state + sigma * arma.draw_state(
            np.broadcast_to(covariance, (paths, size, size)), rng
        )
        shocks = sigma * rng.standard_normal((paths, horizon - 1))
        simulated = mean + arma.propagate(start, transition, loading, shocks)
        return Prediction(
            law(reach, mean), law(reach.cumsum(axis=1), mean.cumsum(axis=1)), simulated
        )

    def _future(self, dates: pd.Index, future: Mapping[str, Any]) -> pd.DataFrame:
        names = list(self._exog)
        self._expect(future, ["exog"] if names else [])
        if not names:
            return pd.DataFrame(index=dates)
        if future.get("exog") is None:
            raise InputError("The model has regressors. Pass their future values as exog=.")
        given = future["exog"]
        if isinstance(given, pd.DataFrame) and set(names) <= set(given):
            given = given[names]
        elif isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
            raise InputError(f"The future exog must have the columns {checks.listing(names, 20)}.")
        table = self._ahead(given, dates, as_regressors)
        if table.shape[1] != len(names):
            raise InputError(f"The future exog must have the columns {checks.listing(names, 20)}.")
        return table.set_axis(names, axis=1)


def check_order(name: str, order: Any) -> tuple[int, int]:
    """Return an order as two whole numbers, or raise InputError."""
    if not isinstance(order, tuple | list | np.ndarray) or len(order) != 2:
        raise InputError(
            f"{name} must be (p, q), not {order!r}. Difference the data with bm.growth."
        )
    p, q = (checks.integer(f"Each part of {name}", n, 0, limits.ORDER) for n in order)
    return p, q


def _last_state(likelihood: ARMALikelihood, theta: Tensor, data: Data) -> Any:
    states = specification.filtered(likelihood, theta, data)[2]
    return jax.tree.map(lambda values: values[data["count"] - 1], states)


def _cycle(likelihood: ARMALikelihood, theta: Tensor, data: Data) -> Tensor:
    # In this state form, the first row of (I - T)^-1 is 1 / (1 - sum of AR) throughout.
    expected = specification.filtered(likelihood, theta, data)[2].mean.sum(axis=1)
    return -expected / (1 - theta[2 : 2 + likelihood.p].sum())
