"""Forecasts from every origin of one sequential pass over the data."""

from collections.abc import Callable, Container, Iterator

import numpy as np
import pandas as pd

from bayesmacro.aliases import Values
from bayesmacro.core import saving
from bayesmacro.core.estimation.sequential import UNSOUND, Piece, one_pass
from bayesmacro.core.series import AnySeriesModel, on_sample
from bayesmacro.core.specification.contract import Contract, Origin
from bayesmacro.errors import InputError, muted
from bayesmacro.evaluation.origins import PATHS, Issued, outcomes
from bayesmacro.evaluation.realtime import RealTime
from bayesmacro.forecasting.mixtures import take
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.runtime.progress import bar

_ORIGINS_A_TASK = 32
#: Gives a model's future values, from the origin, the dates forecast and the number of paths.
Future = Callable[[int, pd.Index, int, np.random.Generator], dict[str, Values]]


class SequentialBacktest:
    """A model's posterior at each origin, ready to forecast."""

    def __init__(
        self,
        model: AnySeriesModel,
        origins: range,
        particles: int,
        rng: np.random.Generator,
        progress: bool | None = None,
        real_time: RealTime | None = None,
    ) -> None:
        self._outcomes = real_time.outcomes if real_time else outcomes(model.contract)
        self._design = model, origins, particles, real_time and real_time.digest
        sample = real_time.sample(origins.start) if real_time else model.contract.inputs["y"]
        first = _first(model, sample.iloc[: origins.start])
        samples = [(model.contract, origins)]
        if real_time:
            with muted():
                revised = {n: on_sample(model, real_time.sample(n)).contract for n in origins}
            samples = [(contract, range(n, n + 1)) for n, contract in revised.items()]
        with bar("Updating", len(origins), progress) as advance:
            self._pieces = list(one_pass(first, samples, particles // 2 * 2, rng, advance))

    @property
    def key(self) -> str:
        """What identifies these posteriors to a checkpoint."""
        model, *settings = self._design
        return repr([saving.fingerprint(model), *settings])

    def blocks(self) -> list[list[int]]:
        """Group the origins, so that each group shares its particles."""
        every = [list(stretch.known) for _, stretch in self._pieces]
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
        for piece in self._pieces:
            if block := [known for known in piece.stretch.known if known in origins]:
                yield from self._issue(piece, steps, future, block, rng, paths)

    def _issue(
        self,
        piece: Piece,
        steps: int,
        future: Future,
        block: list[int],
        rng: np.random.Generator,
        paths: int | None,
    ) -> Iterator[Issued]:
        contract, stretch = piece
        assert contract.predictor is not None
        # Weights leave the particles worth at most about two thirds of their number.
        paths = paths or max(PATHS, 2 * len(stretch.points) // 3)
        problems = [] if stretch.sound else [UNSOUND.format("that origin")]
        states = contract.program.states(stretch.points, block)
        weights = normalised(stretch.log_weights[:, [list(stretch.known).index(n) for n in block]])
        for known, state, shares in zip(block, states, weights.T, strict=True):
            rows = systematic(shares, paths, rng)
            dates = contract.labels[known:][:steps]
            params = contract.space.named(stretch.points[rows])
            values = future(known, dates, paths, rng)
            start = take(state, rows)
            origin = Origin(contract.likelihood, params, start, known, dates, paths, values)
            actual = self._outcomes[known : known + len(dates)]
            yield Issued(known, contract.predictor.predict(origin, rng), actual, problems)


def _first(model: AnySeriesModel, train: pd.Series) -> Contract:
    try:
        with muted():
            return on_sample(model, train).contract
    except InputError as error:
        raise InputError(
            f"The first training sample does not suit the model: {error} Or start later."
        ) from error
