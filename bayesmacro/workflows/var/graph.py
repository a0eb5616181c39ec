"""The VAR as a PyMC model, on its JAX likelihood."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

from bayesmacro.aliases import Array, Tensor
from bayesmacro.core.specification.graph import new_model
from bayesmacro.data.calendar import timestamps
from bayesmacro.distributions.base import KernelRV
from bayesmacro.workflows.var import estimation
from bayesmacro.workflows.var.system import Design


@dataclass(frozen=True)
class _Kernel:
    """Rows that are normal, or multivariate t, around their means, with a Cholesky `root`."""

    fat_tails: bool

    def logpdf(self, y: Tensor, means: Tensor, root: Tensor, nu: Tensor) -> Tensor:
        width = y.shape[1]
        squares = (solve_triangular(root, (y - means).T, lower=True) ** 2).sum(axis=0)
        log_scale = jnp.log(jnp.diagonal(root)).sum()
        if not self.fat_tails:
            return -squares / 2 - width / 2 * jnp.log(2 * jnp.pi) - log_scale
        peak = gammaln((nu + width) / 2) - gammaln(nu / 2) - width / 2 * jnp.log(nu * jnp.pi)
        return peak - log_scale - (nu + width) / 2 * jnp.log1p(squares / nu)

    def simulate(self, rng: np.random.Generator, means: Array, root: Array, nu: Array) -> Array:
        errors = rng.standard_normal(means.shape) @ root.mT
        if self.fat_tails:
            degrees = np.broadcast_to(nu[..., None], means.shape[:-1])
            errors *= np.sqrt(degrees / rng.chisquare(degrees))[..., None]
        return means + errors


def build(
    design: Design,
    prior: estimation.Minnesota,
    fat_tails: bool,
    labels: pd.DataFrame,
    dates: pd.Index,
) -> pm.Model:
    """Return the model. `labels` has B's rows for its index, and the series for its columns.

    NUTS cannot follow the lags' collinearity, so B and Sigma are sampled as distances from the
    normal model's posterior, in its own metric. Their priors are potentials.
    """
    posterior_at, log_mass = estimation.on_grid(design, prior)
    near = posterior_at(int(log_mass.argmax()))
    size, width = prior.mean.shape
    typical = near.scale_root / np.sqrt(near.degrees)
    names = {"regressor": labels.index, "series": labels.columns, "other": labels.columns}
    coords = {name: list(map(str, values)) for name, values in names.items()}
    with new_model() as model:
        model.add_coords({**coords, "obs": np.asarray(timestamps(dates[design.lags :]))})
        tightness = pm.Gamma("tightness", *estimation.TIGHTNESS)
        nu = pm.Deterministic("nu", 2 + pm.Gamma("nu_excess", *estimation.NU)) if fat_tails else 0.0
        lower = pm.Flat("root_distance", shape=width * (width + 1) // 2) / np.sqrt(near.degrees)
        triangle = pt.zeros((width, width))[np.tril_indices(width)].set(lower)
        logs = pt.diagonal(triangle)
        root = pt.dot(typical, triangle + pt.diag(pt.exp(logs) - logs))
        pm.Deterministic("covariance", pt.dot(root, root.T), dims=("series", "other"))
        distance = pm.Flat("distance", shape=(size, width))
        spread = pt.dot(pt.dot(np.linalg.inv(near.root.T), distance), typical.T)
        coefficients = near.coefficients(np.zeros((size, width))) + spread
        pm.Deterministic("coefficients", coefficients, dims=("regressor", "series"))

        precision = prior.long_run + pt.diag(prior.shrinkage / tightness**2)
        inverse = pt.linalg.solve_triangular(root, np.eye(width), lower=True)
        white = pt.dot(coefficients - prior.mean, inverse.T)
        log_scale = pt.log(pt.diagonal(root)).sum()
        log_precision = pt.log(pt.diagonal(pt.linalg.cholesky(precision))).sum()
        normal = (
            width * log_precision - size * log_scale - (white * pt.dot(precision, white)).sum() / 2
        )
        wishart = -(2 * width + 3) * log_scale - (inverse**2 * prior.variances).sum() / 2
        jacobian = pt.dot(width + 1 - np.arange(width), logs)
        pm.Potential("prior", normal + wishart + jacobian)

        op = KernelRV("VAR", "(obs,k),(k,k),()->(obs,k)", _Kernel(fat_tails))
        nu = pt.cast(nu, "float64")
        if not len(design.missing[0]):
            rows = op(pt.dot(design.regressors(design.y), coefficients), root, nu)
            model.register_rv(rows, "y", observed=design.y[design.lags :], dims=("obs", "series"))
        else:
            x, y = _with_gaps_filled(design, near.coefficients(np.zeros((size, width))), typical)
            pm.Potential("y", pm.logp(op(pt.dot(x, coefficients), root, nu), y))
    return model


def _with_gaps_filled(design: Design, coefficients: Array, root: Array) -> tuple[Tensor, Tensor]:
    """Add the missing values, as distances from their means at an estimate. Return x and y."""
    rows, columns = design.missing
    means = design.impute(coefficients, root @ root.T, np.ones(len(design.usable)), None)
    distances = pm.Flat("missing_distance", shape=len(rows))
    missing = pm.Deterministic("missing", means + np.linalg.norm(root, axis=1)[columns] * distances)
    y = pt.as_tensor(np.nan_to_num(design.y))[rows, columns].set(missing)
    lags = design.lags
    lagged = [y[lags - lag : len(design.y) - lag] for lag in range(1, lags + 1)]
    return pt.concatenate([*lagged, design.fixed[lags:]], axis=1), y[lags:]
