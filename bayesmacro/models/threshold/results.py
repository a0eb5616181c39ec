"""What can be read off a threshold ARMA fit of either kind."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.filtering import reach_of
from bayesmacro.errors import InputError
from bayesmacro.forecasting.mixtures import spread
from bayesmacro.inference.evidence import Estimate
from bayesmacro.kernels.arma import share_taken
from bayesmacro.models.threshold import specification
from bayesmacro.models.threshold.specification import ThresholdLikelihood, likelihood_of

_NODES = 200


def _signed_moments(likelihood: ThresholdLikelihood, params: Batch) -> Array:
    """Return the chances of a positive and a negative shock, and their shares of its mean.

    The shock is in standard deviations, as it enters the state. The shape is (2, sets, 2).
    """
    if likelihood.errors is None:
        return np.array([[[0.5, 0.5]], [[1, -1]] / np.sqrt(2 * np.pi)])
    law = spread(likelihood.law(params), len(params["mu"]))
    reach = reach_of(law, 1.0)
    # Beyond four times its reach, the state takes nearly nothing of a shock.
    sizes = 4 * reach * (np.arange(_NODES)[:, None] + 0.5) / _NODES
    entering = sizes * share_taken(sizes, 1.0, reach) * 4 * reach / _NODES
    means = [sign * (entering * np.exp(law.logpdf(sign * sizes))).sum(axis=0) for sign in (1, -1)]
    negative = law.cdf(np.zeros(len(reach)))
    return np.array([[1 - negative, negative], means]).mT


def growth_response(
    given: Mapping[str, Array], high: bool, shock: float, horizon: int, others: Array | None
) -> Array:
    """Return the change in expected growth per unit of shock, shape (sets, horizon + 1).

    `shock` is in standard deviations. The paper keeps the coefficients of the first shock's
    sign for ever. The generalised response averages over the histories before the shock and
    the shocks after it, whose `_signed_moments` are `others`. Each later sign is independent of
    the past, so that average has a closed form: the gap decays at the mean AR coefficient.
    """
    ar, ma = (given[name][:, :2] if high else given[name][:, 2:] for name in ("ar", "ma"))
    sign = int(shock < 0)
    first = (ar + ma)[:, sign]
    decay = ar[:, sign]
    if others is not None:
        chances, means = others
        decay = (ar * chances).sum(axis=1)
        # Asymmetry gives even zero-mean shocks this average effect, in standard deviations.
        usual = ((ar + ma) * means).sum(axis=1)
        first = first + ((ar[:, sign] - decay) * usual / (1 - decay) - usual) / shock
    return np.insert(first[:, None] * decay[:, None] ** np.arange(horizon), 0, 1.0, axis=1)


class ThresholdAnalysis(Fit):
    """Regimes, responses and residuals. Bands are bootstrap or posterior, as the fit is."""

    def _arguments(self, params: Batch) -> dict[str, Array]:
        return likelihood_of(self.contract).arguments(params, np)

    def _filtered(self, theta: Array) -> tuple[Array, Array]:
        """Return the standardised errors and the filtered shocks, each (sets, n)."""
        count = len(self.contract.labels)
        errors, states = self.contract.program.map(ThresholdLikelihood.filtered, theta)
        return errors[:, :count], states.shock[:, :count]

    def impulse_response(
        self,
        horizon: int = 20,
        of: str = "level",
        level: float = 0.95,
        *,
        regime: str = "low",
        shock: float = 1.0,
        kind: str = "paper",
    ) -> pd.DataFrame:
        """Trace the effect of a shock while the switch variable stays in one regime.

        Parameters
        ----------
        horizon : int, default 20
            The last period after the shock.
        of : {"level", "growth"}, default "level"
            The level's response is the running sum of the growth rate's.
        level : float, default 0.95
            Coverage of the band.
        regime : {"low", "high"}, default "low"
            Where the switch variable is.
        shock : float, default 1
            The shock in standard deviations, positive or negative.
        kind : {"paper", "generalised"}, default "paper"
            The paper keeps the first shock's sign regime for ever. The generalised response
            averages over earlier and later shocks.

        Returns
        -------
        DataFrame, shape (horizon + 1, 4)
            `estimate`, `std_error`, `lower` and `upper`, per unit of shock, so starting at 1.
        """
        horizon = checks.integer("horizon", horizon, 0, limits.HORIZON)
        high = checks.choice("regime", regime, ("low", "high")) == "high"
        generalised = checks.choice("kind", kind, ("paper", "generalised")) == "generalised"
        summed = checks.choice("of", of, ("level", "growth")) == "level"
        if checks.number("shock", shock) == 0:
            raise InputError("A shock of zero has no response. Pass 1 or -1.")

        def response(params: Batch) -> Array:
            others = _signed_moments(likelihood_of(self.contract), params) if generalised else None
            values = growth_response(self._arguments(params), high, shock, horizon, others)
            return values.cumsum(axis=1) if summed else values

        return self.derive(response, level).rename_axis("horizon")

    def regime_probabilities(self) -> pd.DataFrame:
        """Give each date its probability of each regime.

        Returns
        -------
        DataFrame, shape (n, 5)
            `high`, then `high_pos`, `high_neg`, `low_pos` and `low_neg`, which sum to one. A
            classical fit gives zeros and ones.
        """
        theta = self.thinned(1024)
        given = self._arguments(self.contract.space.named(theta))
        high = (self.contract.data["switch"] >= given["threshold"][:, None]) & (
            "threshold" in self.contract.space.names
        )
        _, shocks = self._filtered(theta)
        positive = np.insert(shocks[:, :-1] >= 0, 0, True, axis=1)
        columns = {
            f"{name}_{sign}": (side & signed).mean(axis=0)
            for name, side in (("high", high), ("low", ~high))
            for sign, signed in (("pos", positive), ("neg", ~positive))
        }
        return pd.DataFrame({"high": high.mean(axis=0), **columns}, self.contract.labels)

    def residuals(self) -> pd.Series:
        """Compute the standardised one-step errors, averaged over the draws of a posterior.

        Returns
        -------
        Series, shape (n,)
            NaN where the data are.
        """
        y = self.contract.observed
        errors, _ = self._filtered(self.thinned(1024))
        return pd.Series(errors.mean(axis=0), y.index, name="residual").where(y.notna())

    def residual_tests(self, lags: int = 6) -> pd.DataFrame:
        """Test the residuals for normality, constant variance and autocorrelation.

        Parameters
        ----------
        lags : int, default 6
            Ljung-Box tests are given for 1 to this many lags, with as many degrees of freedom.

        Returns
        -------
        DataFrame
            `statistic` and `pvalue` of Bowman-Shenton, of the ratio of the last third's variance
            to the first third's (two-sided F), and of each Ljung-Box test.
        """
        from statsmodels.stats.diagnostic import acorr_ljungbox
        from statsmodels.stats.stattools import jarque_bera
        from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

        errors = self.residuals().dropna().to_numpy()
        box = acorr_ljungbox(errors, checks.integer("lags", lags, 1, len(errors) // 2))
        ratio = breakvar_heteroskedasticity_test(errors)
        rows = {"Bowman-Shenton": jarque_bera(errors)[:2], "variance ratio": (ratio[0], ratio[1])}
        rows |= {f"Ljung-Box({lag})": tuple(row) for lag, row in box.iterrows()}
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["statistic", "pvalue"], dtype=float
        )


class ThresholdPosterior(ThresholdAnalysis, PosteriorFit):
    """The posterior of a threshold ARMA, from independent SMC runs."""

    def log_bayes_factor(self, effect: str = "threshold") -> Estimate:
        """Weigh the model against the same model without one effect.

        Parameters
        ----------
        effect : {"threshold", "asymmetry"}, default "threshold"
            What the null leaves out.

        Returns
        -------
        float
            The log Bayes factor, positive if the data favour the effect, with its Monte Carlo
            error as `std_error`.
        """
        checks.choice("effect", effect, ("threshold", "asymmetry"))
        return self.log_bayes_factor_over(
            specification.without(self.model, "sign" if effect == "asymmetry" else effect)
        )
