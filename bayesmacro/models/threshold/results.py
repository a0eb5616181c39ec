"""What can be read off a threshold ARMA fit of either kind, and the classical fit's tests."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.linalg import orth

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.core.estimation import bootstrap
from bayesmacro.core.results import hypotheses
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.hypotheses import LRTest
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.core.specification.filtering import reach_of
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.forecasting.mixtures import spread
from bayesmacro.inference.evidence import Estimate
from bayesmacro.inference.replicate import Running
from bayesmacro.kernels.arma import share_taken
from bayesmacro.models.threshold import specification
from bayesmacro.models.threshold.estimation import AGREEMENT, ThresholdSearch
from bayesmacro.models.threshold.specification import (
    ThresholdLikelihood,
    cells_of,
    likelihood_of,
    regimes_of,
    slots,
)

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


def statistics(
    null: "ThresholdFit", model: ModelLike, replications: int, rng: np.random.Generator
) -> Array:
    """Draw the supremum over thresholds, from the scores at the null estimate.

    Normal multipliers are projected on each threshold's scores, and the part that the null's
    own scores explain is removed.
    """
    params = {
        **null.params,
        **dict(
            zip(slots(regimes_of(model)), null.params[slots(regimes_of(null.model))], strict=True)
        ),
    }
    noise = rng.standard_normal((len(model.contract.labels), replications))

    def explained(of: ModelLike, theta: Array) -> Array:
        scores = of.contract.program.scores(theta)[
            :, of.contract.space.free & (np.array(of.param_names) != "threshold")
        ]
        basis = orth(scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300))
        return ((basis.T @ noise) ** 2).sum(axis=0)

    largest = np.zeros(replications)
    for cell in cells_of(model.contract):
        theta = np.array([{**params, "threshold": cell}[name] for name in model.param_names])
        largest = np.maximum(largest, explained(model, theta))
    return largest - explained(null.model, null.params.to_numpy())


class ThresholdFit(ThresholdAnalysis, ClassicalFit):
    """A threshold ARMA fitted by maximum likelihood.

    `converged` says that two independent searches agreed within 0.5 in ln L, and
    ``details["gap"]`` is how far apart they ended. The MLE overfits, so `sigma` comes out too
    small. Its bootstrap interval is corrected for that bias, and the estimate is not.
    """

    _profile: pd.Series | None = None

    def bootstrapped(self) -> Array:
        """Return the estimates (replications, k) behind bootstrap intervals."""
        # The resamples repeat the estimate's own bias, so they are two such steps from the truth.
        values = super().bootstrapped().copy()
        sigma = self.contract.space.names.index("sigma")
        values[:, sigma] *= (self.params["sigma"] / values[:, sigma].mean()) ** 2
        return values

    def estimates(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the estimates. A parameter's interval is the symmetric bootstrap one.

        The resamples repeat the estimate's bias, so their own quantiles would lie on the wrong
        side of it (Hall, 1988). Those of `sigma` are corrected, and are kept.
        """
        table = super().estimates(level, derived)
        space = self.contract.space
        distances = np.abs(self.bootstrapped() - self.theta)
        radii = np.quantile(distances, level, axis=0, method="higher")
        for parameter, estimate, radius in zip(space.parameters, self.theta[0], radii, strict=True):
            if parameter.name != "sigma" and radius > 0:
                ends = np.clip(
                    [estimate - radius, estimate + radius], parameter.lower, parameter.upper
                )
                table.loc[parameter.name, ["lower", "upper"]] = ends
        return table

    def threshold_profile(self) -> pd.Series:
        """Maximise the likelihood at each threshold of the trimmed grid.

        Returns
        -------
        Series
            ln L by threshold: every distinct split, or 200 of them in a long sample.
        """
        if "threshold" not in self.contract.space.priors:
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
                self.report(ConvergenceWarning(note))
        return self._profile.copy()

    def threshold_set(
        self, level: float = 0.95, replications: int = 99, **options: Unpack[Running]
    ) -> pd.Series:
        """Find the thresholds that a likelihood-ratio test does not reject.

        Parameters
        ----------
        level : float, default 0.95
            Coverage.
        replications : int, default 99
            Bootstrap samples for the critical value. With 0 it is Hansen's (2000) asymptotic
            value, which assumes a smooth likelihood, and warns if the model has a sign effect.
        **options
            `seed`, `executor`, `checkpoint` and `progress`, as in `replicate`.

        Returns
        -------
        Series
            The likelihood ratio at each threshold in the set, which may have gaps.
            ``attrs["critical_value"]`` is the cut-off, and ``attrs["warning"]`` any warning.
        """
        level = checks.number("level", level, 0, 1)
        profile = self.threshold_profile()
        critical = -2 * np.log(1 - np.sqrt(level))
        if replications:
            with muted():
                held = self.model.rebuild(
                    fixed={**self.model.fixed, "threshold": self.params["threshold"]}, priors=None
                )
                null = ThresholdFit(held, self.solution, "mle", "bootstrap", self.options)
            done = bootstrap.likelihood_ratios(null, self, replications, **options)
            critical = np.quantile(done.results["statistic"], level, method="higher")
        ratios = (2 * (profile.max() - profile)).rename("lr")
        kept = ratios[ratios <= critical]
        kept.attrs["critical_value"] = float(critical)
        if not replications and regimes_of(self.model) == "both":
            note = "This set is too small, because the likelihood is not smooth. Use the bootstrap."
            kept.attrs["warning"] = note
            warn(ConvergenceWarning(note))
        return kept

    def threshold_test(
        self, method: str = "bootstrap", replications: int = 199, **options: Unpack[Running]
    ) -> LRTest:
        """Test for a threshold by the supremum of the likelihood ratio.

        Parameters
        ----------
        method : {"bootstrap", "hansen"}, default "bootstrap"
            The parametric bootstrap holds its size. Hansen's simulation, the paper's method,
            assumes a smooth likelihood, and rejects a true null far too often.
        replications : int, default 199
            Simulated statistics.
        **options
            `seed`, `executor`, `checkpoint` and `progress`, as in `replicate`.

        Returns
        -------
        LRTest
        """
        checks.integer("replications", replications, 1, 10**5)
        null = self._null("threshold")
        if checks.choice("method", method, ("bootstrap", "hansen")) == "bootstrap":
            test = hypotheses.lr_test(null, self, replications, **options)
        else:
            drawn = statistics(
                null, self.model, replications, checks.generator(options.get("seed", 0))
            )
            test = hypotheses.simulated(
                hypotheses.chi_squared(null, self), drawn, "Hansen's simulation"
            )
            test = self._oversized(test)
        return hypotheses.with_df(test, test.df - ("threshold" in self.contract.space.priors))

    def symmetry_test(
        self, method: str = "bootstrap", replications: int = 199, **options: Unpack[Running]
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
        null = self._null("sign")
        if checks.choice("method", method, ("bootstrap", "chi-squared")) == "bootstrap":
            return hypotheses.lr_test(
                null, self, checks.integer("replications", replications, 1, 10**5), **options
            )
        return self._oversized(hypotheses.chi_squared(null, self))

    def _null(self, effect: str) -> "ThresholdFit":
        with muted():
            return specification.without(self.model, effect).fit(**self.options)

    def _oversized(self, test: LRTest) -> LRTest:
        note = "This p-value is too small, because the likelihood is not smooth. Use the bootstrap."
        return hypotheses.with_warning(test, note)
