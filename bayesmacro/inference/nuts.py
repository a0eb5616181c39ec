"""The No-U-Turn sampler (Hoffman and Gelman, 2014) of BlackJAX, run in compiled chunks.

Between chunks the host moves the progress bar, sees Ctrl-C and re-estimates the metric. The
metric is applied as a linear change of coordinates, so one program serves warm-up and sampling.
Unlike Stan's, the warm-up starts from a Laplace approximation, and so needs only three windows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import optimize

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.errors import InputError
from bayesmacro.inference.target import Density, Target
from bayesmacro.limits import TREE_DEPTH
from bayesmacro.runtime import process
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.progress import Advance, stop_if_cancelled

# Importing BlackJAX starts XLA, which would then miss our flag for the rest of the process.
process.start()

import blackjax  # noqa: E402
from blackjax.adaptation.step_size import dual_averaging_adaptation  # noqa: E402
from blackjax.mcmc.hmc import HMCState  # noqa: E402

CHUNK = 25
# Shares of the warm-up. The metric is re-estimated after every window but the last.
_WINDOWS = (0.25, 0.5, 0.25)
# In whitened coordinates longer steps are unstable. Tuning would still try them, and land where a
# likelihood can be very slow, as the jump mixture is at huge rates.
_LONGEST_STEP = 2.0


class LaplaceApproximation(NamedTuple):
    """A posterior mode (k,) and the Cholesky factor (k, k) of the covariance around it."""

    mode: Array
    factor: Array


class Chain(NamedTuple):
    """Draws (n, k), and the sampler's statistics (n,) under ArviZ's names."""

    points: Array
    statistics: dict[str, Array]


class _Origin(NamedTuple):
    """Where a chunk starts. Given the density there, it need not compile a second copy of it."""

    point: Tensor
    value: Tensor
    gradient: Tensor


def prepare(target: Target, size: int) -> None:
    """Compile the sampler for points of this size, without running it."""
    origin = _Origin(np.zeros(size), np.zeros(()), np.zeros(size))
    _chunk.prepare(
        target.density, target.arguments, 0, origin, np.eye(size), _tuning(0.5), True, 0.8
    )


def laplace(target: Target, starts: Sequence[Array]) -> LaplaceApproximation:
    """Find the highest mode reached from `starts`, and the curvature there."""

    def objective(point: Array) -> tuple[float, Array]:
        stop_if_cancelled()
        value, gradient = target.value_and_gradient(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros_like(point)
        return -float(value), -gradient

    options = {"maxiter": 500, "gtol": 1e-3}
    searches = [
        optimize.minimize(objective, start, jac=True, method="BFGS", options=options)
        for start in starts
    ]
    best = min(searches, key=lambda search: search.fun)
    if best.fun >= 1e100:
        raise InputError(
            "The posterior density is zero at every starting point. Check the priors and fixed "
            "values against the units of the data."
        )
    nudges = 1e-4 * np.eye(len(best.x))
    hessian = np.array([objective(best.x + h)[1] - objective(best.x - h)[1] for h in nudges]) / 2e-4
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return LaplaceApproximation(
        best.x, np.linalg.cholesky(axes / np.maximum(curvature, 0.25) @ axes.T)
    )


def warmup_chunks(tune: int) -> list[int]:
    """Split `tune` warm-up steps into windows, each a whole number of chunks."""
    return [max(1, round(share * tune / CHUNK)) for share in _WINDOWS]


def run(
    target: Target,
    start: LaplaceApproximation,
    draws: int,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    advance: Advance,
) -> Chain:
    """Run one chain from a point twice as dispersed as the Laplace approximation."""
    factor = start.factor
    size = len(start.mode)
    point = _disperse(target, start, rng)
    step_size = 0.5

    def window(chunks: int, adapt: bool) -> Chain:
        nonlocal point, step_size
        tuning = _tuning(step_size)
        parts = []
        for _ in range(chunks):
            stop_if_cancelled()
            seed = rng.integers(2**31)
            origin = _Origin(point, *target.value_and_gradient(point))
            tuning, part = _chunk(
                target.density, target.arguments, seed, origin, factor, tuning, adapt, target_accept
            )
            point = part.points[-1]
            parts.append(part)
            advance(CHUNK)
        if adapt:
            step_size = min(float(np.exp(tuning.log_step_size_avg)), _LONGEST_STEP)
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)

    *learning, last = warmup_chunks(tune)
    for chunks in learning:
        seen = window(chunks, adapt=True).points[CHUNK // 2 :]
        weight = len(seen) / (len(seen) + 5 * size)
        covariance = weight * np.cov(seen.T).reshape(size, size) + (1 - weight) * factor @ factor.T
        factor = np.linalg.cholesky(covariance)
    window(last, adapt=True)
    return jax.tree.map(lambda values: values[:draws], window(-(-draws // CHUNK), adapt=False))


def _disperse(target: Target, start: LaplaceApproximation, rng: np.random.Generator) -> Array:
    offset = 2 * start.factor @ rng.standard_normal(len(start.mode))
    for shrink in 0.5 ** np.arange(30):
        value, gradient = target.value_and_gradient(start.mode + shrink * offset)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return start.mode + shrink * offset
    return start.mode


def _steps(
    density: Density,
    arguments: Tree,
    seed: Tensor,
    origin: _Origin,
    factor: Tensor,
    tuning: Tree,
    adapt: Tensor,
    target_accept: Tensor,
) -> tuple[Tree, Chain]:
    def place(white: Tensor) -> Tensor:
        return origin.point + jnp.sum(factor * white, axis=1)

    def log_density(white: Tensor) -> Tensor:
        return sum(density(place(white), arguments))

    kernel = blackjax.nuts.build_kernel()
    _, update, _ = dual_averaging_adaptation(target_accept)

    def step(carry: tuple[Tree, Tree], key: Tensor) -> tuple[tuple[Tree, Tree], Chain]:
        state, tuning = carry
        size = jnp.minimum(jnp.exp(tuning.log_step_size), _LONGEST_STEP)
        state, info = kernel(key, state, log_density, size, jnp.ones(len(factor)), TREE_DEPTH)
        tuned = update(tuning, info.acceptance_rate)
        tuning = jax.tree.map(lambda new, old: jnp.where(adapt, new, old), tuned, tuning)
        statistics = {
            "diverging": info.is_divergent,
            "energy": info.energy,
            "tree_depth": info.num_trajectory_expansions,
            "n_steps": info.num_integration_steps,
            "acceptance_rate": info.acceptance_rate,
            "step_size": size,
            "lp": state.logdensity,
        }
        return (state, tuning), Chain(place(state.position), statistics)

    state = HMCState(jnp.zeros(len(factor)), origin.value, origin.gradient @ factor)
    keys = jax.random.split(jax.random.key(seed), CHUNK)
    (_, tuning), chain = lax.scan(step, (state, tuning), keys)
    return tuning, chain


def _first_tuning(step_size: Tensor) -> Tree:
    start, _, _ = dual_averaging_adaptation(0.8)
    return start(step_size)


_chunk = compiled(_steps, static=1)
_tuning = compiled(_first_tuning, brief=True)
