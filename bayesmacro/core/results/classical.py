"""The result of a classical estimator, and its covariance from the scores and the curvature."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmacro import checks
from bayesmacro.aliases import Array, FilePath, Json, Options, Seed
from bayesmacro.core.estimation import search
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.specification.contract import Solution
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.errors import BoundaryWarning, ConvergenceWarning, InputError
from bayesmacro.inference.replicate import Replications
from bayesmacro.parameters import interval_within

# The square of a t statistic that chance seldom exceeds.
_BY_CHANCE = 4.0
_TITLES = {"mle": "Maximum likelihood", "moments": "Method of moments", "gmm": "Iterated GMM"}
_DEFAULT_REPLICATIONS = 199


def invert(information: Array) -> Array:
    """Invert a symmetric matrix, or return NaN if it is not clearly positive definite."""
    failed = np.full_like(information, np.nan)
    diagonal = np.diag(information)
    if not (np.isfinite(information).all() and (diagonal > 0).all()):
        return failed
    # Working with correlations makes the test and the inverse independent of units.
    scales = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    correlation = information / scales
    if len(diagonal) and np.linalg.eigvalsh(correlation)[0] < 1e-11:
        return failed
    return np.linalg.inv(correlation) / scales


def outer_product(scores: Array) -> Array:
    """Return the BHHH covariance from scores of shape (n, k)."""
    return invert(scores.T @ scores)


def sandwich(scores: Array, hessian: Array) -> Array:
    """Return White's covariance, which holds when the density is misspecified."""
    bread = invert(-hessian)
    return bread @ (scores.T @ scores) @ bread


def robust(scores: Array, hessian: Array) -> Array:
    """Return a sandwich that allows for its own noise, and for parameters that fit one period.

    Along each principal direction, the scores' variance is a multiple of the curvature: one if the
    density is right. A fitted dummy has no score at all, so a multiple is raised by the square of
    its shortfall from one. A large excess over one rests on a few large scores, and most samples
    have too few of those. So it is widened by its coefficient of variation, which fades as the
    sample grows. The factor of six was set by simulation under t(5) shocks.
    """
    bread = invert(-hessian)
    if np.isnan(bread).any() or not np.isfinite(scores).all():
        return np.nan * bread
    units = np.sqrt(np.diag(bread))
    root = units[:, None] * np.linalg.cholesky(bread / np.outer(units, units))
    multiples, axes = np.linalg.eigh(root.T @ scores.T @ scores @ root)
    squares = (scores @ root @ axes) ** 2
    multiples = np.maximum(multiples, 1e-300)
    variation = np.sqrt(len(squares)) * squares.std(axis=0) / multiples
    shortfall, excess = np.maximum(1 - multiples, 0), np.maximum(multiples - 1, 0)
    widened = multiples + shortfall**2 + 6 * variation * excess**2 / multiples
    return root @ axes * widened @ (root @ axes).T


def with_autocorrelation(covariance: Array, scores: Array, hessian: Array) -> Array:
    """Widen each parameter's variance by the autocorrelation of the periods' influence on it.

    That is taken as an AR(1), whose coefficient counts only as far as it exceeds chance. The scores
    of a model whose dynamics are right have none.
    """
    influence = scores @ invert(-hessian)
    influence = influence[influence.any(axis=1)]
    if not np.isfinite(influence).all() or len(influence) < 3:
        return covariance
    rho = (influence[1:] * influence[:-1]).sum(axis=0) / ((influence**2).sum(axis=0) + 1e-300)
    rho = np.clip(rho - _BY_CHANCE / (len(influence) * np.maximum(rho, 1e-9)), 0, 0.97)
    factors = np.sqrt((1 + rho) / (1 - rho))
    return covariance * np.outer(factors, factors)


class ClassicalFit(Fit):
    """A point estimate with standard errors, from `Model.fit`.

    Attributes
    ----------
    converged : bool
        Whether the estimator reached a solution.
    boundary : list of str
        What lies on the edge of its range. Standard errors are NaN if anything does.
    covariance : str
        The source of `std_errors`.
    details : dict
        Further numbers that the estimator reports.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.ARMA(y, (1, 0)).fit()
    >>> print(fit.conf_int().round(2))
           lower  upper
    mu      0.61   0.95
    sigma   0.72   0.97
    ar1     0.14   0.46
    """

    def __init__(
        self,
        model: ModelLike,
        solution: Solution,
        method: str,
        covariance: str,
        options: Options,
    ) -> None:
        super().__init__(model, method, options)
        self.solution = solution
        self.covariance = covariance
        self.converged = solution.converged
        self.boundary = list(solution.boundary)
        self.details = dict(solution.details)
        self._covariances: dict[str, Array] = {}
        self.resamples: Array | None = None
        notes = [*solution.notes, *self.contract.cautions(solution.theta, method)]
        if not solution.converged and not solution.notes:
            notes.append("The search did not converge. Raise starts=, or simplify the model.")
        self.problems += [ConvergenceWarning(note) for note in notes]
        if self.boundary:
            of_model = self.contract.findings.edges
            meanings = (of_model.get(n, f"{n} is on the edge of its range") for n in self.boundary)
            edges = "; ".join(dict.fromkeys(meanings))
            remedy = "Use the posterior, or a model with that restriction imposed."
            self.problems.append(
                BoundaryWarning(
                    f"The estimate is on a boundary: {edges}. Standard errors are not valid "
                    f"there{' and are left out' if self._withholds(covariance) else ''}. {remedy}"
                )
            )

    @property
    def theta(self) -> Array:
        """The estimate as one row, shape (1, k)."""
        return self.solution.theta[None]

    @property
    def loglike(self) -> float:
        """The log likelihood at the estimate, with all constants."""
        return float(self.contract.program.totals(self.theta)[0])

    @property
    def nparams(self) -> int:
        """The number of freely estimated parameters."""
        return int(self.contract.space.free.sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 ln L + 2k. Lower is better."""
        return -2 * self.loglike + 2 * self.nparams

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 ln L + k ln n. Lower is better."""
        return -2 * self.loglike + self.nparams * float(np.log(self.model.nobs))

    @property
    def std_errors(self) -> pd.Series:
        """Standard errors. NaN for fixed parameters, and wherever they would not be valid."""
        errors = np.sqrt(np.diag(self._covariance(self.covariance)))
        return pd.Series(
            np.where(self.contract.space.moving, errors, np.nan), self.contract.space.names
        )

    def cov(self, kind: str | None = None) -> pd.DataFrame:
        """Estimate the covariance of the estimates.

        Parameters
        ----------
        kind : {"robust", "opg", "hessian", "sandwich", "bootstrap"}, optional
            A sandwich that is corrected for small samples and autocorrelation, the outer product of
            the scores, the inverse Hessian, White's plain sandwich, or the parametric bootstrap.
            The default is the fit's `covariance`.

        Returns
        -------
        DataFrame, shape (k, k)
        """
        kinds = self.contract.estimation.estimators[self.method].covariances
        matrix = self._covariance(checks.choice("covariance", kind or self.covariance, kinds))
        return pd.DataFrame(matrix, self.contract.space.names, self.contract.space.names, copy=True)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Compute confidence intervals.

        Parameters
        ----------
        level : float, default 0.95
            Coverage. This is not statsmodels' `alpha`, so values below one half are refused.

        Returns
        -------
        DataFrame, shape (k, 2)
            `lower` and `upper`: Wald intervals within each parameter's range, or percentile
            intervals from a bootstrap.
        """
        if checks.number("level", level, 0, 1) < 0.5:
            raise InputError(f"level is the coverage. For alpha={level:g}, pass {1 - level:g}.")
        return self.estimates(level, derived=False)[["lower", "upper"]]

    def summary(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the estimates.

        Parameters
        ----------
        level : float, default 0.95
            Coverage of the intervals.
        derived : bool, default False
            Whether to add the model's derived quantities, such as persistence.

        Returns
        -------
        DataFrame
            `estimate`, `std_error`, `lower` and `upper`, one row a parameter.
        """
        return self.estimates(level, derived)

    def bootstrap(
        self,
        replications: int = _DEFAULT_REPLICATIONS,
        *,
        seed: Seed = 0,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> Replications:
        """Re-estimate the model on data simulated from this estimate.

        Bootstrap standard errors and intervals come from the latest call.

        Parameters
        ----------
        replications : int, default 199
            How many data sets.
        seed, executor, checkpoint, progress
            As in `replicate`.

        Returns
        -------
        Replications
            `results` has one column a parameter, then `converged` and `boundary`.
        """
        done = search.estimates(
            self,
            replications,
            seed=seed,
            executor=executor,
            checkpoint=checkpoint,
            progress=progress,
        )
        self.resamples = done.results[self.contract.space.names].to_numpy(float)
        self._covariances.pop("bootstrap", None)
        if unsound := len(done.failures) + int((~done.results["converged"]).sum()):
            note = f"{unsound} of {replications} bootstrap fits failed or did not converge."
            self.report(ConvergenceWarning(note))
        return done

    def _withholds(self, kind: str) -> bool:
        # A bootstrap still describes the estimator's spread, though it is biased at a bound.
        return kind != "bootstrap" and (bool(self.boundary) or not self.converged)

    def bootstrapped(self) -> Array:
        """Return the estimates (replications, k) behind bootstrap intervals."""
        if self.resamples is None:
            self.bootstrap(seed=self.options["seed"])
        assert self.resamples is not None
        return self.resamples

    def _covariance(self, kind: str) -> Array:
        size = len(self.contract.space.names)
        if self._withholds(kind):
            return np.full((size, size), np.nan)
        if kind not in self._covariances:
            matrix = (
                np.cov(self.bootstrapped().T) if kind == "bootstrap" else self._asymptotic(kind)
            )
            self._covariances[kind] = matrix.reshape(size, size)
            if np.isnan(matrix).any() and not self.solution.notes:
                self.report(
                    ConvergenceWarning(
                        f"There are no {kind} standard errors: the data do not identify every "
                        "parameter. Fix one, or use a smaller model."
                    )
                )
        return self._covariances[kind]

    def _asymptotic(self, kind: str) -> Array:
        if "covariance" in self.details:
            return np.array(self.details["covariance"], float)
        # Restricting to the free directions handles fixed values and pinned coordinates alike.
        space = self.contract.space
        theta = self.solution.theta
        free = space.jacobian(space.to_coordinates(theta))
        rows = space.moving

        def scores(theta: Array) -> Array:
            return self.contract.program.scores(theta)[:, rows] @ free[rows]

        if kind == "opg":
            return free @ outer_product(scores(theta)) @ free.T
        # Differences of the exact scores are as good as a second derivative, which compiles slowly.
        slopes = [
            (scores(theta + step * way) - scores(theta - step * way)).sum(axis=0) / (2 * step)
            for step, way in zip(self._steps(), free.T, strict=True)
        ]
        hessian = np.reshape(slopes, (free.shape[1],) * 2)
        hessian = (hessian + hessian.T) / 2
        if kind == "hessian":
            return free @ invert(-hessian) @ free.T
        terms = scores(theta)
        if kind == "sandwich":
            return free @ sandwich(terms, hessian) @ free.T
        covariance = robust(terms, hessian)
        if isinstance(self.contract.observed, pd.Series):
            covariance = with_autocorrelation(covariance, terms, hessian)
        return free @ covariance @ free.T

    def _steps(self) -> Array:
        """Return a small step for each free coordinate, which stays well inside its range."""
        space = self.contract.space
        values = zip(space.coordinates, space.to_coordinates(self.solution.theta), strict=True)
        sizes = [min(c.scale, 10 * (x - c.lower), 10 * (c.upper - x)) for c, x in values]
        return 1e-5 * np.array(sizes)[space.free]

    def estimates(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the parameters, and any derived quantities, in the columns of `derive`."""
        table = super().estimates(level, derived)
        for parameter in self.contract.space.parameters if self.covariance != "bootstrap" else ():
            estimate, _, _, upper = table.loc[parameter.name]
            table.loc[parameter.name, ["lower", "upper"]] = parameter.interval(
                estimate, upper - estimate
            )
        for block in self.contract.space.blocks:
            for name, ends in zip(block.names, block.ranges, strict=False):
                table.loc[name, ["lower", "upper"]] = table.loc[name, ["lower", "upper"]].clip(
                    *ends
                )
        ranges = self.contract.findings.ranges if self.covariance != "bootstrap" else {}
        for name in table.index.intersection(list(ranges)):
            estimate, _, lower, upper = table.loc[name]
            if lower < ranges[name][0] or upper > ranges[name][1]:
                ends = interval_within(estimate, upper - estimate, *ranges[name])
                table.loc[name, ["lower", "upper"]] = ends
        return table

    def band(self, function: Callable[[Array], Array], level: float, most: int = 0) -> Array:
        """Return the columns of `derive` for a map from parameters (sets, k) to (sets, m)."""
        estimate = function(self.theta)[0]
        tails = np.array([1 - level, 1 + level]) / 2
        with np.errstate(invalid="ignore"):
            if self.covariance == "bootstrap":
                values = function(self.bootstrapped())
                errors = values.std(axis=0, ddof=1)
                (lower, upper) = np.quantile(values, tails, 0)
            else:
                errors = self._delta(function) if self._has_errors() else np.nan * estimate
                lower, upper = estimate + np.outer(ndtri(tails), errors)
        return np.column_stack([estimate, errors, lower, upper])

    def _has_errors(self) -> bool:
        return not np.isnan(self._covariance(self.covariance)).any()

    def _delta(self, function: Callable[[Array], Array]) -> Array:
        """Apply the delta method, differencing along the covariance's principal directions."""
        matrix = self._covariance(self.covariance)
        spread = np.sqrt(np.diag(matrix))
        units = np.where(spread > 0, spread, 1.0)
        variances, axes = np.linalg.eigh(matrix / np.outer(units, units))
        steps = 1e-5 * (axes * np.sqrt(np.maximum(variances, 0))).T * spread
        slopes = (function(self.theta + steps) - function(self.theta - steps)) / 2e-5
        return np.sqrt((slopes**2).sum(axis=0))

    def _table(self) -> pd.DataFrame:
        if self.covariance == "bootstrap" and self.resamples is None:
            return self.params.to_frame("estimate")
        return self.summary()

    def _headline(self) -> str:
        errors = f"{self.covariance} standard errors"
        if self.covariance == "bootstrap" and self.resamples is None:
            errors = ".summary() bootstraps the standard errors"
        return f"{_TITLES[self.method]}: ln L = {self.loglike:.3f}, {errors}"

    def _state(self) -> tuple[dict[str, Json], dict[str, Array]]:
        solution = asdict(self.solution)
        arrays = {"estimate": solution.pop("theta")}
        if self.resamples is not None:
            arrays["bootstrap"] = self.resamples
        return {"solution": solution, "covariance": self.covariance}, arrays
