"""Likelihood-ratio tests."""

import enum
import os
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from bayesmacro import checks
from bayesmacro.aliases import Array, Seed
from bayesmacro.core.estimation.search import Search, likelihood_ratios, ratio_for
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.specification.definition import with_values
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.inference.replicate import Running

# The root mean square gap between two models' log densities that counts as none.
_SAME = 1e-6
# A gap this large is more than a limit, such as a t with many degrees of freedom, would leave.
_APART = 0.03


class Nesting(enum.Enum):
    """How a null model lies in its alternative."""

    REGULAR = enum.auto()
    #: On a bound, in a limit, with a parameter that is then unidentified, or amid jumps.
    IRREGULAR = enum.auto()
    NONE = enum.auto()


def nesting(null: ClassicalFit, alternative: ClassicalFit) -> Nesting:
    """Look for parameters at which the alternative gives every period the null's density."""
    if not alternative.contract.estimation.smooth:
        return Nesting.IRREGULAR
    search = Search.of(alternative.contract)
    space = alternative.contract.space
    # A parameter that the null lacks is most often zero there.
    guesses = [
        [null.params.get(name, other) for name, other in zip(space.names, rest, strict=True)]
        for rest in (np.zeros(len(space.names)), alternative.theta[0])
    ]
    gap = np.inf
    z = np.zeros(0)
    for guess in guesses:
        start = search.box.standardise(search.space.to_coordinates(np.array(guess)))
        if gap > _SAME:
            gap, z = min((gap, z), _match(null, alternative, search, start), key=lambda end: end[0])
    on_bound = search.box.on_bound(z, 1e-4).any()
    if gap > _APART and not on_bound:
        return Nesting.NONE
    regular = gap <= _SAME and not on_bound and not null.boundary
    return Nesting.REGULAR if regular and _identified(alternative, search, z) else Nesting.IRREGULAR


def _match(
    null: ClassicalFit, alternative: ClassicalFit, search: Search, start: Array
) -> tuple[float, Array]:
    """Return the smallest gap between the two models' terms, and where the alternative has it."""
    from scipy import optimize

    ours = alternative.contract
    theirs = null.contract
    free = search.space.free
    wanted = theirs.program.terms(null.theta)[0, theirs.scored]

    def whole(values: Array) -> Array:
        z = start.copy()
        z[free] = values
        return z

    def gaps(values: Array) -> Array:
        terms = ours.program.terms(_theta(search, whole(values)))[0, ours.scored]
        return np.clip(np.nan_to_num(terms - wanted, nan=1e6), -1e6, 1e6) / np.sqrt(len(wanted))

    if (gap := np.linalg.norm(gaps(start[free]))) <= _SAME:
        return float(gap), start
    bounds = search.box.lower[free], search.box.upper[free]
    found = optimize.least_squares(gaps, start[free], bounds=bounds, gtol=1e-14, max_nfev=60)
    return float(np.linalg.norm(found.fun)), whole(found.x)


def _theta(search: Search, z: Array) -> Array:
    return search.space.to_parameters(search.box.coordinates(z))


def _identified(alternative: ClassicalFit, search: Search, z: Array) -> bool:
    """Say whether each free parameter has an effect of its own at this point."""
    theta = _theta(search, z)
    contract = alternative.contract
    # The data's own scores can vanish by construction, as a fitted dummy's do.
    values = contract.simulate(theta, np.random.default_rng(0))[0]
    with muted():
        program = with_values(alternative.model, values).contract.program
    slopes = search.space.jacobian(search.box.coordinates(z)) * search.box.scale[search.space.free]
    moving = search.space.moving
    scores = program.scores(theta)[:, moving] @ slopes[moving]
    sizes = np.linalg.norm(scores, axis=0)
    if not (sizes > 1e-6 * sizes.max()).all():
        return False
    return bool(np.linalg.svd(scores / sizes, compute_uv=False)[-1] > 1e-5)


@dataclass(frozen=True)
class LRTest:
    """The result of a likelihood-ratio test.

    Attributes
    ----------
    statistic : float
        Twice the gain in log likelihood.
    df : int
        Degrees of freedom of `chi2_pvalue`.
    pvalue : float
        The answer, found by `method`.
    chi2_pvalue : float
        The p-value under the chi-squared law, whether or not that law applies.
    method : str
        "chi-squared", or the kind of simulation.
    replications : int
        How many simulated statistics `pvalue` rests on.
    warnings : tuple of str
        Reasons for caution.
    """

    statistic: float
    df: int
    pvalue: float
    chi2_pvalue: float
    method: str = "chi-squared"
    replications: int = 0
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        text = f"LR = {self.statistic:.3f}, p = {self.pvalue:.3g}"
        if not self.replications:
            text += f" ({self.method}, {self.df} df)"
        else:
            text += f" ({self.method}, {self.replications} replications)"
            text += f"; chi-squared({self.df}) would give {self.chi2_pvalue:.3g}"
        return "\n".join([text, *(f"Warning: {note}" for note in self.warnings)])


def lr_test(
    null: ClassicalFit,
    alternative: ClassicalFit,
    replications: int = 0,
    *,
    seed: Seed = 0,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> LRTest:
    """Test a restricted model against one that nests it.

    Parameters
    ----------
    null, alternative : ClassicalFit
        Maximum likelihood fits of the same data. Unless the alternative's likelihood jumps, a
        null that it does not nest is refused.
    replications : int, default 0
        With 0 the p-value is chi-squared. Otherwise it comes from a parametric bootstrap under
        the null, which is needed when the null is on a bound or leaves a parameter unidentified.
    seed, executor, checkpoint, progress
        As in `replicate`.

    Returns
    -------
    LRTest

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> bm.lr_test(bm.ARMA(y, (1, 0)).fit(), bm.ARMA(y, (2, 0)).fit())
    LR = 5.289, p = 0.0215 (chi-squared, 1 df)
    """
    result = chi_squared(null, alternative)
    relation = nesting(null, alternative)
    if relation is Nesting.NONE:
        raise InputError(
            "The models are not nested: no parameters of the alternative give the null's "
            "densities. Compare them by .bic, by their posteriors' evidence or by a backtest."
        )
    if replications == 0:
        if relation is Nesting.REGULAR:
            return result
        return with_warning(
            result,
            "The chi-squared limit does not apply, since under the null a parameter is on a bound "
            "or is not identified, or the likelihood jumps. Pass replications=199 for a "
            "bootstrap p-value.",
        )
    options = Running(seed=seed, executor=executor, checkpoint=checkpoint, progress=progress)
    done = likelihood_ratios(null, alternative, replications, **options)
    observed = result.statistic
    if alternative.contract.estimation.resampling_starts:
        # The data must be searched no harder than the samples that they are ranked among.
        with muted():
            values = alternative.contract.observed.to_numpy()
            observed = ratio_for(null, alternative, values, checks.generator(seed))["statistic"]
    ranked = simulated(
        replace(result, statistic=observed), done.results["statistic"].to_numpy(), "bootstrap"
    )
    result = replace(ranked, statistic=result.statistic)
    if unsound := len(done.failures) + int((~done.results["converged"]).sum()):
        note = f"{unsound} of {replications} bootstrap fits failed or did not converge."
        return with_warning(result, note)
    return result


def chi_squared(
    null: ClassicalFit, alternative: ClassicalFit, method: str = "chi-squared"
) -> LRTest:
    """Refer the likelihood ratio to the chi-squared law, without asking whether it applies."""
    statistic, df = _statistic(null, alternative)
    pvalue = float(chdtrc(df, statistic))
    result = LRTest(statistic, df, pvalue, pvalue, method)
    if null.converged and alternative.converged:
        return result
    return with_warning(result, "A fit did not converge, so the statistic may be wrong.")


def with_df(test: LRTest, df: int) -> LRTest:
    """Refer `chi2_pvalue` to other degrees of freedom, as a paper does."""
    return replace(test, df=df, chi2_pvalue=float(chdtrc(df, test.statistic)))


def simulated(test: LRTest, statistics: Array, method: str) -> LRTest:
    """Replace a test's p-value by the rank of its statistic among simulated ones."""
    pvalue = (1 + np.sum(statistics >= test.statistic - 1e-6)) / (1 + len(statistics))
    return replace(test, pvalue=float(pvalue), method=method, replications=len(statistics))


def with_warning(test: LRTest, note: str) -> LRTest:
    """Record a caution on a test, and raise it."""
    warn(ConvergenceWarning(note))
    return replace(test, warnings=(*test.warnings, note))


def _statistic(null: ClassicalFit, alternative: ClassicalFit) -> tuple[float, int]:
    if not all(
        isinstance(fit, ClassicalFit) and fit.method == "mle" for fit in (null, alternative)
    ):
        raise InputError("A likelihood-ratio test needs two results of .fit(method='mle').")
    if not null.contract.same_sample(alternative.contract):
        raise InputError("The two fits use different data. Fit both to the same observations.")
    df = alternative.nparams - null.nparams
    if df <= 0:
        raise InputError("The null must have fewer free parameters. Pass the restricted fit first.")
    statistic = 2 * (alternative.loglike - null.loglike)
    if statistic < -1e-4:
        raise InputError(
            "The null fits better than the alternative. Either the models are not nested, or the "
            "alternative's search needs more starts=."
        )
    return max(statistic, 0.0), df
