"""Forecasts from every origin, out of one sequential pass over the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json
from bayesmacro.core import storage
from bayesmacro.core.contract import Contract, Origin
from bayesmacro.core.series import AnySeriesModel, on_sample
from bayesmacro.core.target import posterior_target
from bayesmacro.errors import InputError, muted
from bayesmacro.evaluation import scoring
from bayesmacro.evaluation.record import Backtest
from bayesmacro.evaluation.scoring import PATHS, Scored
from bayesmacro.forecasting.mixtures import take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.inference import sequential
from bayesmacro.inference.replicate import Running, replicate
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.runtime.progress import bar

PARTICLES = 1500
_ORIGINS_A_TASK = 32
UNSOUND = (
    "The particles could not follow the posterior at {}, so those forecasts may be off. Raise "
    "particles, or use the full posterior."
)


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
    ) -> None:
        self._model, self._contract = model, _as_at(model, origins.start)
        self._design = [origins, particles]
        target, free = posterior_target(self._contract, pointwise=True)
        if self._contract.space.free.any():
            with bar("Updating", len(origins), progress) as advance:
                found = list(
                    sequential.stretches(target, origins, particles // 2 * 2, rng, advance)
                )
        else:
            found = [
                sequential.Stretch(np.zeros((1, 0)), origins, np.zeros((1, len(origins))), True)
            ]
        # From here on, a stretch's points are parameters.
        self._stretches = [
            stretch._replace(points=free.parameters(stretch.points)) for stretch in found
        ]

    @property
    def sound(self) -> bool:
        """Whether the particles can be trusted at the last origin."""
        return self._stretches[-1].sound

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return parameters (count, k) from the posterior at the last origin."""
        last = self._stretches[-1]
        return last.points[systematic(normalised(last.log_weights[:, -1]), count, rng)]

    def predict(self, dates: pd.Index, paths: int, rng: np.random.Generator) -> Prediction:
        """Forecast the dates after the data, which must be where the last origin is."""
        return self._contract.predict(self.draws(paths, rng), dates, paths, {}, rng)

    def record(self, horizons: Sequence[int], known_exog: bool, running: Running) -> Backtest:
        """Score the forecasts whose outcomes are in the data."""
        index, pieces = self._contract.labels, []
        for stretch in self._stretches:
            usable = min(len(stretch.known), len(index) - horizons[0] + 1 - stretch.known.start)
            for first in range(0, usable, _ORIGINS_A_TASK):
                part = slice(first, min(first + _ORIGINS_A_TASK, usable))
                pieces.append(
                    stretch._replace(
                        known=stretch.known[part], log_weights=stretch.log_weights[:, part]
                    )
                )
        task = _Scorer(self._contract, pieces, horizons[-1], known_exog)
        key = repr([storage.fingerprint(self._model), *self._design, horizons, known_exog])
        with muted():
            done = replicate(task, len(pieces), label="Sequential backtest", key=key, **running)
        failures = {
            index[known - 1]: error
            for n, error in done.failures.items()
            for known in pieces[n].known
        }
        unsound = sum(len(piece.known) for piece in pieces if not piece.sound)
        notes = [UNSOUND.format(f"{unsound} origins")] if unsound else []
        scored = Scored(*(np.concatenate(list(done.results[name])) for name in Scored._fields))
        return scoring.collect(scored, index, horizons, failures, notes)


def _as_at(model: AnySeriesModel, known: int) -> Contract:
    """Return the whole sample under the priors and constants of its first `known` periods."""
    whole = model.contract
    try:
        with muted():
            first = on_sample(model, whole.inputs["y"].iloc[:known]).contract
    except InputError as error:
        raise InputError(
            f"The first training sample does not suit the model: {error} Or start later."
        ) from error
    constants = {name: value for name, value in first.data.items() if not value.ndim}
    return replace(
        whole, space=first.space, likelihood=first.likelihood, data={**whole.data, **constants}
    )


class _Scorer:
    """Each task scores the origins of one piece of a stretch."""

    def __init__(
        self, contract: Contract, pieces: Sequence[sequential.Stretch], steps: int, known_exog: bool
    ) -> None:
        self._contract, self._pieces, self._steps = contract, pieces, steps
        self._known_exog, self._outcomes = known_exog, scoring.outcomes(contract)

    def __call__(self, number: int, rng: np.random.Generator) -> dict[str, Json]:
        contract, piece, parts = self._contract, self._pieces[number], []
        assert contract.predictor is not None
        states, weights = (
            contract.program.states(piece.points, piece.known),
            normalised(piece.log_weights),
        )
        paths = max(PATHS, len(piece.points))
        for known, state, shares in zip(piece.known, states, weights.T, strict=True):
            rows, dates = (
                systematic(shares, paths, rng),
                contract.labels[known : known + self._steps],
            )
            params = contract.space.named(piece.points[rows])
            future = scoring.known_future(contract, dates, self._known_exog)
            origin = Origin(
                contract.likelihood, params, take(state, rows), known, dates, paths, future
            )
            prediction = contract.predictor.predict(origin, rng)
            actual = self._outcomes[known : known + len(dates)]
            parts.append(scoring.score(prediction, actual, known, piece.sound, rng))
        return scoring.joined(parts)._asdict()
