"""What can be read off a threshold ARMA fit of either kind."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.errors import ConvergenceWarning, InputError, muted
from bayesmacro.inference.evidence import Estimate
from bayesmacro.models.core import bootstrap, hypotheses
from bayesmacro.models.core.classical import ClassicalFit
from bayesmacro.models.core.fit import Fit
from bayesmacro.models.core.hypotheses import LRTest
from bayesmacro.models.core.posterior import PosteriorFit
from bayesmacro.models.threshold import hansen
from bayesmacro.models.threshold.estimation import AGREEMENT, ThresholdSearch
from bayesmacro.models.threshold.responses import growth_response


class ThresholdAnalysis(Fit):
    """Regimes, responses and residuals. Bands are bootstrap or posterior, as the fit is."""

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
            values = growth_response(
                self.model._arguments(params), high, shock, horizon, generalised
            )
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
        theta = self._thinned(1024)
        given = self.model._arguments(self._space.named(theta))
        high = (given["switch"] >= given["threshold"][:, None]) & ("threshold" in self._space.names)
        positive = np.c_[np.ones(len(theta), bool), self.model._filtered(theta)[1][:, :-1] >= 0]
        columns = {
            f"{name}_{sign}": (side & own).mean(axis=0)
            for name, side in (("high", high), ("low", ~high))
            for sign, own in (("pos", positive), ("neg", ~positive))
        }
        return pd.DataFrame({"high": high.mean(axis=0), **columns}, self.model._labels)

    def residuals(self) -> pd.Series:
        """Compute the standardised one-step errors, averaged over the draws of a posterior.

        Returns
        -------
        Series, shape (n,)
            NaN where the data are.
        """
        y = self.model._observed()
        values = self.model._filtered(self._thinned(1024))[0].mean(axis=0)
        return pd.Series(values, y.index, name="residual").where(y.notna())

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


class ThresholdFit(ThresholdAnalysis, ClassicalFit):
    """A threshold ARMA fitted by maximum likelihood.

    `converged` says that two independent searches agreed within 0.5 in ln L, and
    ``details["gap"]`` is how far apart they ended.
    """

    _profile: pd.Series | None = None

    def threshold_profile(self) -> pd.Series:
        """Maximise the likelihood at each threshold of the trimmed grid.

        Returns
        -------
        Series
            ln L by threshold: every distinct split, or 200 of them in a long sample.
        """
        if "threshold" not in self._space.priors:
            raise InputError(
                "This model estimates no threshold. Leave it free, with regimes='both'."
            )
        if self._profile is None:
            cells, values = ThresholdSearch(self.model).profile(
                self.params, checks.generator(self.options["seed"])
            )
            self._profile = pd.Series(values, pd.Index(cells, name="threshold"), name="loglike")
            if values.max() > self.loglike + AGREEMENT:
                note = (
                    f"The profile reaches ln L = {values.max():.2f}, above this fit. Raise starts=."
                )
                self._report(ConvergenceWarning(note))
        return self._profile.copy()

    def threshold_set(
        self, level: float = 0.95, replications: int = 99, **options: Any
    ) -> pd.Series:
        """Find the thresholds that a likelihood-ratio test does not reject.

        Parameters
        ----------
        level : float, default 0.95
            Coverage.
        replications : int, default 99
            Bootstrap samples for the critical value. With 0 it is Hansen's (2000) asymptotic
            value, which assumes a smooth likelihood.
        **options
            `seed`, `executor`, `checkpoint` and `progress`, as in `replicate`.

        Returns
        -------
        Series
            The likelihood ratio at each threshold in the set, which may have gaps.
            ``attrs["critical_value"]`` is the cut-off.
        """
        level, profile = checks.number("level", level, 0, 1), self.threshold_profile()
        critical = -2 * np.log(1 - np.sqrt(level))
        if replications:
            with muted():
                held = self.model._rebuilt(
                    fixed={**self.model.fixed, "threshold": self.params["threshold"]}, priors=None
                )
                null = ThresholdFit(held, self._solution, "mle", "bootstrap", self.options)
            done = bootstrap.likelihood_ratios(null, self, replications, **options)
            critical = np.quantile(done.results["statistic"], level, method="higher")
        ratios = (2 * (profile.max() - profile)).rename("lr")
        kept = ratios[ratios <= critical]
        kept.attrs["critical_value"] = float(critical)
        return kept

    def threshold_test(
        self, method: str = "bootstrap", replications: int = 199, **options: Any
    ) -> LRTest:
        """Test for a threshold by the supremum of the likelihood ratio.

        Parameters
        ----------
        method : {"bootstrap", "hansen"}, default "bootstrap"
            Both reject a true null too often, because this likelihood is not smooth: the
            parametric bootstrap somewhat, and Hansen's simulation, the paper's, by far.
        replications : int, default 199
            Simulated statistics.
        **options
            `seed`, `executor`, `checkpoint` and `progress`, as in `replicate`.

        Returns
        -------
        LRTest
        """
        checks.integer("replications", replications, 1, 10**5)
        null = self.model._without("threshold")._quiet_fit(**self.options)
        if checks.choice("method", method, ("bootstrap", "hansen")) == "bootstrap":
            test = hypotheses.lr_test(null, self, replications, **options)
            if test.pvalue <= 0.1:
                note = "This test rejects a true null too often. Confirm it with the Bayes factor."
                test = hypotheses.with_warning(test, note)
        else:
            drawn = hansen.statistics(
                null, self.model, replications, checks.generator(options.get("seed", 0))
            )
            test = hypotheses.simulated(
                hypotheses.chi_squared(null, self), drawn, "Hansen's simulation"
            )
            test = self._oversized(test)
        return test._with_df(test.df - ("threshold" in self._space.priors))

    def symmetry_test(
        self, method: str = "bootstrap", replications: int = 199, **options: Any
    ) -> LRTest:
        """Test whether positive and negative shocks have the same effects.

        Parameters
        ----------
        method : {"bootstrap", "chi-squared"}, default "bootstrap"
            The bootstrap is near its nominal size. The paper's chi-squared law rejects far too
            often.
        replications, **options
            As in `threshold_test`.

        Returns
        -------
        LRTest
        """
        null = self.model._without("sign")._quiet_fit(**self.options)
        if checks.choice("method", method, ("bootstrap", "chi-squared")) == "bootstrap":
            return hypotheses.lr_test(
                null, self, checks.integer("replications", replications, 1, 10**5), **options
            )
        return self._oversized(hypotheses.chi_squared(null, self))

    def _oversized(self, test: LRTest) -> LRTest:
        note = "This p-value is too small, because the likelihood is not smooth. Use the bootstrap."
        return hypotheses.with_warning(test, note)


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
        return self._against(self.model._without("sign" if effect == "asymmetry" else effect))
