"""The families on offer, their parameter tables, and their summary moments."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesmacro import laws
from bayesmacro.aliases import Array, Batch, Data, Kernel, Params, Tensor
from bayesmacro.core.likelihood import Likelihood
from bayesmacro.core.parameters import Parameter, location
from bayesmacro.core.priors import Prior
from bayesmacro.kernels import families

FAMILIES: dict[str, Kernel] = {
    "normal": families.Normal,
    "t": families.StudentT,
    "laplace": families.Laplace,
    "asymmetric-laplace": families.AsymmetricLaplace,
    "normal-laplace": families.NormalLaplace,
    "nal": families.NAL,
    "convoluted-nal": families.ConvolutedNAL,
    "normal-mixture": families.NormalMixture,
}
#: Families whose likelihood jumps at each observation, and those where it only has a corner.
JUMPING = ("asymmetric-laplace", "nal")
CORNERED = ("laplace", "normal-laplace")
#: No scale is estimated below this share of the data's own.
FLOOR = 0.05


def names(family: str) -> list[str]:
    """Return a family's parameters, with any weight first."""
    return sorted(families.arguments(FAMILIES[family]), key=lambda name: name != "weight")


def is_scale(name: str) -> bool:
    """Say whether a parameter is a scale."""
    return name.startswith(("sigma", "scale"))


def in_order(family: str, params: Batch) -> list[Array]:
    """Return parameter values in the order that the kernel takes them."""
    return [params[name] for name in families.arguments(FAMILIES[family])]


@dataclass(frozen=True)
class DensityLikelihood(Likelihood):
    """Independent draws from one family."""

    family: str

    @property
    def names(self) -> list[str]:
        """The parameters in order."""
        return names(self.family)

    @property
    def distribution(self) -> str:
        """The PyMC distribution."""
        return f"scalars.{FAMILIES[self.family].__name__}"

    def kernel(self, y: Tensor, **arguments: Tensor) -> Tensor:
        """Return one log density term an observation."""
        return FAMILIES[self.family].logpdf(y, **arguments)

    def arguments(self, p: Params, data: Data, xp: ModuleType) -> dict[str, Tensor]:
        """Return the parameters, which are the kernel's arguments."""
        return dict(p)


def declare(family: str, centre: float, spread: float) -> list[Parameter]:
    """Return a family's parameters for data with this median and robust scale."""

    def one(name: str) -> Parameter:
        if name == "weight":
            # The mixture's first component is the heavier one, which tells the two apart.
            least = 0.5 if family == "normal-mixture" else 0.0
            prior = Prior("Uniform", lower=least, upper=1)
            return Parameter(name, prior, least, 1, closed=True, loc=0.0, scale=1.0)
        if name == "nu":
            prior = Prior("Gamma", alpha=2, beta=0.1, lower=1)
            return Parameter(name, prior, 1, loc=6.0, scale=5.0, search=(1.01, 200))
        if is_scale(name):
            prior = Prior("LogNormal", mu=np.log(spread), sigma=1, lower=FLOOR * spread)
            return Parameter(
                name, prior, 0, loc=spread, scale=spread, search=(FLOOR * spread, np.inf)
            )
        return location(name, centre, spread)

    return [one(name) for name in names(family)]


def law(family: str, p: Batch) -> laws.Law:
    """Return a family's law. The Laplace laws are NALs without a normal part, or with one scale."""
    if family == "normal-mixture":
        parts = [laws.Normal(p["mu1"], p["sigma1"]), laws.Normal(p["mu2"], p["sigma2"])]
        return laws.Mixture(np.stack([p["weight"], 1 - p["weight"]], axis=-1), parts)
    own = {"normal": laws.Normal, "t": laws.StudentT, "convoluted-nal": laws.ConvolutedNAL}
    if family in own:
        return own[family](**p)
    left, right = (p[side if side in p else "scale"] for side in ("scale_left", "scale_right"))
    return laws.NAL(p["mu"], p.get("sigma", left), left, right, p.get("weight", 0.0))


def moments(family: str, params: Batch) -> dict[str, Array]:
    """Return the mean, standard deviation, skewness and excess kurtosis, from the raw moments."""
    given = in_order(family, params)
    m1, m2, m3, m4 = (FAMILIES[family].moment(order, *given) for order in range(1, 5))
    variance = m2 - m1**2
    with np.errstate(invalid="ignore"):
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = np.where(np.isinf(m4), np.inf, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4)
        shape = {"skewness": third / variance**1.5, "excess_kurtosis": fourth / variance**2 - 3}
    return {"mean": given[0] + m1, "sd": np.sqrt(variance), **shape}
