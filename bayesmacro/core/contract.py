"""What a model declares. Fits, backtests, storage, the command and the report ask for no more."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Json, Table, Tree, Values
from bayesmacro.core.likelihood import Likelihood, Program
from bayesmacro.core.search import Search, Solution
from bayesmacro.core.space import Space
from bayesmacro.data.series import span
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.runtime.padding import bucket, pad

if TYPE_CHECKING:
    from bayesmacro.core.classical import ClassicalFit

Generator = np.random.Generator
COVARIANCES = ("robust", "opg", "hessian", "sandwich", "bootstrap")
TAIL_PARAMETERS = (
    "nu", "skew", "weight", "scale_left", "scale_right", "jump_up", "jump_down", "jump_rate", "p_up"
)  # fmt: skip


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
    #: What method="auto" means, and SMC's default number of particles.
    sampler: str = "smc"
    particles: int = 2000
    #: Whether the likelihood is so slow, and its posterior so plain, that a small pilot run should
    #: find the way for SMC's particles.
    costly: bool = False


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a model has to say about its own estimates."""

    #: Quantities that are reported beside the parameters.
    derived: Callable[[Batch], dict[str, Array]] | None = None
    #: Warnings about an estimate or a set of draws, given the method's name.
    cautions: Callable[[Batch, str], list[str]] | None = None
    #: What it means that a coordinate is on its bound.
    edges: Mapping[str, str] = field(default_factory=dict)
    #: Quantities that describe outliers, and that outliers are therefore meant to move.
    of_outliers: Collection[str] = TAIL_PARAMETERS
    #: The fit from which a bootstrap test against a null fit draws, if not that fit itself.
    null_source: Callable[["ClassicalFit"], "ClassicalFit"] | None = None


@dataclass(frozen=True)
class Origin:
    """Where a forecast starts. A predictor must read no data beyond the first `known` periods.

    `params` and the leaves of `state` have one row for an estimate, or `paths` rows of draws.
    """

    likelihood: Likelihood
    params: Batch
    state: Tree
    known: int
    dates: pd.Index
    paths: int
    future: Mapping[str, Values]


@dataclass(frozen=True)
class Predictor:
    """How a model of one series forecasts."""

    predict: Callable[[Origin, Generator], Prediction]
    #: The future values that `forecast` accepts. Each is also the name of an input.
    takes: tuple[str, ...] = ()
    #: The input that a backtest may pass as known in advance, and whether it has to.
    regressors: str | None = None
    needs_regressors: bool = False
    #: The past of what is forecast, given the future values, if that is not the input `y`.
    history: Callable[[Mapping[str, Values]], pd.Series] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Contract:
    """A model, as the rest of the package sees it."""

    #: The constructor's arguments: tables, with the observations first, and JSON values.
    inputs: Mapping[str, Table]
    settings: Mapping[str, Json]
    #: Settings that the user left to the data. A saved or updated fit keeps them as they fell.
    inferred: Mapping[str, Json] = field(default_factory=dict)
    space: Space
    likelihood: Likelihood
    #: Scalars, and arrays with a row for each of `labels`.
    data: Mapping[str, Array]
    labels: pd.Index
    #: The observed values, and a simulator that returns rows (sets, values) laid out like them.
    observed: pd.Series
    simulate: Callable[[Batch, Generator], Array]
    #: Turns one such row into the constructor's first argument.
    present: Callable[[Array], Table]
    #: Lays such rows out like data["y"], where the two differ.
    as_data: Callable[[Array], Array] = np.asarray
    predictor: Predictor | None = None
    estimation: Estimation = Estimation()
    findings: Findings = Findings()
    #: Which labels have a term in the likelihood, if not all that are observed.
    usable: Array | None = None
    #: The arrays of `data` that have no row a label.
    unlabelled: tuple[str, ...] = ()
    #: A larger likelihood with the same parameters and more, whose compiled programs are shared.
    shared: Likelihood | None = None
    #: The sample in one line, if its size and dates do not say it.
    description: str | None = None

    @functools.cached_property
    def program(self) -> Program:
        """The likelihood, bound to the data."""
        length = bucket(len(self.labels))
        padded = {
            key: pad(values, length, np.nan if key == "y" else 0.0)
            if values.ndim and key not in self.unlabelled
            else values
            for key, values in self.data.items()
        }
        evaluated = self.shared or self.likelihood
        return Program(evaluated, padded, len(self.labels), self.likelihood.names)

    @property
    def search(self) -> Search:
        """The likelihood, ready to be climbed."""
        # Priors can change the coordinates, and must not change a classical estimate.
        space = Space(self.space.parameters, self.space.blocks, self.space.fixed)
        return Search(self.likelihood, space, self.program.data)

    @property
    def guess(self) -> Array:
        """Plausible parameter values, shape (k,)."""
        guess = self.estimation.guess()
        return np.array([guess.get(p.name, p.loc) for p in self.space.parameters])

    @property
    def scored(self) -> Array:
        """Which labels have a term in the likelihood."""
        if self.usable is not None:
            return self.usable
        return np.isfinite(self.data["y"]).reshape(len(self.labels), -1).sum(axis=1) > 0

    @property
    def nobs(self) -> int:
        """The number of values that have a term in the likelihood."""
        return int(np.isfinite(self.data["y"][self.scored]).sum())

    @property
    def coverage(self) -> str:
        """The sample in one line."""
        return self.description or f"{self.nobs:,} observations, {span(self.labels)}"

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
        known, params = len(self.labels), self.space.named(theta)
        (state,) = self.program.states(theta, [known])
        origin = Origin(self.likelihood, params, state, known, dates, paths, future)
        return self.predictor.predict(origin, rng)

    def history(self, future: Mapping[str, Values]) -> pd.Series:
        """Return the past of the series that is forecast, given these future values."""
        own = self.predictor and self.predictor.history
        return own(future) if own else self.inputs["y"]

    def replica_count(self, draws: int) -> int:
        """Check a number of data sets to simulate."""
        return checks.integer("draws", draws, 1, limits.SIMULATED_VALUES // len(self.observed))

    def replicas(self, theta: Array, rng: Generator) -> pd.DataFrame:
        """Simulate one data set, as a column, for each row of parameters (sets, k)."""
        return pd.DataFrame(self.simulate(self.space.named(theta), rng).T, self.observed.index)


@dataclass(frozen=True)
class Usage:
    """How the command offers a model."""

    name: str
    #: What log growth is multiplied by, or None for a model of a panel.
    scale: float | None = 100.0
    #: Arguments that the command supplies if the user does not.
    defaults: Mapping[str, Json] = field(default_factory=dict)
    #: Arguments that name another series, each with the settings that it implies.
    companions: Mapping[str, Mapping[str, Json]] = field(default_factory=dict)
