"""The income process's parameter table, and how its parameters enter the kernel."""

from dataclasses import dataclass
from types import ModuleType

import jax.numpy as jnp
import numpy as np

from bayesmacro import parameters
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.likelihood import Likelihood, stack
from bayesmacro.kernels import income
from bayesmacro.kernels.income import Process, paths
from bayesmacro.models.income.inputs import Spells
from bayesmacro.parameters import Parameter, positive
from bayesmacro.priors import Prior

#: Beyond this value of eta times a spell, the integrals over a spell lose accuracy.
FASTEST = 10


@dataclass(frozen=True)
class IncomeLikelihood(Likelihood):
    """A process whose mean has `columns` regressors, the last of them any age terms and trend."""

    stationary: bool
    box_cox: bool
    age: bool
    trend: bool
    columns: int

    @property
    def slopes(self) -> list[str]:
        """The regressors' coefficients."""
        moving = ["age", "age_squared"] * self.age + ["trend"] * self.trend
        return [f"slope{number}" for number in range(self.columns - len(moving))] + moving

    @property
    def names(self) -> list[str]:
        """The parameters in order."""
        return self.own + self.slopes

    @property
    def own(self) -> list[str]:
        """The parameters that come before the coefficients."""
        return [
            "mu",
            "eta",
            "sigma",
            *["s0"] * (not self.stationary),
            "sigma_effect",
            *["box_cox"] * self.box_cox,
        ]

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a person."""
        law = income.BoxCox if self.box_cox else income.Exponential
        return law.logpdf(data["y"], **self.arguments(p, data, jnp))

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate log earnings (sets, n, k) from the process itself."""
        rows = map(self.named, np.column_stack([p[name] for name in self.names]))
        return np.array([paths(rng, self.process(row, data, np)) for row in rows])

    def arguments(self, p: Params, data: Data, xp: ModuleType) -> dict[str, Tensor]:
        """Return the fields of `Process`."""
        slopes = stack([p[name] for name in self.slopes], xp)
        location = p["mu"] + (data["x"] * slopes).sum(axis=-1)
        trend, linear, curvature = (p.get(name, 0.0) for name in ("trend", "age", "age_squared"))
        return {
            "location": location,
            "eta": p["eta"],
            "sigma": p["sigma"],
            "s0": p["sigma"] / xp.sqrt(2 * p["eta"]) if self.stationary else p["s0"],
            "sigma_effect": p["sigma_effect"],
            "box_cox": p.get("box_cox", 0.0),
            "reference": data["reference"],
            "slope": trend + linear + 2 * curvature * data["age"],
            "curvature": curvature,
            **{name: data[name] for name in ("start", "length", "timing", "group")},
        }

    def total(self, p: Params, data: Data) -> Tensor:
        """Return the log likelihood, from sufficient statistics if the data hold them."""
        if "pooled_y" not in data:
            return super().total(p, data)
        groups, spells = data["age"].shape
        nobody = {"x": jnp.zeros((groups, spells, self.columns)), "group": jnp.arange(groups)}
        slopes = stack([p[name] for name in self.slopes], jnp)
        residuals = data["pooled_y"] - data["pooled_x"] @ slopes
        rest = (data[f"pooled_{name}"] for name in ("constant", "group", "people"))
        return income.pooled_total(self.process(p, {**data, **nobody}), residuals, *rest)

    def process(self, p: Params, data: Data, xp: ModuleType = jnp) -> Process:
        """Return the process at these parameters."""
        return Process(**self.arguments(p, data, xp))

    def moments(self, p: Params, data: Data) -> income.Moments:
        """Return the moments of each person's earnings."""
        formula = income.box_cox if self.box_cox else income.exponential
        return formula(self.process(p, data))

    def normal_law(self, p: Params, data: Data) -> tuple[Tensor, Tensor]:
        """Return the mean (n, k) and each group's covariance (g, k, k) of transformed earnings."""
        return income.normal_law(self.process(p, data))

    def forecast_law(self, p: Params, data: Data) -> tuple[Tensor, Tensor]:
        """Return the mean (1, k) and covariance (1, k, k) of one person's transformed earnings.

        It is the likelihood's law, whose expansion fails if shocks fade within a small part of a
        spell. The lognormal with the exact moments of earnings then takes its place.
        """
        mean, covariance = self.normal_law(p, data)
        if self.box_cox:
            return mean, covariance
        log_mean, log_ratio = self.moments(p, data)
        variances = jnp.diagonal(log_ratio, axis1=1, axis2=2)
        matched = log_mean - variances / 2 - jnp.log(data["length"]) - data["reference"]
        fast = p["eta"] * data["length"].max() > FASTEST
        return jnp.where(fast, matched, mean), jnp.where(fast, log_ratio, covariance)


def declare(likelihood: IncomeLikelihood, spells: Spells) -> list[Parameter]:
    """Return the parameters, with priors that follow the spread of log earnings and of spells."""
    rates = np.log(spells.earnings / spells.length)
    x = spells.x
    spread = rates.std()
    years = float(np.median(spells.length))
    reach = spread * np.sqrt(1 + ((x.mean() / x.std()) ** 2).sum())
    if likelihood.stationary:
        eta = positive("eta", 1 / years, 1.25, search=(0, 60 / years))
    else:
        prior = Prior("Normal", mu=0.5 / years, sigma=2 / years)
        eta = Parameter("eta", prior, loc=0.0, scale=1 / years, search=(-np.inf, 60 / years))
    level = Prior("Normal", mu=rates.mean(), sigma=2.5 * reach)
    dispersion = Prior("HalfNormal", sigma=1.5 * spread)
    bend = Prior("Normal", mu=0, sigma=0.5, lower=-1, upper=2)
    table = [
        Parameter("mu", level, loc=rates.mean(), scale=spread),
        eta,
        positive("sigma", spread / np.sqrt(years), 1),
        Parameter("s0", dispersion, 0, closed=True, loc=0.0, scale=spread),
        Parameter("sigma_effect", dispersion, 0, closed=True, loc=0.0, scale=spread),
        Parameter("box_cox", bend, -1, 2, closed=True, loc=0.0, scale=1.0),
    ]
    slopes = [parameters.location(name, 0.0, size) for name, size in (spread / x.std()).items()]
    return [parameter for parameter in table if parameter.name in likelihood.own] + slopes
