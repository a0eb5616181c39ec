"""One table that ranks the families on a sample."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmacro import checks, compat
from bayesmacro.aliases import Array, Seed, Values
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.laws import Law
from bayesmacro.laws.registry import LawLike
from bayesmacro.models.density.estimation import kernel_density
from bayesmacro.models.density.model import Density, DensityFit, DensityPosterior
from bayesmacro.runtime.progress import bar

_OF_THE_THESIS = (
    "normal", "t", "laplace", "asymmetric-laplace", "normal-laplace", "nal", "convoluted-nal",
    "normal-mixture",
)  # fmt: skip


def rank_densities(
    y: Values,
    families: Sequence[LawLike] = _OF_THE_THESIS,
    method: str = "mle",
    *,
    posterior: bool = True,
    bins: int = 15,
    seed: Seed = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit several families to one sample and measure how well each describes it.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        The sample.
    families : sequence of str or subclass of Law
        Families of `Density`. The default is all but "skew-t" and "jumps".
    method : {"mle", "moments"}, default "mle"
        The classical estimator behind the distances and tests. The thesis uses moments.
    posterior : bool, default True
        Whether to sample each posterior, for LOO and the evidence.
    bins : int, default 15
        Equally probable bins of the chi-squared test.
    seed, progress
        As in `Density.sample`.

    Returns
    -------
    DataFrame
        One row a family, best first by `elpd_loo`, or by `aic` without posteriors.

        - `rmse`, `mdape`, `smdape`, `mase`: distances from a kernel estimate. Lower is better.
        - `chi2_p`, `ks`, `ks_p`: goodness of fit. `ks_p` ignores estimation, so it is too large.
        - `ad_p`, `sw_p`, `lilliefors_p`, `jb_p`: normality tests of the normal scores of the
          fitted cdf. In the normal family's row they test the data themselves.
        - `elpd_loo`, `loo_se`, the largest `pareto_k`, `log_evidence`, `evidence_se`. Higher is
          better.
        - `sound`: False if a fit raised a warning. ``attrs["warnings"]`` has each by family.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> bm.rank_densities(y, ["normal", "t"], posterior=False)["aic"].round().to_dict()
    {'t': 518.0, 'normal': 524.0}
    """
    bins = checks.integer("bins", bins, 7, 1000)
    if isinstance(families, str) or not len(families):
        raise InputError("families must be a list of names, such as ['normal', 'nal'].")
    first = Density(y, families[0])
    values = first.y.dropna().to_numpy()
    rows = {}
    notes = {}
    with muted(), bar("Ranking", len(families), progress) as advance:
        for model in [Density(first.y, family) for family in families]:
            name = getattr(model.family, "__name__", model.family)
            fit = model.fit(method, seed=seed)
            row = {**_distances(fit.law, values), **_tests(fit, values, bins), "aic": fit.aic}
            notes[name] = list(map(str, fit.problems))
            if posterior:
                post = model.sample(seed=seed)
                row |= _bayesian(post)
                notes[name] += map(str, post.problems)
                if row["pareto_k"] > 0.7:
                    notes[name].append("LOO is unreliable: a Pareto shape exceeds 0.7.")
            rows[name] = {**row, "sound": not notes[name]}
            advance(1)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")
    table = table.sort_values("elpd_loo" if posterior else "aic", ascending=not posterior)
    table.attrs["warnings"] = {family: texts for family, texts in notes.items() if texts}
    for family, texts in table.attrs["warnings"].items():
        warn(ConvergenceWarning(f"{family}: {' '.join(dict.fromkeys(texts))}"))
    return table


def _distances(law: Law, y: Array) -> dict[str, float]:
    grid = y.mean() + y.std(ddof=1) * np.linspace(-4, 4, 1000)
    smooth = kernel_density(y, grid)
    fitted = np.exp(law.logpdf(grid))
    miss = np.abs(smooth - fitted)
    with np.errstate(all="ignore"):
        return {
            "rmse": np.sqrt(np.mean(miss**2)),
            "mdape": np.nanmedian(100 * miss / smooth),
            "smdape": np.nanmedian(200 * miss / (smooth + fitted)),
            "mase": miss.mean() / np.abs(np.diff(smooth)).mean(),
        }


def _tests(fit: DensityFit, y: Array, bins: int) -> dict[str, float]:
    from scipy import special, stats
    from statsmodels.stats import diagnostic

    law = fit.law
    pit = law.cdf(y)
    scores = special.ndtri_exp(np.minimum(law.logcdf(y), -1e-300))
    counts = np.histogram(pit, bins, (0, 1))[0]
    ks = stats.kstest(pit, "uniform")
    return {
        "chi2_p": stats.chisquare(counts, ddof=len(fit.params)).pvalue,
        "ks": ks.statistic,
        "ks_p": ks.pvalue,
        "ad_p": diagnostic.normal_ad(scores)[1],
        # The Shapiro-Wilk p-value is tabulated only up to 5,000 observations.
        "sw_p": stats.shapiro(scores).pvalue if len(y) <= 5000 else np.nan,
        "lilliefors_p": diagnostic.lilliefors(scores)[1],
        "jb_p": stats.jarque_bera(scores).pvalue,
    }


def _bayesian(post: DensityPosterior) -> dict[str, float]:
    with warnings.catch_warnings():
        # The table reports the Pareto shape itself.
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        elpd, error, shapes = compat.leave_one_out(post.idata)
    evidence = post.log_evidence()
    loo = {"elpd_loo": elpd, "loo_se": error, "pareto_k": shapes.max()}
    return {**loo, "log_evidence": float(evidence), "evidence_se": evidence.std_error}
