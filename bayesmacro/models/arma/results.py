"""Persistence, as an ARMA fit of either kind implies it and by Cochrane's model-free measures."""

from collections.abc import Sequence
from concurrent.futures import Executor

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Data, FilePath, Params, Seed, Tensor, Values
from bayesmacro.core.results import hypotheses
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.results.states import Responses
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.lags import coefficients
from bayesmacro.data import matching, omissions
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import (
    as_series,
    require_variation,
    robust_scale,
    warn_if_levels,
    warn_if_seasonal,
)
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.models.arma import specification
from bayesmacro.models.arma.specification import ARMALikelihood, order_of


def variance_ratio(
    y: Values, windows: int | Sequence[int] = (10, 20, 40), *, omit: Omit = None
) -> pd.DataFrame:
    r"""Estimate persistence from the autocorrelations of growth.

    .. math::

        V^k = 1 + 2 \sum_{j=1}^k \left(1 - \frac{j}{k+1}\right) \rho_j, \qquad
        A^k = \sqrt{V^k / (1 - \rho_1^2)}

    Both are 1 for a random walk and tend to 0 for a trend-stationary level. In a sample of T
    they are biased down: V averages about (T - k) / T for a random walk.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates. Each autocorrelation averages the pairs that are observed.
    windows : int or sequence of int, default (10, 20, 40)
        The numbers of autocorrelations, k.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.

    Returns
    -------
    DataFrame, shape (len(windows), 4)
        `V`, `V_se`, `A` and `A_se`, without units. The errors are asymptotic.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> print(bm.variance_ratio(y, [10]).round(2))
           V  V_se     A  A_se
    k
    10  2.01  0.54  1.49   0.2
    """
    series, _ = omissions.apply(as_series(y), omit)
    require_variation(series, 5)
    warn_if_levels(series)
    warn_if_seasonal(series)
    count = series.count()
    sizes = [checks.integer("A window", k, 1, count - 2) for k in np.ravel(windows).tolist()]
    if not sizes:
        raise InputError("windows is empty. Give at least one.")
    centred = series - series.mean()
    squares = centred**2
    # Under normal growth a value so far out does not occur, and no few values have such a share.
    extreme = squares > (6 * robust_scale(series.dropna().to_numpy())) ** 2
    if squares[extreme].sum() > squares.sum() / 3:
        periods = matching.names(series.index, np.flatnonzero(extreme).tolist())
        remedy = f"To leave them out, pass omit={periods}."
        warn(DataWarning(f"A few periods have over a third of the variance. {remedy}"))
    products = [(centred * centred.shift(lag)).mean() for lag in range(max(sizes) + 1)]
    rho = np.array(products[1:]) / products[0]
    ratio = np.array([1 + 2 * rho[:k] @ (1 - np.arange(1, k + 1) / (k + 1)) for k in sizes])
    if not (ratio > 0).all():
        warn(
            DataWarning("V is not positive for some windows, so A is NaN there. Use shorter ones.")
        )
    positive = np.where(ratio > 0, ratio, np.nan)
    relative = np.sqrt((np.array(sizes) + 1) / (0.75 * count))
    response = np.sqrt(positive / (1 - rho[0] ** 2))
    columns = {
        "V": ratio,
        "V_se": positive * relative,
        "A": response,
        "A_se": response * relative / 2,
    }
    return pd.DataFrame(columns, pd.Index(sizes, name="k"))


class ARMAAnalysis(Responses):
    """Persistence and its relatives. Bands are classical or posterior, as the fit is."""

    @property
    def _order(self) -> tuple[int, int]:
        return order_of(self.contract)

    def roots(self) -> pd.DataFrame:
        """List the roots of the AR and MA lag polynomials at `params`.

        Returns
        -------
        DataFrame, shape (p + q, 5)
            `polynomial`, `real`, `imag`, `modulus` (above 1 is stationary or invertible), and
            the `period` of the cycle in observations, which is infinite for a positive root.
        """
        ar, ma = polynomials_of(self.contract, self.contract.space.named(self.params.to_numpy()))
        rows = [
            (name, root.real, root.imag, abs(root), 2 * np.pi / angle if angle else np.inf)
            for name, lags in (("AR", -ar[0]), ("MA", ma[0]))
            for root in np.roots(np.insert(lags, 0, 1.0)[::-1])
            for angle in [abs(np.angle(root))]
        ]
        return pd.DataFrame(rows, columns=["polynomial", "real", "imag", "modulus", "period"])

    def residuals(self) -> pd.Series:
        """Compute the standardised one-step prediction errors at `params`.

        Returns
        -------
        Series, shape (n,)
            Independent, with mean 0 and variance 1, if the model is right; NaN where the data are.
        """
        y = self.contract.observed
        values = self.contract.program.map(_standardised, self.params.to_numpy())[0, : len(y)]
        return pd.Series(values, y.index, name="residual").where(y.notna())

    def beveridge_nelson(self, level: float = 0.95) -> pd.DataFrame:
        """Split the level into a random-walk trend and a stationary cycle.

        The cycle is minus the growth still expected beyond the mean.

        Parameters
        ----------
        level : float, default 0.95
            Coverage of the cycle's band, which reflects parameter uncertainty.

        Returns
        -------
        DataFrame, shape (n, 5)
            `level` (the running sum of the data), `trend`, `cycle`, and the cycle's `lower` and
            `upper`, in the units of the data. After a missing growth rate the level and trend
            are unknown, and NaN.
        """
        y = self.contract.observed
        level = checks.number("level", level, 0, 1)
        cycle, _, lower, upper = self.band(lambda theta: cycles(self.contract, theta), level).T
        # A period that is omitted from the estimate still moved the level.
        whole = self.contract.inputs["y"]
        total = whole.loc[whole.first_valid_index() :].cumsum(skipna=False).reindex(y.index)
        columns = {"level": total, "trend": total - cycle, "cycle": cycle}
        return pd.DataFrame({**columns, "lower": lower, "upper": upper}, y.index)


class ARMAFit(ARMAAnalysis, ClassicalFit):
    """An ARMA model fitted by maximum likelihood."""

    def unit_root_test(
        self,
        replications: int = 0,
        *,
        seed: Seed = 0,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> hypotheses.LRTest:
        """Test trend stationarity: a unit root in the MA polynomial, or A(1) = 0.

        Parameters
        ----------
        replications : int, default 0
            With 0 the p-value is the paper's chi-squared one, which is conservative in theory
            because the null is on a boundary. In the paper's Monte Carlo design it rejects 7% of
            true nulls at 5%. Otherwise it is a parametric bootstrap's.
        seed, executor, checkpoint, progress
            As in `replicate`.

        Returns
        -------
        LRTest
        """
        if specification.unit_root(self._order[1]).keys() & self.model.fixed.keys():
            raise InputError("This model fixes the MA root already. Test the unrestricted fit.")
        with muted():
            null = specification.with_unit_root(self.model).fit(**self.options)
        if replications == 0:
            return hypotheses.chi_squared(null, self, "chi-squared, conservative")
        return hypotheses.lr_test(
            null,
            self,
            replications,
            seed=seed,
            executor=executor,
            checkpoint=checkpoint,
            progress=progress,
        )


class ARMAPosterior(ARMAAnalysis, PosteriorFit):
    """The posterior of an ARMA model."""


def polynomials_of(contract: Contract, params: Batch) -> tuple[Array, Array]:
    """Return the AR and MA coefficients, shapes (sets, p) and (sets, q)."""
    p, q = order_of(contract)
    return coefficients(params, "ar", p), coefficients(params, "ma", q)


def cycles(contract: Contract, theta: Array) -> Array:
    """Return the Beveridge-Nelson cycle, shape (sets, n)."""
    return contract.program.map(_cycle, theta)[:, : len(contract.labels)]


def _cycle(likelihood: ARMALikelihood, p: Params, data: Data) -> Tensor:
    # In this state form, the first row of (I - T)^-1 is 1 / (1 - sum of AR) throughout.
    expected = likelihood.states(p, data).mean.sum(axis=1)
    return -expected / (1 - likelihood.arguments(p, data, jnp)["ar"].sum())


def _standardised(likelihood: ARMALikelihood, p: Params, data: Data) -> Tensor:
    filtered = likelihood.filtered(p, data)
    return filtered.errors / jnp.sqrt(filtered.variances) / p["sigma"]
