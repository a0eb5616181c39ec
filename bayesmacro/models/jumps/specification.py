"""The jump diffusion's parameter table, and how the structural drift enters the kernel."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.forecasting.mixtures import take
from bayesmacro.kernels import jumps
from bayesmacro.laws import JumpMixture
from bayesmacro.parameters import Parameter, location, positive
from bayesmacro.priors import Prior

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


def law(params: Batch, data: Data) -> JumpMixture:
    """Return the distribution of the modelled growth, with arguments of shape (sets,)."""
    return JumpMixture(*np.broadcast_arrays(*kernel_arguments(params, data).values()))


def drift_for(mean: Tensor, params: Mapping[str, Tensor], data: Data) -> Tensor:
    """Return the drift at which growth has this annual mean, given the other parameters."""
    rest = jumps.cumulant(1, **kernel_arguments({**params, "drift": 0.0}, data)) / data["dt"]
    return (mean - rest) / data["of_drift"]


@dataclass(frozen=True)
class JumpLikelihood(Likelihood):
    """Parameters as in `NAMES`. The approach is data, so all three share a program."""

    jumps: str

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        return NAMES[self.jumps]

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        return jumps.logpdf(data["y"], **kernel_arguments(p, data))

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one series for each set of parameters."""
        return take(law(p, data), np.s_[:, None]).sample((len(p["drift"]), len(data["y"])), rng)


def declare(kind: str, data: Data) -> list[Parameter]:
    """Return the parameters, with priors under which jumps are larger and rarer than noise."""
    y = data["y"]
    dt = float(data["dt"])
    spread = np.nanstd(y)
    reach = np.nanmax(y) - np.nanmin(y)
    annual = spread / np.sqrt(dt)
    multiplier = float(data["of_drift"])
    centre = np.nanmean(y) / dt / multiplier

    even = Prior("Beta", alpha=2, beta=2)
    table = [
        positive("jump_up", 2 * spread, 0.75, closed=True, search=(0, 2 * reach)),
        positive("jump_down", 2 * spread, 0.75, closed=True, search=(0, 2 * reach)),
        # Ten jumps a period already look like a diffusion, unless the data lie on a lattice.
        positive("jump_rate", 0.1 / dt, 1.0, closed=True, search=(0, 10 / dt)),
        Parameter("p_up", even, 0, 1, closed=True, loc=0.5, scale=1.0, search=(0, 1)),
        # On lattice data the likelihood has no bound as the volatility goes to zero.
        positive("volatility", 0.8 * annual, 0.6, search=(0.02 * annual, np.inf)),
        location("drift", centre, spread / dt / multiplier),
    ]
    return [parameter for parameter in table if parameter.name in NAMES[kind]]
