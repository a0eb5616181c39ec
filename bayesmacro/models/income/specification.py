"""The income process's parameters and likelihood, and iterated GMM as in the paper's section 5."""

import functools
from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc

from bayesmacro import parameters
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.results.classical import invert
from bayesmacro.core.specification.contract import Contract, Solution
from bayesmacro.core.specification.likelihood import Likelihood, stack
from bayesmacro.errors import InputError
from bayesmacro.kernels import income
from bayesmacro.kernels.income import Moments, Process, paths
from bayesmacro.models.income.inputs import Spells
from bayesmacro.parameters import Parameter, positive
from bayesmacro.priors import Prior
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.progress import stop_if_cancelled

#: Beyond this value of eta times a spell, the integrals over a spell lose accuracy.
FASTEST = 10
_SMALLEST_EIGENVALUE = 1e-6
_MOST_ITERATIONS = 50
_SIMULATED_PEOPLE = 20_000
_WITHHELD = (
    "GMM barely identifies box_cox, and its 95% intervals would cover as little as 75%, so it "
    "gives none. Use method='mle', or fix box_cox."
)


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


def _moments(likelihood: IncomeLikelihood, theta: Tensor, data: Data) -> Moments:
    """Return each person's moments, computed once for each kind of person."""
    typical = {name: data[name][data["typical"]] for name in ("x", "group")}
    moments = likelihood.moments(likelihood.named(theta), {**data, **typical})
    return jax.tree.map(lambda leaf: leaf[data["kind"]], moments)


def _conditions(likelihood: IncomeLikelihood, mixed: bool, theta: Tensor, data: Data) -> Tensor:
    """Return each person's conditions, shape (n, m), with a typical spell's earnings as 1."""
    return _misses(mixed, _moments(likelihood, theta, data), data)


def _misses(mixed: bool, moments: Moments, data: Data) -> Tensor:
    seen = ~jnp.isnan(data["y"])
    actual, expected = (
        jnp.where(seen, jnp.exp(jnp.where(seen, x - data["unit"], 0)), 0)
        for x in (data["y"], moments.log_mean)
    )
    errors = actual - expected
    size = actual.shape[1]
    k, r = np.triu_indices(size) if mixed else (np.zeros(size, int), np.arange(size))
    both = seen[:, k] & seen[:, r]
    second = actual[:, k] * actual[:, r] - expected[:, k] * expected[:, r] * jnp.exp(
        moments.log_ratio[:, k, r]
    )
    if not mixed:
        # These average to the gap between the sample's and the model's autocovariances.
        level, first = (
            (x * both).sum(axis=0) / both.sum(axis=0) for x in (actual, expected[:, :1])
        )
        second -= both * (level * errors[:, :1] + first * errors)
    return jnp.hstack([(data["instruments"] * errors[:, :, None]).reshape(len(errors), -1), second])


def _average(likelihood: IncomeLikelihood, mixed: bool, theta: Tensor, data: Data) -> Tensor:
    return _conditions(likelihood, mixed, theta, data).mean(axis=0)


def _products(
    likelihood: IncomeLikelihood, mixed: bool, theta: Tensor, data: Data, noise: Tensor
) -> Tensor:
    """Return the conditions' mean products (m, m) in lognormal panels with the model's moments.

    The weight matrix comes from these. One from the sample's own fourth moments would be
    correlated with the conditions, and would bias the variances down. `noise` is (sets, n, k).
    """
    moments = _moments(likelihood, theta, data)
    seen = ~jnp.isnan(data["y"])
    both = seen[:, :, None] & seen[:, None, :]
    covariance = jnp.where(both, moments.log_ratio, jnp.eye(seen.shape[1]))
    values, axes = jnp.linalg.eigh(covariance[data["typical"]])
    root = (axes * jnp.sqrt(jnp.maximum(values, 0))[:, None, :] @ axes.mT)[data["kind"]]
    mean = moments.log_mean - jnp.diagonal(covariance, axis1=1, axis2=2) / 2

    def one_panel(normals: Tensor) -> Tensor:
        y = jnp.where(seen, mean + (root * normals[:, None, :]).sum(axis=-1), jnp.nan)
        misses = _misses(mixed, moments, {**data, "y": y})
        return misses.T @ misses / len(y)

    return jax.lax.map(one_panel, noise).mean(axis=0)


def _gradients(likelihood: IncomeLikelihood, mixed: bool, theta: Tensor, data: Data) -> Tensor:
    return jax.jacfwd(_average, argnums=2)(likelihood, mixed, theta, data)


_simulated = compiled(_products, static=2)
_each = compiled(_conditions, static=2)
_mean = compiled(_average, static=2)
_slopes = compiled(_gradients, static=2)


def _instruments(data: Data, mixed: bool) -> Array:
    """Return an orthonormal basis (n, k, p) of each spell's covariates and a constant.

    That drops what is collinear within a period, such as the trend.
    """
    seen = ~np.isnan(data["y"])
    x = data["x"][..., : 0 if mixed else None]
    result = np.zeros((*seen.shape, x.shape[2] + 1))
    for k, rows in enumerate(seen.T):
        columns = np.insert(x[rows, k], 0, 1.0, axis=1)
        basis = orth(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), rcond=1e-9)
        result[rows, k, : basis.shape[1]] = basis * np.sqrt(rows.sum())
    return result


def _root(covariance: Array) -> tuple[Array, bool]:
    """Return R with R'R the weight matrix, and whether tiny eigenvalues had to be raised."""
    scales = np.sqrt(np.diag(covariance))
    values, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    root = (axes / np.sqrt(np.maximum(values, _SMALLEST_EIGENVALUE))).T / scales
    return root, bool(values[0] < _SMALLEST_EIGENVALUE)


def _kinds(data: Data) -> dict[str, Array]:
    """Return one `typical` person of each kind, and each person's `kind`."""
    traits = np.column_stack([data["group"], data["x"].reshape(len(data["group"]), -1)])
    _, typical, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    return {"typical": typical, "kind": kind.ravel()}


def estimate(contract: Contract, mixed: bool, rng: np.random.Generator) -> Solution:
    """Start unweighted, then re-estimate the weight matrix until the estimate settles."""
    from scipy import optimize

    search = Search.of(contract)
    count = len(contract.labels)
    box = search.box
    free = search.space.free
    data: Data = {
        **contract.data,
        **_kinds(contract.data),
        "unit": np.nanmean(contract.data["y"]),
        "instruments": _instruments(contract.data, mixed),
    }
    each, mean, slopes, simulated = (
        functools.partial(f, contract.likelihood, mixed)
        for f in (_each, _mean, _slopes, _simulated)
    )
    z = box.standardise(search.space.to_coordinates(contract.guess))
    used = np.abs(each(box.coordinates(z), data)).max(axis=0) > 0
    if not free.sum() <= used.sum() < count / 2:
        raise InputError(
            f"GMM has {used.sum()} moment conditions for {free.sum()} parameters and {count} "
            "people. It needs one a parameter, and two people for each. Use method='mle'."
        )

    def theta(values: Array) -> Array:
        full = z.astype(values.dtype)
        full[free] = values
        return box.coordinates(full)

    def residuals(values: Array, root: Array) -> Array:
        # A trial step can overflow. The optimiser then shortens it.
        return root @ np.nan_to_num(mean(theta(values), data)[used], nan=1e50).clip(-1e50, 1e50)

    def jacobian(values: Array, root: Array) -> Array:
        chain = theta(values + 1e-100j).imag * 1e100
        return root @ (slopes(theta(values), data) * chain)[np.ix_(used, free)]

    noise = rng.standard_normal((min(-(-_SIMULATED_PEOPLE // count), 100), *data["y"].shape))
    # The weight matrix is evaluated at `anchor`, which follows the estimate by a share of the gap.
    guess = z.copy()
    anchor = z.copy()
    gap = np.zeros_like(z)
    share = 1.0
    dynamics = np.isin(search.space.names, ["eta", "sigma"])
    root = np.eye(used.sum())
    repaired = False
    steps = []
    settled = False
    for iteration in range(_MOST_ITERATIONS):
        stop_if_cancelled()
        found = optimize.least_squares(
            residuals,
            z[free],
            jacobian,
            (box.lower[free], box.upper[free]),
            x_scale="jac",
            ftol=1e-10,
            max_nfev=200,
            args=(root,),
        )
        z[free] = found.x
        settled = iteration > 0 and np.abs(z - anchor).max() < 1e-4
        steps.append(box.coordinates(z).tolist())
        if settled:
            break
        # Unweighted moments barely identify the dynamics. From far out, no step would come back.
        if iteration == 0 and abs(z - guess)[dynamics].max() > 1.5:
            z[:] = guess
        # When the model fits badly, whole steps swing between two estimates for ever.
        if iteration > 1 and (z - anchor) @ gap < -0.5 * gap @ gap:
            share /= 2
        gap = z - anchor
        anchor += share * gap
        products = simulated(box.coordinates(anchor), data, noise)
        products = products[np.ix_(used, used)]
        if not (np.isfinite(products).all() and np.diag(products).min() > 1e-100):
            break
        root, repaired = _root(products)

    estimate = box.coordinates(z)
    covariance = np.zeros((len(z), len(z)))
    spread = np.cov(each(estimate, data)[:, used].T)
    gradient = slopes(estimate, data)[np.ix_(used, free)]
    weighted = root @ gradient
    influence = invert(weighted.T @ weighted) @ weighted.T @ root
    covariance[np.ix_(free, free)] = influence @ spread @ influence.T / count
    # J uses the conditions that estimation leaves free, and their covariance in the sample.
    spare = np.linalg.svd(np.nan_to_num(weighted))[0][:, free.sum() :].T @ root
    left = spare @ mean(estimate, data)[used]
    statistic = count * float(left @ np.linalg.lstsq(spare @ spread @ spare.T, left)[0])
    df = int(used.sum() - free.sum())
    test = {
        "statistic": statistic,
        "df": df,
        "pvalue": float(chdtrc(df, statistic)) if df else np.nan,
    }
    details = {
        "covariance": covariance.tolist(),
        "j_test": test,
        "steps": steps,
        "repaired": repaired,
    }
    boundary = tuple(
        name for name, edge in zip(search.space.names, box.on_bound(z, 1e-3), strict=True) if edge
    )
    notes: tuple[str, ...] = () if settled else ("Iterated GMM did not settle. Use method='mle'.",)
    if "box_cox" in search.space.priors:
        details["covariance"] = np.full_like(covariance, np.nan).tolist()
        notes += (_WITHHELD,)
    return Solution(estimate, bool(settled and found.success), boundary, notes, details)
