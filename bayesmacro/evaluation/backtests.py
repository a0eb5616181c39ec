"""Forecast the past as it would have been forecast at the time."""

import functools
import itertools
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, FilePath, Options, Seed, Values
from bayesmacro.core import saving
from bayesmacro.core.estimation.sampling import NOT_CONVERGED, PARTICLES, Piece, one_pass
from bayesmacro.core.model import AnyModel, AnySeriesModel, SeriesModel, on_sample
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.specification.contract import Contract, Origin
from bayesmacro.data import calendar, marks, matching
from bayesmacro.data.marks import label
from bayesmacro.data.series import span
from bayesmacro.data.units import FILTERED
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import InputError, muted
from bayesmacro.evaluation import origins
from bayesmacro.evaluation.origins import PATHS, Forecaster, Issued, KnownFuture, RealTime, outcomes
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.mixtures import take
from bayesmacro.inference.replicate import Running, lasting_seed
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.lazy import cached_property
from bayesmacro.runtime.progress import bar

_ORIGINS_A_TASK = 32
# Origins are simulated together until their paths hold this many values.
_VALUES_A_BATCH = 2**17
#: Gives a model's future values, from the origin, the dates forecast and the number of paths.
Future = Callable[[int, pd.Index, int, np.random.Generator], dict[str, Values]]
_DEFAULTS: dict[str, dict[str, Any]] = {
    "mle": {},
    "posterior": {"draws": 1000, "chains": 2, "particles": 1000},
    "sequential": {"particles": PARTICLES},
}


class SequentialBacktest:
    """A model's posterior at each origin, ready to forecast."""

    def __init__(
        self,
        model: AnySeriesModel,
        origins: Sequence[int],
        particles: int,
        rng: np.random.Generator,
        progress: bool | None = None,
        real_time: RealTime | None = None,
    ) -> None:
        self._outcomes = real_time.outcomes if real_time else outcomes(model.contract)
        self._design = model, origins, particles, real_time and real_time.digest
        sample = real_time.sample(origins[0]) if real_time else model.contract.inputs["y"]
        first = _first(model, sample.iloc[: origins[0]])
        samples: list[tuple[Contract, Sequence[int]]] = [(model.contract, origins)]
        if real_time:
            with muted():
                revised = {n: on_sample(model, real_time.sample(n)).contract for n in origins}
            samples = [(contract, [n]) for n, contract in revised.items()]
        with bar("Updating", len(origins), progress) as advance:
            self._pieces = list(one_pass(first, samples, particles // 2 * 2, rng, advance))

    @property
    def key(self) -> str:
        """What identifies these posteriors to a checkpoint."""
        model, *settings = self._design
        return repr([saving.fingerprint(model), *settings])

    def blocks(self) -> list[list[int]]:
        """Group the origins, so that each group shares its particles."""
        every = [list(block.known) for _, block in self._pieces]
        size = _ORIGINS_A_TASK
        return [known[at : at + size] for known in every for at in range(0, len(known), size)]

    def issue(
        self,
        steps: int,
        future: Future,
        origins: Container[int],
        rng: np.random.Generator,
        paths: int | None = None,
    ) -> Iterator[Issued]:
        """Forecast from some origins in order, as far as the data go."""
        seed = int(rng.spawn(1)[0].integers(2**63))
        # Weights leave the particles worth at most about two thirds of their number.
        paths = paths or max(PATHS, 2 * len(self._pieces[0].block.points) // 3)
        size = max(_VALUES_A_BATCH // (paths * steps), 1)
        for contract, pieces in itertools.groupby(self._pieces, lambda piece: piece.contract):
            assert contract.predictor is not None
            starts = itertools.chain.from_iterable(
                _starts(piece, origins, steps, future, paths, seed) for piece in pieces
            )
            while batch := list(itertools.islice(starts, size)):
                batch_origins, streams, _ = zip(*batch, strict=True)
                predictions = contract.predictor.predict(batch_origins, streams)
                for (origin, _, problems), prediction in zip(batch, predictions, strict=True):
                    actual = self._outcomes[origin.known :][: len(origin.dates)]
                    yield Issued(origin.known, prediction, actual, problems)


def _starts(
    piece: Piece, origins: Container[int], steps: int, future: Future, paths: int, seed: int
) -> Iterator[tuple[Origin, np.random.Generator, list[str]]]:
    """Yield each of a piece's origins that is wanted, its random numbers, and any problems."""
    contract, block = piece
    columns = [column for column, known in enumerate(block.known) if known in origins]
    if not columns:
        return
    wanted = [block.known[column] for column in columns]
    problems = [] if block.converged else [NOT_CONVERGED.format("that origin")]
    states = contract.program.states(block.points, wanted)
    weights = normalised(block.log_weights[:, columns])
    for known, state, shares in zip(wanted, states, weights.T, strict=True):
        rng = np.random.default_rng([seed, known])
        rows = systematic(shares, paths, rng)
        dates = contract.labels[known:][:steps]
        values = future(known, dates, paths, rng)
        origin = contract.origin(block.points[rows], take(state, rows), known, dates, paths, values)
        yield origin, rng, problems


def _first(model: AnySeriesModel, train: pd.Series) -> Contract:
    try:
        with muted():
            return on_sample(model, train).contract
    except InputError as error:
        raise InputError(
            f"The first training sample does not suit the model: {error} Or start later."
        ) from error


class FilterOutput(Protocol):
    """What a filter returns: the values to fit, and the way back for their forecast."""

    @property
    def filtered(self) -> pd.Series:
        """The values to fit."""

    def restore(self, values: Forecast) -> Forecast:
        """Take a forecast back to the original scale."""


@dataclass(frozen=True)
class _Refits:
    """Estimates a model at the first origin of a block, and forecasts from each of them."""

    model: AnySeriesModel
    steps: int
    estimator: str
    options: Options
    window: int | None
    filter: Callable[[pd.Series], FilterOutput] | None
    future: KnownFuture
    real_time: RealTime | None

    @cached_property
    def _outcomes(self) -> Array:
        return self.real_time.outcomes if self.real_time else origins.outcomes(self.model.contract)

    def __call__(self, block: Sequence[int], rng: np.random.Generator) -> Iterator[Issued]:
        whole = self.model.contract
        fit: Fit | None = None
        changes: dict[str, Any] = {}
        for origin in block:
            y = self.real_time.sample(origin) if self.real_time else whole.inputs["y"]
            train = y.iloc[max(origin - (self.window or origin), 0) : origin]
            if self.real_time:
                # A vintage may start later than the series does.
                train = train.loc[train.first_valid_index() :]
            filtered = self.filter(train.copy()) if self.filter else None
            # A new model takes its default priors and scaling from the training sample alone.
            changes = _without_idle(whole, train) if fit is None else changes
            model = on_sample(
                self.model, train if filtered is None else filtered.filtered, **changes
            )
            if fit is None:
                estimate = model.fit if self.estimator == "mle" else model.sample
                fit = estimate(**self.options, seed=int(rng.integers(2**31)))
            dates = y.index[origin : origin + self.steps]
            future = self.future(origin, dates, PATHS, rng)
            prediction = model.contract.predict(fit.thinned(PATHS), dates, PATHS, future, rng)
            if filtered is not None:
                following = calendar.following(model.y.index, len(dates))
                prediction = filtered.restore(
                    Forecast.of(following, prediction, model.y)
                ).prediction
            actual = self._outcomes[origin : origin + len(dates)]
            yield Issued(origin, prediction, actual, list(map(str, fit.problems)))

    def key(self, blocks: Sequence[Sequence[int]], horizons: Sequence[int]) -> str:
        """Return what identifies this backtest to a checkpoint."""
        first = blocks[0]
        train = self.model.contract.inputs["y"].iloc[: first[0]].copy()
        # A filter has no lasting identity, so a checkpoint knows it by some of its output.
        filtered = self.filter and self.filter(train).filtered.tolist()[-3:]
        design = [first[0], len(first), horizons, self.estimator, self.options, self.window]
        design += [self.real_time.digest] if self.real_time else []
        return repr([saving.fingerprint(self.model), *design, filtered, self.future.known_exog])


def _without_idle(contract: Contract, train: pd.Series) -> dict[str, Any]:
    """Return the arguments that drop regressors, such as a later dummy, yet to move."""
    name = (
        contract.predictor and contract.predictor.needs_regressors and contract.predictor.regressors
    )
    if not name:
        return {}
    table = contract.inputs[name]
    space = contract.space
    seen = contract.observed[train.index].dropna().index
    idle = table.columns[table.loc[seen].nunique() < 2]
    return {
        name: None if len(idle) == table.shape[1] else table.drop(columns=idle),
        "fixed": {key: value for key, value in space.fixed.items() if key not in idle},
        "priors": {key: prior for key, prior in space.chosen_priors.items() if key not in idle},
    }


def require_unfiltered(y: pd.Series) -> None:
    """Refuse a record of data whose every value has seen later ones."""
    if marks.units_of(y) == FILTERED:
        raise InputError(
            "y was filtered with later values, so its past forecasts would see the future. Pass "
            "the unfiltered series to bm.backtest, and the filter as filter=."
        )


def backtest(
    model: AnyModel,
    start: object,
    horizon: int | Sequence[int] = 1,
    estimator: str = "mle",
    executor: Executor | None = None,
    *,
    window: int | None = None,
    refit_every: int = 1,
    filter: Callable[[pd.Series], FilterOutput] | None = None,
    known_exog: bool = False,
    options: Options | None = None,
    seed: Seed = 0,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
    vintages: Vintages | None = None,
    outcome: int | str | None = None,
) -> Backtest:
    """Forecast each period from the data before it, and score the forecasts.

    Priors, scaling and estimates come from the training sample alone.

    Parameters
    ----------
    model : a model of one series
        With the whole sample as its data.
    start : date or label
        The first date forecast.
    horizon : int or sequence of int, default 1
        Forecast 1 to this many periods ahead, or just the horizons listed.
    estimator : {"mle", "posterior", "sequential"}, default "mle"
        Plug in the estimate, or mix over a posterior that is sampled at each origin, or over one
        that is updated in a single pass. That is far faster. It keeps the priors of the first
        training sample, and takes no `window`, `refit_every` or `filter`.
    executor, seed, checkpoint, progress
        As in `replicate`.
    window : int, optional
        The length of a rolling training sample. The default is an expanding one.
    refit_every : int, default 1
        Origins between estimations. In between, the forecasts still use the newest data.
    filter : callable, optional
        Maps each training sample to a `filters.Filtered` with filled ends. The model is fitted
        to the filtered values, and its forecast is restored.
    known_exog : bool, default False
        Confirms that the regressors were known in advance, as lags and calendar effects are. One
        that is constant in a training sample is left out of the fit to it.
    options : dict, optional
        Arguments of `fit` or `sample`. Posteriors default to 2 x 1,000 draws. The sequential
        estimator takes only `particles`, by default 1,500.
    vintages : Vintages, optional
        Trains each origin on the series as it was then published. They may be levels, which
        then go through the same transformation as the model's data. If the data do not state that,
        it must reproduce them. Regressors and predictors stay as they are today.
    outcome : {"first", "latest"} or int, optional
        With `vintages`, which release the forecasts are scored against. The default is the first.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> record = bm.backtest(bm.ARMA(y, (1, 0)), start="2005", horizon=2)
    >>> print(record.scores.groupby("horizon")["crps"].mean().round(2).to_dict())
    {1: 0.43, 2: 0.51}
    """
    if not isinstance(model, SeriesModel):
        raise InputError(
            "backtest needs a model of one series, such as bm.ARMA(y, (1, 0)), not a fit."
        )
    require_unfiltered(model.y)
    assert model.contract.predictor is not None
    if model.contract.predictor.needs_regressors and not known_exog:
        raise InputError(
            "The forecasts would use regressors dated after their origin. If those were known in "
            "advance, pass known_exog=True; otherwise lag them."
        )
    horizons = [
        checks.integer("horizon", h, 1, limits.HORIZON) for h in np.ravel(horizon).tolist() or [0]
    ]
    horizons = sorted(horizons) if np.ndim(horizon) else list(range(1, horizons[0] + 1))
    every = checks.integer("refit_every", refit_every, 1, limits.OBSERVATIONS)
    window = None if window is None else checks.integer("window", window, 5, limits.OBSERVATIONS)
    settings = {**_DEFAULTS[checks.choice("estimator", estimator, _DEFAULTS)], **(options or {})}
    index = model.contract.labels
    first = position(index, start) - horizons[0] + 1
    end = len(index) - horizons[0] + 1
    if first < (window or 5):
        raise InputError(
            f"Only {max(first, 0)} periods come before the first forecast. Start later."
        )
    real_time = in_real_time(model, vintages, outcome, range(first, end))
    seed = lasting_seed(seed, checkpoint)
    running = Running(seed=seed, executor=executor, checkpoint=checkpoint, progress=progress)
    future = KnownFuture(model.contract, known_exog)
    blocks: Sequence[Sequence[int]]
    if estimator == "sequential":
        if window or every > 1 or filter or len(settings) > 1:
            raise InputError(
                "The sequential estimator updates one posterior at every origin, so it takes no "
                "window, refit_every, filter, or options other than particles. Leave them out, or "
                "use estimator='posterior'."
            )
        particles = checks.integer("particles", settings["particles"], 100, limits.DRAWS)
        (rng,) = checks.generator(seed).spawn(1)
        updated = SequentialBacktest(model, range(first, end), particles, rng, progress, real_time)
        forecaster: Forecaster = functools.partial(updated.issue, horizons[-1], future)
        blocks, key = updated.blocks(), repr([updated.key, horizons, known_exog])
    else:
        blocks = [range(origin, min(origin + every, end)) for origin in range(first, end, every)]
        design = estimator, settings, window, filter, future, real_time
        forecaster = refits = _Refits(model, horizons[-1], *design)
        key = refits.key(blocks, horizons)
    record = origins.run(forecaster, blocks, index, horizons, "Backtest", key, **running)
    origins.emitted(record)
    record.units = label(model.y)
    return real_time.annotated(record) if real_time else record


def in_real_time(
    model: AnySeriesModel, vintages: Vintages | None, outcome: int | str | None, known: range
) -> RealTime | None:
    """Return what was known at these origins, if there are vintages."""
    if vintages is not None:
        return RealTime(model.contract, vintages, "first" if outcome is None else outcome, known)
    if outcome is not None:
        raise InputError("outcome= chooses among vintages. Pass vintages= too, or leave it out.")
    return None


def position(index: pd.Index, start: object) -> int:
    """Return the row of the first date forecast."""
    try:
        row, _ = matching.rows(index, matching.plain(index, start))
    except (TypeError, ValueError) as error:
        raise InputError(f"start is {start!r}. Give a date within {span(index)}.") from error
    if row == len(index):
        raise InputError(f"start is {start!r}, after the data. Give a date within {span(index)}.")
    return row
