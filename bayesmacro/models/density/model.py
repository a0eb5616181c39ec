"""The model of independent draws from one family, and the table that ranks the families."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmacro import checks, compat
from bayesmacro.aliases import Array, Batch, Data, Params, Seed, Tensor, Values
from bayesmacro.core.model import SeriesModel
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import (
    COVARIANCES,
    TAIL_PARAMETERS,
    Contract,
    Estimation,
    Estimator,
    Findings,
    Observations,
    Origin,
    Predictor,
    Solution,
    Usage,
    one_by_one,
)
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import is_extreme, robust_scale, warn_if_seasonal
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Independent, Rerun
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction
from bayesmacro.laws import Law, Normal
from bayesmacro.laws.base import central_moments, with_role
from bayesmacro.laws.registry import LawLike, identifier, resolve
from bayesmacro.models.density import estimation
from bayesmacro.models.density.estimation import kernel_density
from bayesmacro.parameters import Parameter, location
from bayesmacro.priors import Prior, PriorLike
from bayesmacro.runtime.progress import bar

#: No scale is estimated below this share of the data's own.
FLOOR = 0.05
_OF_OUTLIERS = ("mu2", "sigma2", "sd", "skewness", "excess_kurtosis")
_ANCHORS: dict[LawLike, str] = {"nal": "median", "normal-mixture": "mode"}
_OF_THE_THESIS = (
    "normal", "t", "laplace", "asymmetric-laplace", "normal-laplace", "nal", "convoluted-nal",
    "normal-mixture",
)  # fmt: skip


def names(family: LawLike) -> list[str]:
    """Return a family's parameters, with any weight first."""
    roles = {name: argument.role for name, argument in resolve(family).arguments.items()}
    return sorted((n for n in roles if roles[n] != "constant"), key=lambda n: roles[n] != "weight")


@dataclass(frozen=True)
class DensityLikelihood(Likelihood):
    """Independent draws from one family."""

    law: type[Law]

    @property
    def names(self) -> list[str]:
        """The parameters in order."""
        return names(self.law)

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term an observation."""
        return self.law.kernel.logpdf(data["y"], **p)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one sample for each set of parameters."""
        law = self.law(**{name: values[:, None] for name, values in p.items()})
        return law.sample((len(p[self.names[0]]), len(data["y"])), rng)


def declare(law: type[Law], centre: float, spread: float) -> list[Parameter]:
    """Return a family's parameters for data with this median and robust scale."""

    def one(name: str) -> Parameter:
        argument = law.arguments[name]
        if argument.role == "scale":
            prior = Prior("LogNormal", mu=np.log(spread), sigma=1, lower=FLOOR * spread)
            return Parameter(name, prior, 0, loc=spread, scale=spread, search=(prior.lower, np.inf))
        if argument.role == "location":
            return location(name, centre, spread)
        declared = argument.of_data or argument.of_errors
        assert declared is not None
        return replace(declared, name=name)

    return [one(name) for name in names(law)]


class DensityAnalysis(Fit):
    """The fitted law."""

    model: "Density"

    @property
    def law(self) -> Law:
        """The law at `params`. For the posterior predictive law, use `forecast`."""
        return resolve(self.model.family)(**self.params)


class DensityFit(DensityAnalysis, ClassicalFit):
    """A density fitted by maximum likelihood or by moments.

    A moment fit's `details` hold the `orders` matched, the equations' `residual`, and the
    `residuals` of the mean, sd, skewness and kurtosis.
    """


class DensityPosterior(DensityAnalysis, PosteriorFit):
    """The posterior of a density."""


class Density(SeriesModel[DensityFit, DensityPosterior]):
    r"""Independent draws from a skewed or fat-tailed distribution.

    .. math:: y_t \sim f(\,\cdot \mid \theta), \quad \text{independently}

    ====================  ==========================================
    family                parameters
    ====================  ==========================================
    normal                mu, sigma
    t                     mu, sigma, nu
    skew-t                mu, sigma, nu, skew
    laplace               mu, scale
    asymmetric-laplace    mu, scale_left, scale_right
    normal-laplace        weight, mu, sigma, scale
    nal                   weight, mu, sigma, scale_left, scale_right
    convoluted-nal        mu, sigma, scale_left, scale_right
    normal-mixture        weight, mu1, sigma1, mu2, sigma2
    jumps                 those of `laws.JumpMixture`, but `dt`
    ====================  ==========================================

    Locations and scales are in the units of `y`. `weight` is that of the normal, or of the
    mixture's first component, which is the heavier one.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or returns. NaN is a missing value.
    family : str or subclass of Law, default "nal"
        One of the above, or a distribution of your own. "c-nal" is short for "convoluted-nal".
    moment_location : {"median", "mode"}, optional
        Where ``fit("moments")`` puts the location: at the sample median or at the peak of a
        kernel estimate. As in the thesis, the default is the median for the NAL and the mode
        for the mixture. Other families match the mean.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed, such as ``{"weight": 0.8}``.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    References
    ----------
    Stockhammar, P. (2010). Some Contributions to Filtering, Modeling and Forecasting of
    Heteroscedastic Time Series. Doctoral thesis, Stockholm University.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> print(bm.Density(y, "t").fit().params.round(1).to_dict())
    {'mu': 0.8, 'sigma': 0.7, 'nu': 4.7}
    """

    classical_fit = DensityFit
    posterior_fit = DensityPosterior
    usage = Usage("density")

    def __init__(
        self,
        y: Values,
        family: LawLike = "nal",
        *,
        moment_location: str | None = None,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self._law = law = resolve(family)
        self.family = family = identifier(law)
        checks.choice("moment_location", moment_location, (None, "median", "mode"))
        self.moment_location = moment_location or _ANCHORS.get(family)
        seen = Observations.of(y, omit, least=2 * len(names(family)) + 2)
        warn_if_seasonal(seen.y)
        values = seen.y.dropna().to_numpy()
        self._spread = robust_scale(values)
        self._ties = seen.ties
        parameters = declare(law, float(np.median(values)), self._spread)
        space = Space(parameters, (), fixed, priors)
        moves = with_role(law, "location")[0] not in space.fixed
        smooth = not (moves and law.discontinuous)
        covariances: tuple[str, ...] = COVARIANCES if smooth else ("bootstrap",)
        if moves and law.kinked:
            covariances = ("opg", "bootstrap")
        has_modes = law.costly or law.arguments[space.names[0]].role == "weight"
        floor = f"is on its floor, {FLOOR:.0%} of the data's spread"
        contract = Contract(
            seen.arguments({"family": family, "moment_location": moment_location}),
            seen.dataset(),
            space=space,
            likelihood=DensityLikelihood(law),
            predictor=Predictor(one_by_one(self._predict)),
            estimation=Estimation(
                mode_moves=3,
                estimators={
                    "mle": Estimator(self._maximize, covariances),
                    "moments": Estimator(self._match_moments, ("bootstrap",)),
                },
                guess=functools.partial(dict, weight=0.75) if has_modes else dict,
                starts=24 if has_modes else 8,
                smooth=smooth,
                steps_in=tuple(with_role(law, "location")),
                particles=2000 if len(values) < 2000 else 1000,
            ),
            findings=Findings(
                derived=self._derived,
                ranges={"sd": (0, np.inf), "excess_kurtosis": (-2, np.inf)},
                cautions=self._cautions,
                of_outliers=(*TAIL_PARAMETERS, *_OF_OUTLIERS),
                edges={n: f"{n} {floor}" for n in with_role(law, "scale")},
            ),
        )
        super().__init__(contract)

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        y = self.contract.observed.dropna()
        columns = []
        first, *others = with_role(self._law, "location")
        for parameter, guess in zip(
            self.contract.space.parameters, self.contract.guess, strict=True
        ):
            lower = parameter.lower
            upper = parameter.upper
            if parameter.name in (first, *others):
                tail = 0.3 if parameter.name == first else 0.01
                column = y.quantile(rng.uniform(tail, 1 - tail, count)).to_numpy()
            elif np.isfinite(upper - lower):
                column = lower + (upper - lower) * rng.uniform(0.05, 0.95, count)
            elif np.isfinite(lower):
                column = lower + (guess - lower) * rng.lognormal(0, 0.6, count)
            else:
                column = parameter.prior.quantile(rng.uniform(0.1, 0.9, count))
            columns.append([guess, *column[1:]])
        return np.column_stack(columns)

    def _maximize(self, starts: int, rng: np.random.Generator) -> Solution:
        points = self._starts(starts, rng)
        y = self.contract.observed.dropna()
        if is_extreme(y).any():
            # One part may take the outliers alone, so each scale also starts anywhere from the
            # bulk's to theirs.
            scales = np.isin(self.param_names, with_role(self._law, "scale"))
            low, high = np.log([robust_scale(y.to_numpy()) / 2, (y - y.median()).abs().max()])
            spread_out = np.tile(points, (2, 1))
            spread_out[:, scales] = np.exp(rng.uniform(low, high, (2 * starts, scales.sum())))
            points = np.vstack([points, spread_out])
        return estimation.maximize(self.contract, self._law, points)

    def _match_moments(self, starts: int, rng: np.random.Generator) -> Solution:
        if self._law.heavy_tailed and self.fixed.get("nu", 9) <= 2:
            raise InputError("With nu at 2 or below the variance is infinite. Use method='mle'.")
        law = resolve(self.family)
        return estimation.estimate(
            self.contract, law, self.moment_location, self._starts(starts, rng)
        )

    def _derived(self, params: Batch) -> dict[str, Array]:
        # A t law's higher moments are infinite for part of any posterior.
        plain = self._law is Normal or self._law.heavy_tailed
        return {} if plain else central_moments(self._law(**params))

    def _cautions(self, params: Batch, method: str) -> list[str]:
        notes = [] if self.family == "normal" else self._ties(params, method)
        for name in with_role(self._law, "scale"):
            sampled = len(params[name]) > 1 and name not in self.fixed
            if sampled and np.median(params[name]) < 1.3 * FLOOR * self._spread:
                notes.append(
                    f"{name} has collapsed to the floor of its prior, so it is not an estimate."
                )
        return notes

    def _predict(self, origin: Origin, rng: np.random.Generator) -> Prediction:
        params = dict(origin.params)
        steps = np.arange(1, len(origin.dates) + 1)
        same = Independent(np.zeros(len(steps)))
        if self.family == "normal":
            mu, sigma = params["mu"][:, None], params["sigma"][:, None]
            paths = rng.normal(mu, sigma, (origin.paths, len(steps)))
            each = NormalPredictive(np.repeat(mu, len(steps), axis=1), sigma)
            sums = NormalPredictive(mu * steps, sigma * np.sqrt(steps))
            given = Rerun(same, Normal(params["mu"], params["sigma"]), len(same.shifts))
            return Prediction(each, sums, paths, given)
        law = self._law(**take(params, origin.rows))
        return simulation.simulate(same, spread(law, origin.paths), len(steps), rng)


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
