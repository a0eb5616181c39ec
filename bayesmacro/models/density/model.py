"""The model of independent draws from one family."""

import functools
from collections.abc import Mapping

import numpy as np

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Values
from bayesmacro.core.classical import ClassicalFit
from bayesmacro.core.contract import (
    COVARIANCES,
    TAIL_PARAMETERS,
    Estimation,
    Estimator,
    Findings,
    Origin,
    Predictor,
    Usage,
)
from bayesmacro.core.fit import Fit
from bayesmacro.core.posterior import PosteriorFit
from bayesmacro.core.priors import PriorLike
from bayesmacro.core.search import Solution
from bayesmacro.core.series import Observations, SeriesModel
from bayesmacro.core.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import robust_scale
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.conditioning import Independent, Rerun
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import NormalMixture, Prediction
from bayesmacro.laws import Normal
from bayesmacro.models.density import estimation, moments, specification
from bayesmacro.models.density.law import DensityLaw
from bayesmacro.models.density.specification import CORNERED, FAMILIES, JUMPING

_ANCHORS = {"nal": "median", "normal-mixture": "mode"}
_MIXTURES = ("nal", "normal-laplace", "normal-mixture")


class DensityAnalysis(Fit):
    """The fitted law."""

    model: "Density"

    @property
    def law(self) -> DensityLaw:
        """The law at `params`. For the posterior predictive law, use `forecast`."""
        return DensityLaw(self.model.family, **self.params)


class DensityFit(DensityAnalysis, ClassicalFit):
    """A density fitted by maximum likelihood or by moments.

    A moment fit's `details` hold the `orders` matched, the equations' `residual`, and the
    `residuals` of the mean, sd, skewness and kurtosis.
    """


class DensityPosterior(DensityAnalysis, PosteriorFit):
    """The posterior of a density."""


class Density(SeriesModel[DensityFit, DensityPosterior]):
    """Independent draws from a skewed or fat-tailed law.

    ====================  ==========================================
    family                parameters
    ====================  ==========================================
    normal                mu, sigma
    t                     mu, sigma, nu
    laplace               mu, scale
    asymmetric-laplace    mu, scale_left, scale_right
    normal-laplace        weight, mu, sigma, scale
    nal                   weight, mu, sigma, scale_left, scale_right
    convoluted-nal        mu, sigma, scale_left, scale_right
    normal-mixture        weight, mu1, sigma1, mu2, sigma2
    ====================  ==========================================

    Locations and scales are in the units of `y`. `weight` is that of the normal, or of the
    mixture's first component, which is the heavier one.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or returns. NaN is a missing value.
    family : str, default "nal"
        One of the above.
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
    """

    classical_fit, posterior_fit = DensityFit, DensityPosterior
    usage = Usage("density")

    def __init__(
        self,
        y: Values,
        family: str = "nal",
        *,
        moment_location: str | None = None,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.family = checks.choice("family", family, FAMILIES)
        checks.choice("moment_location", moment_location, (None, "median", "mode"))
        self.moment_location = moment_location or _ANCHORS.get(family)
        seen = Observations.of(y, omit, least=2 * len(specification.names(family)) + 2)
        values = seen.y.dropna().to_numpy()
        self._spread, self._ties = robust_scale(values), seen.ties
        parameters = specification.declare(family, float(np.median(values)), self._spread)
        space = Space(parameters, (), fixed, priors)
        smooth = "mu" in space.fixed or family not in JUMPING
        covariances: tuple[str, ...] = COVARIANCES if smooth else ("bootstrap",)
        if "mu" not in space.fixed and family in CORNERED:
            covariances = ("opg", "bootstrap")
        floor = f"is on its floor, {specification.FLOOR:.0%} of the data's spread"
        contract = seen.contract(
            settings={"family": family, "moment_location": moment_location},
            space=space,
            likelihood=specification.DensityLikelihood(family),
            simulate=self._simulate,
            predictor=Predictor(self._predict),
            estimation=Estimation(
                estimators={
                    "mle": Estimator(self._maximize, covariances),
                    "moments": Estimator(self._match_moments, ("bootstrap",)),
                },
                guess=functools.partial(dict, weight=0.75),
                starts=24 if family in _MIXTURES else 8,
                smooth=smooth,
                particles=2000 if len(values) < 2000 else 1000,
            ),
            findings=Findings(
                derived=self._derived,
                cautions=self._cautions,
                of_outliers=(
                    *TAIL_PARAMETERS,
                    "mu2",
                    "sigma2",
                    "sd",
                    "skewness",
                    "excess_kurtosis",
                ),
                edges={n: f"{n} {floor}" for n in space.names if specification.is_scale(n)},
            ),
        )
        super().__init__(contract)

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        y, columns = self.contract.observed.dropna(), []
        for parameter, guess in zip(
            self.contract.space.parameters, self.contract.guess, strict=True
        ):
            if parameter.name == "weight":
                column = rng.uniform(parameter.lower + 0.05, 0.95, count)
            elif parameter.name.startswith("mu"):
                tail = 0.01 if parameter.name == "mu2" else 0.3
                column = y.quantile(rng.uniform(tail, 1 - tail, count)).to_numpy()
            else:
                column = parameter.lower + (guess - parameter.lower) * rng.lognormal(0, 0.6, count)
            columns.append([guess, *column[1:]])
        return np.column_stack(columns)

    def _maximize(self, starts: int, rng: np.random.Generator) -> Solution:
        return estimation.maximize(self, self._starts(starts, rng))

    def _match_moments(self, starts: int, rng: np.random.Generator) -> Solution:
        if self.family == "t" and self.fixed.get("nu", 9) <= 2:
            raise InputError("With nu at 2 or below the variance is infinite. Use method='mle'.")
        return moments.estimate(self, self._starts(starts, rng))

    def _derived(self, params: Batch) -> dict[str, Array]:
        # A t law's higher moments are infinite for part of any posterior.
        return {} if self.family in ("normal", "t") else specification.moments(self.family, params)

    def _cautions(self, params: Batch, method: str) -> list[str]:
        notes = [] if self.family == "normal" else self._ties(params, method)
        for name, draws in params.items():
            sampled = len(draws) > 1 and specification.is_scale(name) and name not in self.fixed
            if sampled and np.median(draws) < 1.3 * specification.FLOOR * self._spread:
                notes.append(
                    f"{name} has collapsed to the floor of its prior, so it is not an estimate."
                )
        return notes

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        given = specification.in_order(self.family, params)
        full = (np.repeat(x[:, None], len(self.contract.labels), axis=1) for x in given)
        return FAMILIES[self.family].simulate(rng, *full)

    def _predict(self, origin: Origin, rng: np.random.Generator) -> Prediction:
        params, steps = dict(origin.params), np.arange(1, len(origin.dates) + 1)
        same = Independent(np.zeros(len(steps)))
        if self.family == "normal":
            mu, sigma = params["mu"][:, None], params["sigma"][:, None]
            paths = rng.normal(mu, sigma, (origin.paths, len(steps)))
            each = NormalMixture(np.repeat(mu, len(steps), axis=1), sigma)
            sums = NormalMixture(mu * steps, sigma * np.sqrt(steps))
            given = Rerun(same, Normal(params["mu"], params["sigma"]))
            return Prediction(each, sums, paths, given)
        state = take(params, np.arange(origin.paths) % len(params[self.param_names[0]]))
        law = specification.law(self.family, state)
        return simulation.simulate(same, spread(law, origin.paths), len(steps), rng)
