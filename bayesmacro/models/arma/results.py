"""What can be read off an ARMA fit of either kind."""

import os
from concurrent.futures import Executor
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Data, Tensor
from bayesmacro.errors import InputError
from bayesmacro.kernels import arma
from bayesmacro.models.arma import estimation, specification
from bayesmacro.models.arma.specification import ARMALikelihood
from bayesmacro.models.core import hypotheses
from bayesmacro.models.core.classical import ClassicalFit
from bayesmacro.models.core.fit import Fit
from bayesmacro.models.core.posterior import PosteriorFit


class ARMAAnalysis(Fit):
    """Persistence and its relatives. Bands are classical or posterior, as the fit is."""

    def persistence(self, level: float = 0.95) -> pd.Series:
        """Estimate A(1), the long-run change in the level after a unit shock.

        It is 0 for a trend-stationary level and 1 for a random walk.

        Parameters
        ----------
        level : float, default 0.95
            Coverage of the interval.

        Returns
        -------
        Series
            `estimate`, `std_error`, `lower` and `upper`, without units.
        """
        return self.derive(self.model._derived, level).loc["persistence"]

    def impulse_response(
        self, horizon: int = 20, of: str = "level", level: float = 0.95
    ) -> pd.DataFrame:
        """Trace the effect of a unit shock.

        Parameters
        ----------
        horizon : int, default 20
            The last period after the shock.
        of : {"level", "growth"}, default "level"
            The level's response is the running sum of the growth rate's.
        level : float, default 0.95
            Coverage of the band.

        Returns
        -------
        DataFrame, shape (horizon + 1, 4)
            `estimate`, `std_error`, `lower` and `upper`, per unit of shock.
        """
        table = self.derive(lambda params: responses(self.model, params, horizon, of), level)
        return table.rename_axis("horizon")

    def roots(self) -> pd.DataFrame:
        """List the roots of the AR and MA lag polynomials at `params`.

        Returns
        -------
        DataFrame, shape (p + q, 5)
            `polynomial`, `real`, `imag`, `modulus` (above 1 is stationary or invertible), and
            the `period` of the cycle in observations, which is infinite for a positive root.
        """
        ar, ma = self.model._lags(self._space.named(self.params.to_numpy()))
        rows = [
            (name, root.real, root.imag, abs(root), 2 * np.pi / angle if angle else np.inf)
            for name, lags in (("AR", -ar[0]), ("MA", ma[0]))
            for root in np.roots(np.r_[1, lags][::-1])
            for angle in [abs(np.angle(root))]
        ]
        return pd.DataFrame(rows, columns=["polynomial", "real", "imag", "modulus", "period"])

    def residuals(self) -> pd.Series:
        """Compute the standardised one-step prediction errors at `params`.

        Returns
        -------
        Series, shape (n,)
            Independent standard normal if the model is right; NaN where the data are.
        """
        y = self.model._observed()
        values = self.model._program.map(_standardised, self.params.to_numpy())[0, : len(y)]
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
        y = self.model._observed()
        cycle = self._band(
            self.model._cycles,
            checks.number("level", level, 0, 1),
        )
        total = y.loc[y.first_valid_index() :].cumsum(skipna=False).reindex(y.index)
        columns = {"cycle": cycle[:, 0], "lower": cycle[:, 2], "upper": cycle[:, 3]}
        return pd.DataFrame({"level": total, "trend": total - cycle[:, 0], **columns}, y.index)


class ARMAFit(ARMAAnalysis, ClassicalFit):
    """An ARMA model fitted by maximum likelihood."""

    def unit_root_test(
        self,
        replications: int = 0,
        *,
        seed: int | None = 0,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> hypotheses.LRTest:
        """Test trend stationarity: a unit root in the MA polynomial, or A(1) = 0.

        Parameters
        ----------
        replications : int, default 0
            With 0 the p-value is the paper's chi-squared one, which is conservative because
            the null is on a boundary. Otherwise it is a parametric bootstrap's.
        seed, executor, checkpoint, progress
            As in `replicate`.

        Returns
        -------
        LRTest
        """
        if estimation.unit_root(self.model.order[1]).keys() & self.model.fixed.keys():
            raise InputError("This model fixes the MA root already. Test the unrestricted fit.")
        null = self.model.with_unit_root()._quiet_fit(**self.options)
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


def responses(model: Any, params: Batch, horizon: int, of: str) -> Array:
    """Return impulse responses of the level or of growth, shape (sets, horizon + 1)."""
    horizon = checks.integer("horizon", horizon, 0, limits.HORIZON)
    ar, ma = model._lags(params)
    weights = arma.impulse_response(ar, ma, horizon)
    return (
        weights.cumsum(axis=1)
        if checks.choice("of", of, ("level", "growth")) == "level"
        else weights
    )


def _standardised(likelihood: ARMALikelihood, theta: Tensor, data: Data) -> Tensor:
    errors, variances, _ = specification.filtered(likelihood, theta, data)
    return errors / jnp.sqrt(variances) / theta[1]
