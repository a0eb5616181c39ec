"""The model of independent draws from one family."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor, Values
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
    Origin,
    Predictor,
    Solution,
    Usage,
)
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.observations import Observations
from bayesmacro.core.specification.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import is_extreme, robust_scale, warn_if_seasonal
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Independent, Rerun
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction
from bayesmacro.laws import Law, Normal
from bayesmacro.laws.base import central_moments, with_role
from bayesmacro.laws.registry import LawLike, identifier, resolve
from bayesmacro.models.density import estimation
from bayesmacro.parameters import Parameter, location
from bayesmacro.priors import Prior, PriorLike

#: No scale is estimated below this share of the data's own.
FLOOR = 0.05
_OF_OUTLIERS = ("mu2", "sigma2", "sd", "skewness", "excess_kurtosis")
_ANCHORS: dict[LawLike, str] = {"nal": "median", "normal-mixture": "mode"}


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
            predictor=Predictor(self._predict),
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
