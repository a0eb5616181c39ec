"""The threshold ARMA's classical fit, with its tests and its confidence set."""

from typing import Unpack

import numpy as np
import pandas as pd
from scipy.linalg import orth

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.estimation import search
from bayesmacro.core.results import hypotheses
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.hypotheses import LRTest
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.inference.replicate import Running
from bayesmacro.models.threshold import specification
from bayesmacro.models.threshold.estimation import AGREEMENT, ThresholdSearch
from bayesmacro.models.threshold.results import ThresholdAnalysis
from bayesmacro.models.threshold.specification import cells_of, regimes_of, slots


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
            done = search.likelihood_ratios(null, self, replications, **options)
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
