"""Forecasts from every origin, out of one sequential pass over the data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json, Values
from bayesmacro.core import storage
from bayesmacro.core.contract import Contract, Origin
from bayesmacro.core.series import AnySeriesModel, on_sample
from bayesmacro.core.target import posterior_target
from bayesmacro.errors import InputError, muted
from bayesmacro.evaluation import scoring
from bayesmacro.evaluation.realtime import RealTime
from bayesmacro.evaluation.record import Backtest
from bayesmacro.evaluation.scoring import PATHS, Scored
from bayesmacro.forecasting.mixtures import take
from bayesmacro.inference import sequential
from bayesmacro.inference.replicate import Running, replicate
from bayesmacro.inference.sequential import Stretch
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.runtime.progress import Advance, bar

PARTICLES = 1500
_ORIGINS_A_TASK = 32
UNSOUND = (
    "The particles could not follow the posterior at {}, so those forecasts may be off. Raise "
    "particles, or use the full posterior."
)
#: Gives a model's future values, from the origin, the dates forecast and the number of paths.
Future = Callable[[int, pd.Index, int, np.random.Generator], dict[str, Values]]


class _Piece(NamedTuple):
    """A stretch whose points are parameters, and the data that its origins knew."""

    contract: Contract
    stretch: Stretch


class OnePass:
    """A model's posterior at each origin, which is a count of the periods known.

    Priors, and any other number that a model takes from its sample, come from the first origin.
    """

    def __init__(
        self,
        model: AnySeriesModel,
        origins: range,
        particles: int,
        rng: np.random.Generator,
        progress: bool | None = None,
        real_time: RealTime | None = None,
    ) -> None:
        self._model, self._real_time = model, real_time
        self._design = [origins, particles, real_time and real_time.digest]
        with bar("Updating", len(origins), progress) as advance:
            self._pieces = list(self._pass(origins, particles // 2 * 2, rng, advance))

    def _pass(
        self, origins: range, particles: int, rng: np.random.Generator, advance: Advance
    ) -> Iterator[_Piece]:
        real_time, model = self._real_time, self._model
        sample = real_time.sample(origins.start) if real_time else model.contract.inputs["y"]
        first = _first(model, sample.iloc[: origins.start])
        if real_time is None:
            spans = [(_under(first, model.contract), origins)]
        else:
            with muted():
                revised = {n: on_sample(model, real_time.sample(n)).contract for n in origins}
            spans = [(_under(first, own), range(n, n + 1)) for n, own in revised.items()]
        earlier = None
        for contract, known in spans:
            target, free = posterior_target(contract, pointwise=True)
            for stretch in sequential.stretches(target, known, particles, rng, advance, earlier):
                yield _Piece(contract, stretch._replace(points=free.parameters(stretch.points)))
            earlier = target, stretch

    @property
    def sound(self) -> bool:
        """Whether the particles can be trusted at the last origin."""
        return self._pieces[-1].stretch.sound

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return parameters (count, k) from the posterior at the last origin."""
        last = self._pieces[-1].stretch
        return last.points[systematic(normalised(last.log_weights[:, -1]), count, rng)]

    def record(self, horizons: Sequence[int], future: Future, running: Running) -> Backtest:
        """Score the forecasts whose outcomes are in the data."""
        whole, real_time, pieces = self._model.contract, self._real_time, []
        for contract, stretch in self._pieces:
            for first in range(0, len(stretch.known), _ORIGINS_A_TASK):
                part = slice(first, first + _ORIGINS_A_TASK)
                known, log_weights = stretch.known[part], stretch.log_weights[:, part]
                own = stretch._replace(known=known, log_weights=log_weights)
                pieces.append(_Piece(contract, own))
        outcomes = real_time.outcomes if real_time else scoring.outcomes(whole)
        task = _Scorer(pieces, horizons[-1], future, outcomes)
        key = repr([storage.fingerprint(self._model), *self._design, horizons, future])
        with muted():
            done = replicate(task, len(pieces), label="Sequential backtest", key=key, **running)
        failures = {
            whole.labels[known - 1]: error
            for number, error in done.failures.items()
            for known in pieces[number].stretch.known
        }
        unsound = sum(len(stretch.known) for _, stretch in pieces if not stretch.sound)
        notes = [UNSOUND.format(f"{unsound} origins")] if unsound else []
        scored = Scored(*(np.concatenate(list(done.results[name])) for name in Scored._fields))
        return scoring.collect(scored, whole.labels, horizons, failures, notes)


def prepare(models: Sequence[AnySeriesModel]) -> None:
    """Compile, while the first model's pass runs, what the later passes and the forecasts need."""
    for number, model in enumerate(models):
        target, free = posterior_target(model.contract, pointwise=True)
        points = target.draw_prior(2, np.random.default_rng(0))
        if number:
            target.pointwise(points)
        model.contract.program.states(free.parameters(points), [1])


def _first(model: AnySeriesModel, train: pd.Series) -> Contract:
    if train.equals(model.contract.inputs["y"]):
        return model.contract
    try:
        with muted():
            return on_sample(model, train).contract
    except InputError as error:
        raise InputError(
            f"The first training sample does not suit the model: {error} Or start later."
        ) from error


def _under(first: Contract, whole: Contract) -> Contract:
    """Return a whole sample under the equations, priors and constants of an earlier one."""
    constants = {name: value for name, value in first.data.items() if not value.ndim}
    return replace(
        whole, space=first.space, likelihood=first.likelihood, data={**whole.data, **constants}
    )


@dataclass(frozen=True)
class _Scorer:
    """Each task scores the origins of one piece."""

    pieces: Sequence[_Piece]
    steps: int
    future: Future
    outcomes: Array

    def __call__(self, number: int, rng: np.random.Generator) -> dict[str, Json]:
        (contract, stretch), parts = self.pieces[number], []
        assert contract.predictor is not None
        states = contract.program.states(stretch.points, stretch.known)
        weights, paths = normalised(stretch.log_weights), max(PATHS, len(stretch.points))
        for known, state, shares in zip(stretch.known, states, weights.T, strict=True):
            rows, dates = systematic(shares, paths, rng), contract.labels[known:][: self.steps]
            params = contract.space.named(stretch.points[rows])
            future = self.future(known, dates, paths, rng)
            origin = Origin(
                contract.likelihood, params, take(state, rows), known, dates, paths, future
            )
            prediction = contract.predictor.predict(origin, rng)
            actual = self.outcomes[known : known + len(dates)]
            parts.append(scoring.score(prediction, actual, known, stretch.sound, rng))
        return scoring.joined(parts)._asdict()
