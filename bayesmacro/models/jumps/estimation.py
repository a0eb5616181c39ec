"""Maximum likelihood for the jump diffusion."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.specification.contract import Solution
from bayesmacro.core.specification.space import Space
from bayesmacro.models.jumps.specification import CENTRED, declare, drift_for

if TYPE_CHECKING:
    from bayesmacro.models.jumps.model import JumpDiffusion


def search_for(model: "JumpDiffusion") -> Search:
    """Return a search in which `drift` stands for mean growth, the same for every approach."""
    data = {**model.contract.program.data, **({} if "drift" in model.fixed else CENTRED)}
    return Search(
        model.contract.likelihood, Space(declare(model.jumps, data), (), model.fixed), data
    )


def starts_for(model: "JumpDiffusion", count: int, rng: np.random.Generator) -> Array:
    """Pair jump sizes that the extremes suggest with the rates and noise that then fit."""
    y = model.contract.data["y"][model.contract.scored]
    spread = y.std()
    first = np.arange(count) == 0

    def size(extreme: float) -> Array:
        return spread * np.where(first, 2, max(extreme / spread, 2) ** rng.uniform(0.2, 1, count))

    jump_up, jump_down = size(y.max() - y.mean()), size(y.mean() - y.min())
    variance_share = np.where(first, 0.3, rng.uniform(0.05, 0.6, count))
    ups = variance_share / 2 * (spread / jump_up) ** 2
    downs = variance_share / 2 * (spread / jump_down) ** 2 * (model.jumps == "two-sided")
    params = {
        "jump_up": jump_up,
        "jump_down": jump_down,
        "jump_rate": (ups + downs) / model.dt,
        "p_up": ups / (ups + downs),
        "volatility": spread * np.sqrt((1 - variance_share) / model.dt),
        "drift": np.full(count, y.mean() / model.dt),
    }
    return model.contract.space.stacked(params)


def maximize(model: "JumpDiffusion", starts: int, rng: np.random.Generator) -> Solution:
    """Return the highest maximum, with the approach's own drift."""
    count = 1 if model.jumps == "none" else starts
    space = model.contract.space
    found = search_for(model).maximize(starts_for(model, count, rng))
    if "drift" in model.fixed:
        return found
    params = space.named(found.theta)
    params["drift"] = drift_for(params["drift"], params, model.contract.data)
    return replace(found, theta=space.stacked(params)[0])
