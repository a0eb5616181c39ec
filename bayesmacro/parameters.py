"""Parameters, declared once: name, range, default prior and scale."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayesmacro import checks
from bayesmacro.aliases import Tensor
from bayesmacro.errors import InputError
from bayesmacro.priors import Prior, restrict

Map = Callable[[Sequence[Tensor]], list[Tensor]]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model.

    Parameters
    ----------
    name : str
        The key under which a model's methods find it.
    prior : Prior
        The default prior, in the parameter's units. It is cut to the range.
    lower, upper : float, optional
        The range.
    closed : bool, default False
        Whether the bounds themselves are valid values.
    loc, scale : float, optional
        A typical value and a typical distance, from which the search for the MLE starts. By
        default they come from the prior.
    search : (float, float), optional
        A narrower range for classical estimates alone.

    Examples
    --------
    >>> bm.Parameter("sigma", bm.Prior("Normal", mu=1, sigma=1), lower=0).prior
    Normal(mu=1, sigma=1, lower=0)
    """

    name: str
    prior: Prior
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False
    loc: float = math.nan
    scale: float = math.nan
    search: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not math.isnan(self.loc + self.scale):
            return
        prior = restrict(self.prior, self.name, self.lower, self.upper)
        low, middle, high = map(float, prior.quantile([0.16, 0.5, 0.84]))
        # An open range with one end is searched on a log scale, in units of this distance.
        one_sided = math.isfinite(prior.lower) and math.isinf(prior.upper) and not self.closed
        scale = middle - prior.lower if one_sided else (high - low) / 2
        # A prior's support is part of the range, since the likelihood may not exist outside it.
        vars(self).update(prior=prior, lower=prior.lower, upper=prior.upper)
        vars(self).update(loc=middle if math.isnan(self.loc) else self.loc)
        vars(self).update(scale=scale if math.isnan(self.scale) else self.scale)

    def interval(self, estimate: float, reach: float) -> tuple[float, float]:
        """Return the Wald interval that reaches this far to each side, kept within the range.

        It is cut at a bound that is a valid value. It nears any other on a log or logit scale.
        """
        return interval_within(estimate, reach, self.lower, self.upper, self.closed)

    def check(self, value: object) -> float:
        """Return `value` as a float if it is in range, or raise InputError."""
        if not self.closed:
            return checks.number(self.name, value, self.lower, self.upper)
        result = checks.number(self.name, value)
        if not self.lower <= result <= self.upper:
            raise InputError(
                f"{self.name} is {result:g}. It must lie from {self.lower:g} to {self.upper:g}."
            )
        return result


@dataclass(frozen=True)
class Block:
    """Parameters that are restricted together, and coordinates that each have a plain range.

    `forward` maps coordinates to parameters and `inverse` maps them back. If a member is fixed
    or has its own prior, the members are used directly and `holds` enforces the restriction,
    which `rule` puts in words. Without one, the members' own ranges are enough.
    """

    names: tuple[str, ...]
    coordinates: tuple[Parameter, ...]
    forward: Map
    inverse: Map
    holds: Callable[[Sequence[Tensor]], Tensor] | None = None
    rule: str = ""
    #: The range that the restriction leaves each member, where that is narrower than its own.
    ranges: tuple[tuple[float, float], ...] = ()


def positive(
    name: str,
    median: float,
    log_sd: float,
    *,
    closed: bool = False,
    search: tuple[float, float] | None = None,
) -> Parameter:
    """Declare a size, with a lognormal prior."""
    prior = Prior("LogNormal", mu=math.log(median), sigma=log_sd)
    return Parameter(name, prior, 0, closed=closed, loc=median, scale=median, search=search)


def share(name: str, alpha: float, beta: float) -> Parameter:
    """Declare a value from 0 to 1, with a beta prior."""
    prior = Prior("Beta", alpha=alpha, beta=beta)
    return Parameter(name, prior, 0, 1, closed=True, loc=0.0, scale=1.0)


def location(name: str, centre: float, spread: float) -> Parameter:
    """Declare a value of either sign, with a weak normal prior."""
    return Parameter(name, Prior("Normal", mu=centre, sigma=2.5 * spread), loc=centre, scale=spread)


def deviation(name: str, spread: float) -> Parameter:
    """Declare a standard deviation, with a weak half-normal prior."""
    return Parameter(name, Prior("HalfNormal", sigma=2.5 * spread), 0, loc=spread, scale=spread)


def in_range(parameter: Parameter, values: Tensor) -> Tensor:
    """Say which values a parameter can take. It serves NumPy and PyTensor alike."""
    if parameter.closed:
        return (values >= parameter.lower) & (values <= parameter.upper)
    return (values > parameter.lower) & (values < parameter.upper)


def interval_within(
    estimate: float, reach: float, lower: float, upper: float, closed: bool = False
) -> tuple[float, float]:
    """Return a Wald interval that keeps within a range, as `Parameter.interval` describes."""
    over = estimate - lower
    under = upper - estimate
    sides = np.array([-1.0, 1.0])
    with np.errstate(all="ignore"):
        if closed or not 0 < min(over, under) < math.inf:
            ends = np.clip(estimate + sides * reach, lower, upper)
        elif math.isinf(under):
            ends = lower + over * np.exp(sides * reach / over)
        elif math.isinf(over):
            ends = upper - under * np.exp(-sides * reach / under)
        else:
            odds = np.log(over / under) + sides * reach * (1 / over + 1 / under)
            ends = lower + (over + under) * expit(odds)
    return ends[0], ends[1]
