"""The jump diffusion's parameter table, and how the structural drift enters the kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmacro.aliases import Array, Data, Tensor
from bayesmacro.kernels import jumps
from bayesmacro.models.core.likelihood import Likelihood
from bayesmacro.models.core.parameters import Parameter
from bayesmacro.models.core.priors import Prior

NAMES = {
    "two-sided": ("jump_up", "jump_down", "jump_rate", "p_up", "volatility", "drift"),
    "up": ("jump_up", "jump_rate", "volatility", "drift"),
    "none": ("volatility", "drift"),
}
_ABSENT = {"jump_up": 0.0, "jump_down": 0.0, "jump_rate": 0.0, "p_up": 1.0}
_WEIGHTS = ("of_drift", "of_variance", "of_jumps")
#: Weights under which `drift` is mean growth, which the other parameters barely affect.
CENTRED = dict(zip(_WEIGHTS, np.array([1.0, 0.0, -1.0]), strict=True))


def trend_weights(approach: str, alpha: float) -> dict[str, Array]:
    """Return the weights of drift, volatility^2 / 2 and the mean jump flow in the paper's omega."""
    multiplier = 1 / (1 - alpha)
    weights = {
        "steady-state": (multiplier, -1.0, 0.0),
        "mean": (multiplier, -multiplier, alpha * multiplier),
        "exact": (1.0, -1.0, 0.0),
    }[approach]
    return {name: np.array(weight) for name, weight in zip(_WEIGHTS, weights, strict=True)}


def kernel_arguments(params: Mapping[str, Tensor], data: Data) -> dict[str, Tensor]:
    """Return the kernel's arguments, in its order, from a model's parameters."""
    p = {**_ABSENT, **params}
    flow = p["jump_rate"] * (p["p_up"] * p["jump_up"] - (1 - p["p_up"]) * p["jump_down"])
    trend = data["of_drift"] * p["drift"] + data["of_variance"] * p["volatility"] ** 2 / 2
    return {
        "trend": trend + data["of_jumps"] * flow,
        "volatility": p["volatility"],
        **{name: p[name] for name in _ABSENT},
        "dt": data["dt"],
    }


def drift_for(mean: Tensor, params: Mapping[str, Tensor], data: Data) -> Tensor:
    """Return the drift at which growth has this annual mean, given the other parameters."""
    rest = jumps.cumulant(1, **kernel_arguments({**params, "drift": 0.0}, data)) / data["dt"]
    return (mean - rest) / data["of_drift"]


@dataclass(frozen=True)
class JumpLikelihood(Likelihood):
    """Parameters as in `NAMES`. The approach is data, so all three share a program."""

    jumps: str
    distribution = "JumpMixture"

    def kernel(self, y: Tensor, **arguments: Tensor) -> Tensor:
        """Return one log density term a period."""
        return jumps.logpdf(y, **arguments)

    def arguments(self, theta: Sequence[Tensor], data: Data, xp: Any) -> dict[str, Tensor]:
        """Return the arguments of the mixture."""
        return kernel_arguments(dict(zip(NAMES[self.jumps], theta, strict=True)), data)


def declare(kind: str, data: Data) -> list[Parameter]:
    """Return the parameters, with priors under which jumps are larger and rarer than noise."""
    y, dt = data["y"], float(data["dt"])
    spread, reach = np.nanstd(y), np.nanmax(y) - np.nanmin(y)
    annual, multiplier = spread / np.sqrt(dt), float(data["of_drift"])
    centre = np.nanmean(y) / dt / multiplier

    def positive(name: str, median: float, width: float, search: tuple[float, float]) -> Parameter:
        prior = Prior("LogNormal", mu=np.log(median), sigma=width)
        return Parameter(name, prior, 0, closed=name != "volatility", scale=median, search=search)

    size = spread / dt / multiplier
    table = [
        positive("jump_up", 2 * spread, 0.75, (0, 2 * reach)),
        positive("jump_down", 2 * spread, 0.75, (0, 2 * reach)),
        # Ten jumps a period already look like a diffusion, unless the data lie on a lattice.
        positive("jump_rate", 0.1 / dt, 1.0, (0, 10 / dt)),
        Parameter("p_up", Prior("Beta", alpha=2, beta=2), 0, 1, closed=True, search=(0, 1)),
        # On lattice data the likelihood has no bound as the volatility goes to zero.
        positive("volatility", 0.8 * annual, 0.6, (0.02 * annual, np.inf)),
        Parameter("drift", Prior("Normal", mu=centre, sigma=2.5 * size), loc=centre, scale=size),
    ]
    return [parameter for parameter in table if parameter.name in NAMES[kind]]
