"""What a distribution declares about each argument: its role, its range and its default priors."""

import dataclasses
import math
from typing import Literal

from bayesmacro.aliases import Tensor
from bayesmacro.parameters import Parameter, positive
from bayesmacro.priors import Prior, PriorLike


@dataclasses.dataclass(frozen=True)
class Argument:
    """One argument. It is valid from `lower` to `upper`, and at those ends if it is `closed`."""

    role: Literal["location", "scale", "shape", "weight", "constant"]
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False
    #: The parameter when the distribution is a model's errors, in units of its first scale.
    of_errors: Parameter | None = None
    #: A shape's or a weight's parameter when it is fitted to data, if that is another one.
    of_data: Parameter | None = None
    default: float | None = None

    def admits(self, value: Tensor) -> Tensor:
        """Say which values are in range."""
        if self.closed:
            return (value >= self.lower) & (value <= self.upper)
        return True if self.role == "location" else (value > self.lower) & (value < self.upper)


def location() -> Tensor:
    """Declare an argument of a `Law` that moves with the data.

    Returns
    -------
    declaration
        To assign in the class body. Its default prior follows the sample.

    Examples
    --------
    >>> bm.laws.location().role
    'location'
    """
    prior = Prior("Normal", mu=0, sigma=1)
    return Argument("location", of_errors=Parameter("location", prior, loc=0.0, scale=1.0))


def scale() -> Tensor:
    """Declare a positive argument of a `Law` that stretches with the data.

    Returns
    -------
    declaration
        To assign in the class body. Its default prior follows the sample.

    Examples
    --------
    >>> bm.laws.scale().lower
    0
    """
    # The range of the search stops one part of a mixture from collapsing.
    return Argument("scale", 0, of_errors=positive("scale", 1, 0.7, search=(0.1, 20)))


def shape(prior: PriorLike, lower: float = -math.inf, upper: float = math.inf) -> Tensor:
    """Declare an argument of a `Law` that has no units.

    Parameters
    ----------
    prior : Prior
        The default prior.
    lower, upper : float, optional
        The valid range. It is also truncated to the prior's support.

    Returns
    -------
    declaration
        To assign in the class body.

    Examples
    --------
    >>> bm.laws.shape(bm.Prior("Gamma", alpha=4, beta=2), lower=1).lower
    1.0
    """
    parameter = Parameter("shape", prior, lower, upper)
    return Argument("shape", parameter.lower, parameter.upper, of_errors=parameter)
