"""Score the forecasts from every origin of one sequential pass over the data."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json, Values
from bayesmacro.core.estimation.sequential import UNSOUND, Piece, one_pass
from bayesmacro.core.series import AnySeriesModel, on_sample
from bayesmacro.core.specification.contract import Contract, Origin
from bayesmacro.core.storage import netcdf
from bayesmacro.errors import InputError, muted
from bayesmacro.evaluation import scoring
from bayesmacro.evaluation.realtime import RealTime
from bayesmacro.evaluation.record import Backtest
from bayesmacro.evaluation.scoring import PATHS, Scored
from bayesmacro.forecasting.mixtures import take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.inference.replicate import Running, replicate
from bayesmacro.inference.summaries import evenly
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.runtime.progress import bar

_ORIGINS_A_TASK = 32
#: Gives a model's future values, from the origin, the dates forecast and the number of paths.
Future = Callable[[int, pd.Index, int, np.random.Generator], dict[str, Values]]


class Restating(Protocol):
    """Scores a model's forecasts as those of another series, such as its level."""

    def actual(self, known: int, steps: int) -> Array:
        """Return that series' values after an origin."""

    def __call__(self, known: int, prediction: Prediction) -> Prediction:
        """Restate the forecast from an origin."""


class SequentialBacktest:
    """A model's posterior at each origin, ready to be scored."""

    def __init__(
        self,
        model: AnySeriesModel,
        origins: range,
        particles: int,
        rng: np.random.Generator,
        progress: bool | None = None,
        real_time: RealTime | None = None,
    ) -> None:
        self._model = model
        self._real_time = real_time
        self._design = [origins, particles, real_time and real_time.digest]
        sample = real_time.sample(origins.start) if real_time else model.contract.inputs["y"]
        first = _first(model, sample.iloc[: origins.start])
        samples = [(model.contract, origins)]
        if real_time:
            with muted():
                revised = {n: on_sample(model, real_time.sample(n)).contract for n in origins}
            samples = [(contract, range(n, n + 1)) for n, contract in revised.items()]
        with bar("Updating", len(origins), progress) as advance:
            self._pieces = list(one_pass(first, samples, particles // 2 * 2, rng, advance))

    def record(
        self,
        horizons: Sequence[int],
        future: Future,
        running: Running,
        restating: Restating | None = None,
        only: Container[int] | None = None,
    ) -> Backtest:
        """Score the forecasts whose outcomes are in the data, from all origins or `only` some."""
        whole = self._model.contract
        real_time = self._real_time
        pieces = self._selected(only)
        outcomes = real_time.outcomes if real_time else scoring.outcomes(whole)
        task = _Scorer(pieces, horizons[-1], future, outcomes, restating)
        key = repr([netcdf.fingerprint(self._model), *self._design, horizons, future])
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

    def _selected(self, only: Container[int] | None) -> list[Piece]:
        pieces = []
        for contract, stretch in self._pieces:
            wanted = [row for row, n in enumerate(stretch.known) if only is None or n in only]
            for first in range(0, len(wanted), _ORIGINS_A_TASK):
                rows = wanted[first : first + _ORIGINS_A_TASK]
                known = [stretch.known[row] for row in rows]
                own = stretch._replace(known=known, log_weights=stretch.log_weights[:, rows])
                pieces.append(Piece(contract, own))
        return pieces

    def predictions(
        self, only: Container[int], steps: int, paths: int, future: Future, rng: np.random.Generator
    ) -> Iterator[tuple[int, Prediction]]:
        """Yield some origins, each with its forecast."""
        for piece in self._selected(only):
            yield from _predictions(piece, steps, paths, future, rng)

    def first_posterior(self, count: int) -> tuple[Contract, Array]:
        """Return the model and parameters (count, k) at the first origin."""
        contract, stretch = self._pieces[0]
        return contract, evenly(stretch.points, count)


def _predictions(
    piece: Piece, steps: int, paths: int, future: Future, rng: np.random.Generator
) -> Iterator[tuple[int, Prediction]]:
    contract, stretch = piece
    assert contract.predictor is not None
    states = contract.program.states(stretch.points, stretch.known)
    weights = normalised(stretch.log_weights)
    for known, state, shares in zip(stretch.known, states, weights.T, strict=True):
        rows = systematic(shares, paths, rng)
        dates = contract.labels[known:][:steps]
        params = contract.space.named(stretch.points[rows])
        values = future(known, dates, paths, rng)
        origin = Origin(contract.likelihood, params, take(state, rows), known, dates, paths, values)
        yield known, contract.predictor.predict(origin, rng)


def _first(model: AnySeriesModel, train: pd.Series) -> Contract:
    try:
        with muted():
            return on_sample(model, train).contract
    except InputError as error:
        raise InputError(
            f"The first training sample does not suit the model: {error} Or start later."
        ) from error


@dataclass(frozen=True)
class _Scorer:
    """Each task scores the origins of one piece."""

    pieces: Sequence[Piece]
    steps: int
    future: Future
    outcomes: Array
    restating: Restating | None

    def __call__(self, number: int, rng: np.random.Generator) -> dict[str, Json]:
        piece = self.pieces[number]
        parts = []
        stretch = piece.stretch
        # Weights leave the particles worth at most about two thirds of their number.
        paths = max(PATHS, 2 * len(stretch.points) // 3)
        for known, prediction in _predictions(piece, self.steps, paths, self.future, rng):
            steps = prediction.paths.shape[1]
            actual = self.outcomes[known : known + steps]
            if self.restating is not None:
                prediction = self.restating(known, prediction)
                actual = self.restating.actual(known, steps)
            parts.append(scoring.score(prediction, actual, known, stretch.sound, rng))
        return scoring.joined(parts)._asdict()
