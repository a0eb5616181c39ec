"""What a model declares. Fits, backtests, storage, the command and the report ask for no more."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Json, Options, Table, Tree, Values
from bayesmacro.core.specification import rounding
from bayesmacro.core.specification.likelihood import BoundLikelihood, Likelihood
from bayesmacro.core.specification.space import Space
from bayesmacro.data import omissions, wording
from bayesmacro.data.marks import KeepsUnits, inherit
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import as_series, require_variation, ties, warn_if_levels
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.laws.base import Law, has
from bayesmacro.lazy import cached_property
from bayesmacro.runtime.padding import bucket, pad

Generator = np.random.Generator
COVARIANCES = ("robust", "opg", "hessian", "sandwich", "bootstrap")
TAIL_PARAMETERS = (
    "nu", "skew", "weight", "scale_left", "scale_right", "jump_up", "jump_down", "jump_rate", "p_up"
)  # fmt: skip


@dataclass(frozen=True)
class Solution:
    """A classical estimate: parameters (k,), and what is known about how it was reached.

    `boundary` names the coordinates on a bound, `notes` are warnings in plain words, and
    `details` are numbers that the estimator reports.
    """

    theta: Array
    converged: bool = True
    boundary: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    details: dict[str, Json] = field(default_factory=dict)


class ParameterSets(Protocol):
    """Parameters (sets, k), and the model that they belong to."""

    @property
    def contract(self) -> "Contract":
        """The model."""

    @property
    def theta(self) -> Array:
        """A classical estimate as one row, or draws."""


class Estimator(NamedTuple):
    """A classical estimator, and its sources of standard errors with the default first.

    `solve` takes the number of starts. Without it, the likelihood is climbed from each start.
    """

    solve: Callable[[int, Generator], Solution] | None = None
    covariances: tuple[str, ...] = COVARIANCES


@dataclass(frozen=True, kw_only=True)
class Estimation:
    """How a model is estimated. The defaults suit a smooth likelihood."""

    #: By name, with the default first.
    estimators: Mapping[str, Estimator] = field(default_factory=lambda: {"mle": Estimator()})
    #: Plausible values, where a parameter's own `loc` is not one.
    guess: Callable[[], Mapping[str, float]] = dict
    starts: int = 8
    #: A smaller effort for bootstrap fits, where the default would take too long.
    resampling_starts: int | None = None
    #: Whether gradients see all of the likelihood's shape. If not, NUTS is refused.
    smooth: bool = True
    #: Whether it is smooth, but has modes that NUTS cannot move between.
    multimodal: bool = False
    #: How many pairs of moves make a draw of PyMC's step across modes. Ridges and peaks need many.
    mode_moves: int = 11
    #: The parameters in which it is discontinuous, if not all of them.
    steps_in: tuple[str, ...] = ()
    #: Parameters that a hierarchy pools by default, beside those with two bounds or of the tails.
    pooled: tuple[str, ...] = ()
    #: What method="auto" means, and SMC's default number of particles.
    sampler: str = "smc"
    particles: int = 2000
    #: Whether the likelihood is so slow, and its posterior so plain, that a small pilot run should
    #: find the way for SMC's particles.
    costly: bool = False
    #: Flat coordinates that PyMC samples as offsets from others, times a sign, at which they
    #: cancel.
    cancelling: tuple[tuple[str, str, float], ...] = ()
    #: Coefficients with normal priors that are nearly collinear, which PyMC samples rotated.
    collinear: tuple[str, ...] = ()
    #: Whether to finish the MLE without derivatives.
    polish: bool = False
    #: Gives so many starting parameters (count, k), in place of points scattered around the guess.
    starting_points: Callable[[int, Generator], Array] | None = None

    def with_errors(self, law: Law | type[Law], smooth: bool = True) -> "Estimation":
        """Adapt an MLE to errors whose density has a step or a corner, which parameters move."""
        smooth = smooth and not has(law, "discontinuous")
        if smooth and not has(law, "kinked"):
            return self
        estimator = Estimator(None, ("opg", "bootstrap") if smooth else ("bootstrap",))
        return replace(self, estimators={"mle": estimator}, smooth=smooth, polish=True)


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a model has to say about its own estimates."""

    #: Quantities that are reported beside the parameters.
    derived: Callable[[Batch], dict[str, Array]] | None = None
    #: Whether `derived` is plain arithmetic, which a PyMC model can hold too.
    in_graph: bool = False
    #: The range of each of those that has one. Classical intervals keep within it.
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: Warnings about an estimate or a set of draws, given the method's name.
    cautions: Callable[[Batch, str], list[str]] | None = None
    #: What it means that a coordinate is on its bound.
    edges: Mapping[str, str] = field(default_factory=dict)
    #: Quantities that describe outliers, and that outliers are therefore meant to move.
    of_outliers: Collection[str] = TAIL_PARAMETERS
    #: Rows that the model can fit so well that they are no surprise, though they may decide a fit.
    extremes: Collection[int] = ()
    #: The fit from which a bootstrap test against a null fit draws, if not that fit itself.
    null_source: Callable[[ParameterSets], ParameterSets] | None = None


@dataclass(frozen=True)
class Origin:
    """Where a forecast starts. A predictor must read no data beyond the first `known` periods.

    `params` and the leaves of `state` have one row for an estimate, or `paths` rows of draws.
    `floor` is that of `rounding`.
    """

    likelihood: Likelihood
    params: Batch
    state: Tree
    known: int
    dates: pd.Index
    paths: int
    future: Mapping[str, Values]
    floor: float

    @property
    def rows(self) -> Array:
        """Each path's row among the parameters."""
        return np.arange(self.paths) % len(next(iter(self.params.values())))


#: Forecasts from several origins, each with its own random numbers.
Predict = Callable[[Sequence[Origin], Sequence[Generator]], Iterable[Prediction]]


def one_by_one(predict: Callable[..., Prediction], *first: object) -> Predict:
    """Call ``predict(*first, origin, rng)`` at each origin, for a model with no batched pass."""
    return functools.partial(map, functools.partial(predict, *first))


@dataclass(frozen=True)
class Predictor:
    """How a model of one series forecasts."""

    predict: Predict
    #: The future values that `forecast` accepts. Each is also the name of an input.
    takes: tuple[str, ...] = ()
    #: The input that a backtest may pass as known in advance, and whether it has to.
    regressors: str | None = None
    needs_regressors: bool = False
    #: The past of what is forecast, given the future values, if that is not the input `y`.
    history: Callable[[Mapping[str, Values]], pd.Series] | None = None


@dataclass(frozen=True)
class Arguments(KeepsUnits):
    """What a model's constructor was given, from which it is rebuilt and saved."""

    #: Tables, with the observations first.
    inputs: Mapping[str, Table]
    #: JSON values, and any distribution of the user's own.
    settings: Mapping[str, Json]
    #: Settings that the user left to the data. A saved or updated fit keeps them as they fell.
    inferred: Mapping[str, Json] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset(KeepsUnits):
    """The data as the likelihood reads them, and as the user sees them."""

    #: Scalars, and arrays with a row for each of `labels`. The observations are under "y".
    arrays: Mapping[str, Array]
    labels: pd.Index
    #: The user's values.
    observed: pd.Series
    #: Turns a row like `observed` into the constructor's first argument.
    present: Callable[[Array], Table]
    #: Turns simulated data sets like ``arrays["y"]`` into rows like `observed`.
    as_observed: Callable[[Array], Array] = np.asarray
    #: Which labels have a term in the likelihood, if not all that are observed.
    usable: Array | None = None
    #: The arrays that have no row a label.
    unlabelled: tuple[str, ...] = ()
    #: The sample in one line, if its size and dates do not say it.
    description: str | None = None

    def is_labelled(self, key: str) -> bool:
        """Say whether an array has a row for each label."""
        return self.arrays[key].ndim > 0 and key not in self.unlabelled

    def padded(self, length: int) -> dict[str, Array]:
        """Return the arrays, extended to this many labels by missing observations."""
        return {
            key: pad(values, length, np.nan if key == "y" else 0.0)
            if self.is_labelled(key)
            else values
            for key, values in self.arrays.items()
        }


@dataclass(frozen=True, eq=False)
class Contract:
    """A model, as the rest of the package sees it."""

    arguments: Arguments
    dataset: Dataset
    space: Space
    likelihood: Likelihood
    predictor: Predictor | None = None
    estimation: Estimation = Estimation()
    findings: Findings = Findings()

    @property
    def inputs(self) -> Mapping[str, Table]:
        """The constructor's tables."""
        return self.arguments.inputs

    @property
    def data(self) -> Mapping[str, Array]:
        """The arrays that the likelihood reads."""
        return self.dataset.arrays

    @property
    def labels(self) -> pd.Index:
        """The dates, or a panel's people."""
        return self.dataset.labels

    @property
    def observed(self) -> pd.Series:
        """The user's values."""
        return self.dataset.observed

    @cached_property
    def program(self) -> BoundLikelihood:
        """The likelihood, bound to the data."""
        count = len(self.labels)
        padded = self.dataset.padded(bucket(count))
        return BoundLikelihood(self.likelihood.shared, padded, count, self.likelihood.names)

    @property
    def guess(self) -> Array:
        """Plausible parameter values, shape (k,)."""
        guess = self.estimation.guess()
        return np.array([guess.get(p.name, p.loc) for p in self.space.parameters])

    @property
    def scored(self) -> Array:
        """Which labels have a term in the likelihood."""
        if self.dataset.usable is not None:
            return self.dataset.usable
        return np.isfinite(self.data["y"]).reshape(len(self.labels), -1).sum(axis=1) > 0

    @property
    def nobs(self) -> int:
        """The number of values that have a term in the likelihood."""
        return int(np.isfinite(self.data["y"][self.scored]).sum())

    @property
    def coverage(self) -> str:
        """The sample in one line."""
        return (
            self.dataset.description or f"{self.nobs:,} observations, {wording.extent(self.labels)}"
        )

    def same_sample(self, other: "Contract") -> bool:
        """Say whether two likelihoods are densities of the same observations."""
        return np.array_equal(self.data["y"][self.scored], other.data["y"][other.scored], True)

    def derived(self, params: Batch) -> dict[str, Array]:
        """Return the quantities that are reported beside the parameters."""
        return {} if self.findings.derived is None else self.findings.derived(params)

    def quantities(self, params: Batch) -> dict[str, Array]:
        """Return the parameters, and then the derived quantities under names of their own."""
        with np.errstate(all="ignore"):
            derived = self.derived(params)
        return {**params, **{f"derived_{n}" if n in params else n: x for n, x in derived.items()}}

    def cautions(self, theta: Array, method: str) -> list[str]:
        """Return the model's own warnings about parameters (sets, k)."""
        if self.findings.cautions is None:
            return []
        return self.findings.cautions(self.space.named(theta), method)

    def predict(
        self,
        theta: Array,
        dates: pd.Index,
        paths: int,
        future: Mapping[str, Values],
        rng: Generator,
    ) -> Prediction:
        """Forecast the `dates` after the data, from one estimate or `paths` draws (sets, k)."""
        assert self.predictor is not None
        known = len(self.labels)
        (state,) = self.program.states(theta, [known])
        origin = self.origin(theta, state, known, dates, paths, future)
        (prediction,) = self.predictor.predict([origin], [rng])
        return prediction

    def origin(
        self,
        theta: Array,
        state: Tree,
        known: int,
        dates: pd.Index,
        paths: int,
        future: Mapping[str, Values],
    ) -> Origin:
        """Return where a forecast starts after `known` periods, from parameters (sets, k)."""
        params, floor = self.space.named(theta), rounding.floor_after(self.data, known)
        return Origin(self.likelihood, params, state, known, dates, paths, future, floor)

    def history(self, future: Mapping[str, Values]) -> pd.Series:
        """Return the past of the series that is forecast, given these future values."""
        history = self.predictor and self.predictor.history
        return history(future) if history else self.inputs["y"]

    def draw(self, theta: Array, rng: Generator) -> Array:
        """Simulate one data set like ``data["y"]`` for each row of parameters (sets, k)."""
        return self.likelihood.draw(self.likelihood.named(np.atleast_2d(theta).T), self.data, rng)

    def simulate(self, theta: Array, rng: Generator) -> Array:
        """Do the same, giving rows like `observed`."""
        return self.dataset.as_observed(self.draw(theta, rng))

    def replica_count(self, draws: int) -> int:
        """Check a number of data sets to simulate."""
        return checks.integer("draws", draws, 1, limits.SIMULATED_VALUES // len(self.observed))

    def replicas(self, theta: Array, rng: Generator) -> pd.DataFrame:
        """Simulate one data set, as a column, for each row of parameters (sets, k)."""
        return pd.DataFrame(self.simulate(theta, rng).T, self.observed.index)


@dataclass(frozen=True)
class Usage:
    """How the command offers a model."""

    name: str
    #: What log growth is multiplied by, or None for a model of a panel.
    scale: float | None = 100.0
    #: Whether the model takes the log of the level, times `scale`, in place of its growth.
    of_levels: bool = False
    #: Arguments that the command supplies if the user does not.
    defaults: Options = field(default_factory=dict)
    #: Arguments that name another series, each with the settings that it implies.
    companions: Mapping[str, Mapping[str, Json]] = field(default_factory=dict)


@dataclass(frozen=True)
class Observations:
    """A checked series: `whole` as given, and `y` with the periods in `omit` as NaN."""

    whole: pd.Series
    y: pd.Series
    omit: list[list[Json]] | None

    @classmethod
    def of(cls, y: Values, omit: Omit, least: int) -> "Observations":
        """Check the user's growth rates, which must have `least` values after any omissions."""
        whole = as_series(y)
        kept, periods = omissions.apply(whole, omit)
        require_variation(kept, least)
        warn_if_levels(kept)
        return cls(whole, kept, periods or None)

    def ties(self, params: Batch, method: str) -> list[str]:
        """Warn of many equal values, onto which a sharp peak collapses."""
        return [note] if (note := ties(self.y)) else []

    def arguments(self, settings: Mapping[str, Json], **others: Table) -> Arguments:
        """Return the arguments of a model of this series, given its settings and other tables."""
        return Arguments({"y": self.whole, **others}, {**settings, "omit": self.omit})

    def dataset(self, usable: Array | None = None, **arrays: Array) -> Dataset:
        """Return this series as a likelihood's data, with any other arrays that it reads."""
        return Dataset(
            arrays={"y": self.y.to_numpy(), **arrays},
            labels=self.y.index,
            observed=self.y,
            present=functools.partial(like, self.y),
            usable=usable,
        )


def like(y: pd.Series, values: Array | Sequence[float]) -> pd.Series:
    """Return values on the dates of `y`, and in its units."""
    series = pd.Series(np.asarray(values, float), y.index, name=y.name)
    inherit(series, y)
    return series
