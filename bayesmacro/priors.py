"""Priors as plain data, so that they can be saved, rescaled and handed to PyMC."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from typing_extensions import TypeAliasType

from bayesmacro import checks
from bayesmacro.aliases import Array, Tensor, Tree, Values
from bayesmacro.errors import InputError
from bayesmacro.kernels import univariate


class _Family(NamedTuple):
    """PyMC's argument names, the support, and the same law in SciPy as (name, *arguments)."""

    arguments: tuple[str, ...]
    support: tuple[float, float]
    scipy: Callable[..., tuple[str, *tuple[float, ...]]]


#: The most that `arguments` returns.
MOST_ARGUMENTS = 4
_REAL = (-math.inf, math.inf)
_POSITIVE = (0.0, math.inf)
_FAMILIES = {
    "Normal": _Family(("mu", "sigma"), _REAL, lambda mu, sigma: ("norm", mu, sigma)),
    "StudentT": _Family(("nu", "mu", "sigma"), _REAL, lambda nu, mu, sigma: ("t", nu, mu, sigma)),
    "Cauchy": _Family(("alpha", "beta"), _REAL, lambda alpha, beta: ("cauchy", alpha, beta)),
    "Laplace": _Family(("mu", "b"), _REAL, lambda mu, b: ("laplace", mu, b)),
    "HalfNormal": _Family(("sigma",), _POSITIVE, lambda sigma: ("halfnorm", 0, sigma)),
    "HalfCauchy": _Family(("beta",), _POSITIVE, lambda beta: ("halfcauchy", 0, beta)),
    "LogNormal": _Family(("mu", "sigma"), _POSITIVE, lambda mu, s: ("lognorm", s, 0, math.exp(mu))),
    "Exponential": _Family(("lam",), _POSITIVE, lambda lam: ("expon", 0, 1 / lam)),
    "Gamma": _Family(("alpha", "beta"), _POSITIVE, lambda a, b: ("gamma", a, 0, 1 / b)),
    "InverseGamma": _Family(("alpha", "beta"), _POSITIVE, lambda a, b: ("invgamma", a, 0, b)),
    "Beta": _Family(("alpha", "beta"), (0.0, 1.0), lambda alpha, beta: ("beta", alpha, beta, 0, 1)),
    "Uniform": _Family((), _REAL, lambda lower, upper: ("uniform", lower, upper - lower)),
}

# How to rebuild a prior from the name and the inputs of PyMC's random variable.
_FROM_PYMC: dict[str, Callable[..., "Prior"]] = {
    "normal": lambda mu, sigma: Prior("Normal", mu=mu, sigma=sigma),
    "truncated_normal": lambda mu, sigma, lower, upper: Prior(
        "Normal", mu=mu, sigma=sigma, lower=lower, upper=upper
    ),
    "t": lambda nu, mu, sigma: Prior("StudentT", nu=nu, mu=mu, sigma=sigma),
    "halfstudentt": lambda nu, sigma: Prior("StudentT", nu=nu, mu=0, sigma=sigma, lower=0),
    "cauchy": lambda alpha, beta: Prior("Cauchy", alpha=alpha, beta=beta),
    "laplace": lambda mu, b: Prior("Laplace", mu=mu, b=b),
    "halfnormal": lambda _, sigma: Prior("HalfNormal", sigma=sigma),
    "halfcauchy": lambda *inputs: Prior("HalfCauchy", beta=inputs[-1]),
    "lognormal": lambda mu, sigma: Prior("LogNormal", mu=mu, sigma=sigma),
    "exponential": lambda scale: Prior("Exponential", lam=1 / scale),
    "gamma": lambda alpha, scale: Prior("Gamma", alpha=alpha, beta=1 / scale),
    "invgamma": lambda alpha, beta: Prior("InverseGamma", alpha=alpha, beta=beta),
    "beta": lambda alpha, beta: Prior("Beta", alpha=alpha, beta=beta),
    "uniform": lambda lower, upper: Prior("Uniform", lower=lower, upper=upper),
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for one parameter, in that parameter's units.

    A model truncates it to the parameter's range. These families are also accepted wherever a
    Prior is: as ``pm.Normal.dist(0, 1)``, inside ``pm.Truncated.dist``, from PreliZ, and as a
    `Prior` of pymc-extras.

    Parameters
    ----------
    family : str
        Normal(mu, sigma), StudentT(nu, mu, sigma), Cauchy(alpha, beta), Laplace(mu, b),
        HalfNormal(sigma), HalfCauchy(beta), LogNormal(mu, sigma), Exponential(lam),
        Gamma(alpha, beta), InverseGamma(alpha, beta), Beta(alpha, beta) or Uniform.
    lower, upper : float, optional
        Where to truncate. A Uniform needs both.
    **arguments : float
        The family's arguments, with PyMC's names and meanings.

    Examples
    --------
    >>> bm.Prior("Normal", mu=0.5, sigma=0.2, lower=0)
    Normal(mu=0.5, sigma=0.2, lower=0)
    """

    family: str
    arguments: Mapping[str, float]
    lower: float
    upper: float

    def __init__(
        self, family: str, lower: float = -math.inf, upper: float = math.inf, **arguments: float
    ) -> None:
        names, support, _ = _FAMILIES[checks.choice("prior family", family, _FAMILIES)]
        if set(arguments) != set(names):
            raise InputError(
                f"A {family} prior takes {', '.join(names) or 'lower, upper'}, not "
                f"{', '.join(arguments) or 'nothing'}. Pass exactly those, by name."
            )
        locations = ("mu", "alpha") if family == "Cauchy" else ("mu",)
        values = {
            name: checks.number(name, arguments[name], -math.inf if name in locations else 0)
            for name in names
        }
        lower = support[0] if lower == -math.inf else max(checks.number("lower", lower), support[0])
        upper = support[1] if upper == math.inf else min(checks.number("upper", upper), support[1])
        if not lower < upper or (family == "Uniform" and math.isinf(upper - lower)):
            raise InputError(
                f"A {family} prior cannot run from {lower:g} to {upper:g}. Give lower and upper "
                "that enclose a finite part of its range."
            )
        vars(self).update(family=family, arguments=values, lower=lower, upper=upper)

    def __repr__(self) -> str:
        shown = (f"{name}={value:.4g}" for name, value in stated(self).items())
        return f"{self.family}({', '.join(shown)})"

    def logpdf(self, values: Values) -> Array:
        """Return the log density at `values`, with the same shape."""
        import scipy.stats

        law = getattr(scipy.stats, _in_scipy(self.family)[0])(*arguments(self))
        inside = (np.asarray(values) >= self.lower) & (np.asarray(values) <= self.upper)
        return np.where(inside, law.logpdf(values) - np.log(mass(self)), -np.inf)

    def quantile(self, probabilities: Values) -> Array:
        """Return the quantiles at `probabilities`, with the same shape."""
        low, high = _at_bounds(self)
        levels = low + np.asarray(probabilities) * (high - low)
        return np.clip(_tail(self, "ppf" if low < high else "isf", levels), self.lower, self.upper)


#: A Prior, or the same from PreliZ, pymc-extras or PyMC, such as ``pm.Normal.dist(0, 1)``.
PriorLike = TypeAliasType("PriorLike", Prior | Tensor)


def stated(prior: Prior) -> dict[str, float]:
    """Return a prior's arguments, and whichever bounds cut its family's own support."""
    least, most = _FAMILIES[prior.family].support
    lower = {"lower": prior.lower} if prior.lower > least else {}
    upper = {"upper": prior.upper} if prior.upper < most else {}
    return {**prior.arguments, **lower, **upper}


def arguments(prior: Prior) -> list[float]:
    """Return SciPy's arguments for the prior's family."""
    values = prior.arguments.values() if prior.arguments else (prior.lower, prior.upper)
    _, *numbers = _FAMILIES[prior.family].scipy(*values)
    return [float(number) for number in numbers]


def log_kernel(family: str, x: Tensor, given: Sequence[Tensor]) -> Tensor:
    """Evaluate a family's log density plus `log_area`, in JAX. `given` starts with `arguments`."""
    name, *used = _in_scipy(family)
    return univariate.log_kernel(name, x, given[: len(used)])


def log_area(prior: Prior) -> float:
    """Return the log of the area under a prior's kernel, within its range."""
    return univariate.log_area(_in_scipy(prior.family)[0], arguments(prior)) + np.log(mass(prior))


def mass(prior: Prior) -> float:
    """Return the probability that the family gives to the range of a prior."""
    low, high = _at_bounds(prior)
    return abs(high - low)


def _in_scipy(family: str) -> Tree:
    """Return a family's name in SciPy, followed by an example of its arguments there."""
    names, _, in_scipy = _FAMILIES[family]
    return in_scipy(*np.ones(len(names) or 2))


def _tail(prior: Prior, method: str, values: Values) -> Array:
    return univariate.evaluate(_in_scipy(prior.family)[0], method, values, arguments(prior))


def _at_bounds(prior: Prior) -> tuple[float, float]:
    """Return the cdf at both bounds, or the survival function where that is more exact."""
    if prior.family == "Uniform" or (prior.lower, prior.upper) == _FAMILIES[prior.family].support:
        return 0.0, 1.0
    low, high = _tail(prior, "cdf", [prior.lower, prior.upper])
    if low > 0.5:
        low, high = _tail(prior, "sf", [prior.lower, prior.upper])
    return low, high


def restrict(prior: PriorLike, name: str, lower: float, upper: float) -> Prior:
    """Return a user's prior as a Prior that is truncated to a parameter's range."""
    if not isinstance(prior, Prior):
        prior = _foreign(prior, name)
    lower = max(lower, prior.lower)
    upper = min(upper, prior.upper)
    if lower < upper:
        result = Prior(prior.family, lower, upper, **prior.arguments)
        if mass(result) > 1e-12:
            return result
    raise InputError(
        f"The prior {prior} puts no weight on the values that {name} can take. Move it into "
        "that range."
    )


def _foreign(prior: Tree, name: str) -> Prior:
    """Convert a prior of PyMC, PreliZ or pymc-extras."""
    library = type(prior).__module__.partition(".")[0]
    if library in ("preliz", "pymc_extras", "pytensor"):
        import pymc

        # A hierarchy, a transform or a batch has no equal among our priors.
        with contextlib.suppress(AttributeError, KeyError, TypeError, NotImplementedError):
            if library == "pytensor":
                return _from_pymc(prior)
            if library == "preliz":
                return _from_preliz(prior)
            with pymc.Model(model=None):
                return _from_pymc(prior.create_variable("prior"))
    raise InputError(
        f"The prior for {name} must be a bm.Prior, such as bm.Prior('Normal', mu=0, sigma=1), or "
        f"one of {', '.join(_FAMILIES)} from PyMC, PreliZ or pymc-extras, perhaps truncated, with "
        "numbers as arguments. For anything else, pass a variable to model.add_likelihood."
    )


def _from_pymc(variable: Tensor) -> Prior:
    from pymc.pytensorf import constant_fold

    op = variable.owner.op
    # A truncated variable's inputs end with the two bounds.
    base = getattr(op, "base_rv_op", None)
    inputs = op.dist_params(variable.owner) if base is None else variable.owner.inputs[2:]
    values = constant_fold([x for x in inputs if hasattr(x, "ndim")], raise_not_constant=False)
    if variable.ndim or not all(isinstance(x, np.ndarray | np.generic) for x in values):
        raise TypeError
    if base is None:
        return _FROM_PYMC[op.name](*map(float, values))
    *given, lower, upper = map(float, values)
    return _truncated(_FROM_PYMC[base.name](*given), lower, upper)


def _from_preliz(distribution: Tree) -> Prior:
    import pymc

    family = type(distribution).__name__
    if family == "Truncated":
        bounds = float(distribution.lower), float(distribution.upper)
        return _truncated(_from_preliz(distribution.dist), *bounds)
    given = zip(distribution.param_names, distribution.params, strict=True)
    return _from_pymc(getattr(pymc, family).dist(**{n: np.asarray(x, float) for n, x in given}))


def _truncated(prior: Prior, lower: float, upper: float) -> Prior:
    return Prior(prior.family, max(lower, prior.lower), min(upper, prior.upper), **prior.arguments)
