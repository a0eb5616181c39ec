"""The jump diffusion's parameters and likelihood, and its classical estimators."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.specification.contract import Contract, Solution
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.space import Space
from bayesmacro.data.series import robust_scale
from bayesmacro.errors import InputError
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
_GROUP = 8
# A value this many robust standard deviations out may be several jumps, up to the second number.
_FAR = 6
_MOST_JUMPS = 6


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


def estimate(data: Data) -> Solution:
    """Match the first four cumulants, with a delta-method covariance."""
    y = data["y"][~np.isnan(data["y"])]
    centre, spread = y.mean(), y.std()
    powers = ((y - centre) / spread) ** np.arange(1, 5)[:, None]
    raw = powers.mean(axis=1)
    _require_solution(skewness=raw[2], kurtosis=raw[3] - 3)

    def solve(raw: Array) -> Array:
        m1, m2, m3, m4 = raw
        second = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - 3 * second**2
        size = fourth / third
        params = {
            "jump_up": spread * size,
            "jump_rate": third / size**3 / data["dt"],
            "volatility": spread * np.sqrt((second - third / size) / data["dt"]),
        }
        drift = drift_for((centre + spread * m1) / data["dt"], params, data)
        return np.array([*params.values(), drift])

    slopes = solve(raw[:, None] + 1e-100j * np.eye(4)).imag * 1e100
    covariance = slopes @ np.cov(powers) @ slopes.T / len(y)
    return Solution(solve(raw), details={"covariance": covariance.tolist()})


def _require_solution(skewness: float, kurtosis: float) -> None:
    if skewness <= 0:
        cause = f"up jumps need positive skewness, and the data's is {skewness:.3g}"
    elif kurtosis <= skewness**2:
        cause = (
            f"the excess kurtosis, {kurtosis:.3g}, must exceed the squared skewness, "
            f"{skewness**2:.3g}, or the diffusion's variance is not positive"
        )
    else:
        return
    raise InputError(
        f"The moment equations have no admissible solution: {cause}. Use method='mle'."
    )


def _jumps(contract: Contract) -> str:
    return contract.arguments.settings["jumps"]


def search_for(contract: Contract) -> Search:
    """Return a search in which `drift` stands for mean growth, the same for every approach."""
    data = {**contract.program.data, **({} if "drift" in contract.space.fixed else CENTRED)}
    return Search(
        contract.likelihood, Space(declare(_jumps(contract), data), (), contract.space.fixed), data
    )


def starts_for(contract: Contract, count: int, rng: np.random.Generator) -> Array:
    """Pair jump sizes that the extremes suggest with the rates and noise that then fit."""
    y = contract.data["y"][contract.scored]
    spread = y.std()
    first = np.arange(count) == 0

    def size(extreme: float) -> Array:
        return spread * np.where(first, 2, max(extreme / spread, 2) ** rng.uniform(0.2, 1, count))

    jump_up, jump_down = size(y.max() - y.mean()), size(y.mean() - y.min())
    variance_share = np.where(first, 0.3, rng.uniform(0.05, 0.6, count))
    ups = variance_share / 2 * (spread / jump_up) ** 2
    downs = variance_share / 2 * (spread / jump_down) ** 2 * (_jumps(contract) == "two-sided")
    params = {
        "jump_up": jump_up,
        "jump_down": jump_down,
        "jump_rate": (ups + downs) / contract.data["dt"],
        "p_up": ups / (ups + downs),
        "volatility": spread * np.sqrt((1 - variance_share) / contract.data["dt"]),
        "drift": np.full(count, y.mean() / contract.data["dt"]),
    }
    return contract.space.stacked(params)


def _starts_for_outliers(contract: Contract) -> list[Array]:
    """Return groups of starts in which each extreme is one jump, two, and so on.

    The likelihood has a maximum for each count, with nothing between them.
    """
    y = contract.data["y"][contract.scored]
    centre, noise = np.median(y), robust_scale(y)
    extremes = np.maximum([y.max() - centre, centre - y.min()], noise)
    if _jumps(contract) == "none" or extremes.max() < _FAR * noise:
        return []
    counts = [np.arange(1, np.clip(x // (3 * noise), 1, _MOST_JUMPS) + 1) for x in extremes]
    ups, downs = (
        x.ravel() for x in np.meshgrid(counts[0], counts[1] if _jumps(contract) != "up" else 1)
    )
    rate = (np.sum(np.abs(y - centre) > 3 * noise) + ups + downs) / len(y) / contract.data["dt"]
    params = {
        "jump_up": extremes[0] / ups,
        "jump_down": extremes[1] / downs,
        "jump_rate": rate,
        "p_up": ups / (ups + downs),
        "volatility": np.full(len(ups), noise / np.sqrt(contract.data["dt"])),
        "drift": np.full(len(ups), y.mean() / contract.data["dt"]),
    }
    return [contract.space.stacked(params)]


def maximize(contract: Contract, starts: int, rng: np.random.Generator) -> Solution:
    """Return the highest maximum, with the approach's own drift."""
    count, size = (1, 1) if _jumps(contract) == "none" else (starts, _GROUP)
    space = contract.space
    search = search_for(contract)
    # Each group is finished alone, and more starts only add groups, so they never do worse.
    groups = [starts_for(contract, size, rng) for _ in range(0, count, _GROUP)]
    maxima = [search.maximize(group) for group in (*groups, *_starts_for_outliers(contract))]
    found = max(maxima, key=lambda one: search.loglike(one.theta))
    if "drift" in contract.space.fixed:
        return found
    params = space.named(found.theta)
    params["drift"] = drift_for(params["drift"], params, contract.data)
    return replace(found, theta=space.stacked(params)[0])
