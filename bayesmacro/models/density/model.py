"""The model of independent draws from one family."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch
from bayesmacro.errors import InputError
from bayesmacro.forecasting.laws import KernelMixture, NormalMixture, Prediction, given_paths
from bayesmacro.models.core.classical import ClassicalFit
from bayesmacro.models.core.fit import Fit
from bayesmacro.models.core.posterior import PosteriorFit
from bayesmacro.models.core.search import Solution
from bayesmacro.models.core.timeseries import SeriesModel
from bayesmacro.models.density import estimation, moments, specification
from bayesmacro.models.density.law import DensityLaw
from bayesmacro.models.density.specification import CORNERED, FAMILIES, JUMPING

_ANCHORS = {"nal": "median", "normal-mixture": "mode"}
_MIXTURES = ("nal", "normal-laplace", "normal-mixture")


class DensityAnalysis(Fit):
    """The fitted law."""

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
    fixed : dict, optional
        Parameter values to hold fixed, such as ``{"weight": 0.8}``.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.
    """

    _classical, _posterior = DensityFit, DensityPosterior
    _methods = ("mle", "moments")

    def __init__(
        self,
        y: Any,
        family: str = "nal",
        *,
        moment_location: str | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.family = checks.choice("family", family, FAMILIES)
        checks.choice("moment_location", moment_location, (None, "median", "mode"))
        self.moment_location = moment_location or _ANCHORS.get(family)
        y = self._checked(y, least=2 * len(specification.names(family)) + 2)
        seen = y.dropna().to_numpy()
        self._spread = specification.robust_scale(seen)
        self._declare(
            inputs={"y": y},
            settings={"family": family, "moment_location": moment_location},
            likelihood=specification.DensityLikelihood(family),
            data={"y": y.to_numpy()},
            labels=y.index,
            parameters=specification.declare(family, float(np.median(seen)), self._spread),
            fixed=fixed,
            priors=priors,
        )
        if "mu" not in self.fixed and family in JUMPING + CORNERED:
            self._smooth = family not in JUMPING
            self._covariances = ("opg", "bootstrap") if self._smooth else ("bootstrap",)
        self._sampler = "smc"
        self._default_starts = 24 if family in _MIXTURES else 8

    def _guess(self) -> dict[str, float]:
        usual = {p.name: p.scale for p in self._space.parameters if specification.is_scale(p.name)}
        return {**usual, "weight": 0.75, "nu": 6.0}

    def _particles(self) -> int:
        return 2000 if self.nobs < 2000 else 1000

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        y, columns = self._observed().dropna(), []
        for parameter, guess in zip(self._space.parameters, self._guessed(), strict=True):
            if parameter.name == "weight":
                column = rng.uniform(parameter.lower + 0.05, 0.95, count)
            elif parameter.name.startswith("mu"):
                tail = 0.01 if parameter.name == "mu2" else 0.3
                column = y.quantile(rng.uniform(tail, 1 - tail, count)).to_numpy()
            else:
                column = parameter.lower + (guess - parameter.lower) * rng.lognormal(0, 0.6, count)
            columns.append(np.r_[guess, column[1:]])
        return np.column_stack(columns)

    def _estimate(self, method: str, starts: int, rng: np.random.Generator) -> Solution:
        if method == "moments" and self.family == "t" and self.fixed.get("nu", 9) <= 2:
            raise InputError("With nu at 2 or below the variance is infinite. Use method='mle'.")
        return (estimation.maximize if method == "mle" else moments.estimate)(
            self, self._starts(starts, rng)
        )

    def _derived(self, params: Batch) -> dict[str, Array]:
        derived = specification.moments(self.family, params)
        # A t law's higher moments are infinite for part of any posterior.
        return {} if self.family in ("normal", "t") else derived

    def _edge(self, name: str) -> str:
        if specification.is_scale(name):
            return f"{name} is on its floor, {specification.FLOOR:.0%} of the data's spread"
        return super()._edge(name)

    def _cautions(self, params: Batch, method: str) -> list[str]:
        counts = self._observed().value_counts()
        notes, share = [], counts.iloc[0] / self.nobs
        if self.family != "normal" and share >= 0.05 and counts.iloc[0] >= 5:
            notes.append(
                f"{share:.0%} of the values are exactly {counts.index[0]:g}. No continuous law "
                "describes such ties, and they pull its scales towards zero. Set them to NaN "
                "and model how often they occur separately."
            )
        for name, draws in params.items():
            sampled = len(draws) > 1 and specification.is_scale(name) and name not in self.fixed
            if sampled and np.median(draws) < 1.3 * specification.FLOOR * self._spread:
                notes.append(
                    f"{name} has collapsed to the floor of its prior, so it is not an estimate."
                )
        return notes

    def _draw(self, params: Batch, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        given = (
            np.broadcast_to(x[:, None], shape) for x in specification.in_order(self.family, params)
        )
        return FAMILIES[self.family].simulate(rng, *given)

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        return self._draw(params, (len(next(iter(params.values()))), len(self._labels)), rng)

    def _predict(
        self, theta: Array, dates: pd.Index, paths: int, rng: np.random.Generator, **future: Any
    ) -> Prediction:
        self._expect(future, [])
        params = self._space.named(theta)
        simulated = self._draw(params, (paths, len(dates)), rng)
        given = [values[:, None] for values in specification.in_order(self.family, params)]
        means = specification.moments(self.family, params)["mean"][:, None] * np.ones(len(dates))
        if self.family == "normal":
            total = NormalMixture(
                means.cumsum(axis=1), given[1] * np.arange(1, len(dates) + 1) ** 0.5
            )
            return Prediction(NormalMixture(means, given[1]), total, simulated)
        law = KernelMixture(f"families.{FAMILIES[self.family].__name__}", given, means)
        return given_paths(law, simulated)
