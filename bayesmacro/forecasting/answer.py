"""A forecast's numbers: as they were made, the judgement on them, and the units that are shown.

A file keeps weighted paths as they are, and a smooth distribution as its cdf and density at many
points, among them its usual quantiles. Between those, a cubic gives the cdf's normal score.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesmacro.aliases import Array, Json
from bayesmacro.data import marks, storage
from bayesmacro.data.units import LEVEL, Units
from bayesmacro.forecasting import scenarios
from bayesmacro.forecasting.conversion import Basis, Conversion
from bayesmacro.forecasting.dynamics import stated
from bayesmacro.forecasting.predictive import BELOW_ZERO, Conditioner, Given, Prediction, Predictive
from bayesmacro.forecasting.scenarios import Judgement
from bayesmacro.forecasting.transformed import Clip, Transformed
from bayesmacro.forecasting.weighted import Weighted, weighted_paths
from bayesmacro.lazy import cached_property

#: The quantiles that tables and fan charts show. A saved forecast has them to the last digit.
PUBLISHED = (0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 0.85, 0.9, 0.95)
# The paths' own quantiles at these normal scores place the points in the body.
_BODY = np.linspace(-2.9, 2.9, 59)
# Beyond the body, each point lies this many times as far out as the one before.
_TAIL = 1.25 ** np.arange(1, 25)
# A probability nearer than this to 0 or 1 has too few digits for a normal score.
_LEAST = 1e-13


class _Curve(NamedTuple):
    """One period's normal scores, as a monotone cubic through (x, z) with the given slopes."""

    x: Array
    z: Array
    slopes: Array

    @classmethod
    def of(cls, x: Array, cdf: Array, log_density: Array) -> "_Curve":
        order = np.argsort(x)
        usable = order[(np.minimum(cdf, 1 - cdf) > _LEAST)[order]]
        z = ndtri(cdf[usable])
        rising = np.append(True, z[1:] > np.maximum.accumulate(z)[:-1])
        x, z, log_density = x[usable][rising], z[rising], log_density[usable][rising]
        slopes = np.exp(log_density + z**2 / 2) * np.sqrt(2 * np.pi)
        # Slopes within three times their secants keep a cubic monotone (Fritsch and Carlson, 1980).
        secants = np.pad(np.diff(z) / np.diff(x), 1, mode="edge")
        return cls(x, z, np.minimum(slopes, 3 * np.minimum(secants[:-1], secants[1:])))

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the score and its slope. Beyond the ends it goes on as a straight line."""
        from scipy.interpolate import CubicHermiteSpline

        cubic = CubicHermiteSpline(self.x, self.z, self.slopes)
        inside = np.clip(points, self.x[0], self.x[-1])
        slope = cubic(inside, 1)
        return cubic(inside) + slope * (points - inside), slope


@dataclass(frozen=True)
class Tabulated(Predictive):
    """A distribution from its cdf and log density at `points`, each of shape (m, horizons).

    The first rows are the `PUBLISHED` quantiles. `heavy` (horizons,) says where exp(x) has no mean.
    """

    points: Array
    probabilities: Array
    log_densities: Array
    means: Array
    heavy: Array

    @classmethod
    def of(cls, law: Predictive, paths: Array) -> "Tabulated":
        """Tabulate a smooth distribution that has these paths."""
        published = [law.quantile(probability, paths) for probability in PUBLISHED]
        body = np.quantile(paths, ndtr(_BODY), axis=0)
        median = body[len(body) // 2]
        lower, upper = (median + np.outer(_TAIL, end - median) for end in body[[0, -1]])
        # The lower tail of a positive series nears zero, and never crosses it.
        lower = np.where(
            law.cdf(np.full(len(median), BELOW_ZERO)) == 0, body[0] / _TAIL[:, None] ** 2, lower
        )
        points = np.vstack([published, body, lower, upper, np.full(len(median), BELOW_ZERO)])
        with np.errstate(over="ignore", invalid="ignore"):
            heavy = np.isinf(law.mean_exp(1e-9))
            log_densities = np.array([law.logpdf(row) for row in points])
            return cls(points, law.cdf_table(points), log_densities, law.mean(), heavy)

    @cached_property
    def _curves(self) -> list[_Curve]:
        columns = zip(self.points.T, self.probabilities.T, self.log_densities.T, strict=True)
        return [_Curve.of(*column) for column in columns]

    @cached_property
    def _floor(self) -> Array:
        """The highest point that no value lies below, shape (horizons,)."""
        return np.where(self.probabilities == 0, self.points, -np.inf).max(axis=0)

    def _scores(self, points: Array) -> Array:
        """Return the normal scores and their slopes, shape (2, m, horizons)."""
        pairs = zip(self._curves, points.T, strict=True)
        return np.stack([curve.at(column) for curve, column in pairs], axis=-1)

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        (z,), (slope,) = self._scores(x[None])
        with np.errstate(divide="ignore"):
            density = np.log(slope) - (z**2 + np.log(2 * np.pi)) / 2
        return np.where(x > self._floor, density, -np.inf)

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        table = np.where(points > self._floor, ndtr(self._scores(points)[0]), 0.0)
        return np.where(points == BELOW_ZERO, self.probabilities[-1], table)

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the quantile."""
        if (matches := np.isclose(PUBLISHED, probability, 0, 1e-12)).any():
            return self.points[matches.argmax()].copy()
        return super().quantile(probability, paths)

    def mean(self) -> Array:
        """Return the mean."""
        return self.means.copy()

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x), by quadrature over the normal scores."""
        scores, weights = np.polynomial.hermite_e.hermegauss(20)
        values = np.column_stack([np.interp(scores, curve.z, curve.x) for curve in self._curves])
        with np.errstate(over="ignore"):
            return np.where(self.heavy, np.inf, np.average(np.exp(rate * values), 0, weights))


class SavedPrediction(TypedDict):
    """The name of the paths' array, and the distributions of each period and of the sums."""

    paths: str
    law: dict[str, Json]
    sums: dict[str, Json] | None


class SavedAnswer(TypedDict):
    """An `Answer` in a file."""

    dates: storage.SavedTable
    history: storage.SavedTable
    units: dict[str, Json]
    anchored: bool
    target: dict[str, Json] | None
    prediction: SavedPrediction
    baseline: SavedPrediction | None
    judgements: list[scenarios.SavedJudgement]


def encode(prediction: Prediction, key: str, arrays: dict[str, Array]) -> SavedPrediction:
    """Describe a prediction, adding its numbers to `arrays` under names that start with `key`."""
    paths = arrays[f"{key}_paths"] = prediction.paths
    sums = prediction.cumulative
    return {
        "paths": f"{key}_paths",
        "law": _encode(prediction.law, paths, f"{key}_law", arrays),
        "sums": _encode(sums, paths.cumsum(axis=1), f"{key}_sums", arrays) if sums else None,
    }


def decode(saved: SavedPrediction, arrays: Mapping[str, Array]) -> Prediction:
    """Invert `encode`."""
    sums = _decode(saved["sums"], arrays) if saved["sums"] else None
    return Prediction(_decode(saved["law"], arrays), sums, arrays[saved["paths"]])


def _encode(law: Predictive, paths: Array, key: str, arrays: dict[str, Array]) -> dict[str, Json]:
    if isinstance(law, Transformed) and isinstance(law.map, Clip):
        inner = encode(Prediction(law.inner, None, law.paths), f"{key}_inner", arrays)
        return {"bounds": [law.map.lower, law.map.upper], "inner": inner}
    stored = law if isinstance(law, Weighted | Tabulated) else Tabulated.of(law, paths)
    names = {field: f"{key}_{field}" for field in stored.__dataclass_fields__}
    arrays |= {name: getattr(stored, field) for field, name in names.items()}
    return names


def _decode(saved: Mapping[str, Json], arrays: Mapping[str, Array]) -> Predictive:
    if "bounds" in saved:
        inner = decode(saved["inner"], arrays)
        return Transformed(inner.law, inner.paths, Clip(*saved["bounds"]))
    kind = Weighted if "weights" in saved else Tabulated
    return kind(**{field: arrays[name] for field, name in saved.items()})


@dataclass(frozen=True)
class Answer:
    """A `basis`, shown in the units `target` if there are any.

    In a scenario the basis has the prediction after the `judgements`, and `baseline` is that
    before.
    """

    basis: Basis
    target: Units | None = None
    baseline: Prediction | None = None
    judgements: tuple[Judgement, ...] = ()

    @classmethod
    def of(
        cls, index: pd.Index, prediction: Prediction, history: pd.Series, is_level: bool = False
    ) -> "Answer":
        """Read the units from the history. If it states none, `is_level` says that it is one."""
        history = history.copy()
        mark = marks.read(history)
        if isinstance(index, pd.DatetimeIndex):
            # Dates past 2262 need a coarser resolution than nanoseconds.
            history.index = history.index.as_unit(index.unit)
        marks.mark(history, *mark)
        mark = marks.Mark(LEVEL) if is_level and mark.units is None else mark
        return cls(Basis.of(index, prediction, history, mark))

    @property
    def conversion(self) -> Conversion | None:
        """How the basis is put in the target's units."""
        return None if self.target is None else Conversion(self.basis, self.target)

    def prediction(self) -> Prediction:
        """Return the prediction in the units that are shown."""
        conversion = self.conversion
        shown = self.basis.prediction if conversion is None else conversion.prediction()
        # A change of units and back leaves rounding errors, by which zero would count as a fall.
        for judgement in self.judgements:
            if judgement.units == self.target and (outcomes := judgement.outcomes) is not None:
                for paths in (shown.paths, weighted_paths(shown).values):
                    np.copyto(paths, outcomes, where=np.isclose(paths, outcomes, 1e-9, 1e-9))
        return shown

    def without_judgement(self) -> "Answer":
        """Return the baseline's answer, in the same units."""
        if self.baseline is None:
            return self
        return Answer(replace(self.basis, prediction=self.baseline), self.target)

    def replaced(self, prediction: Prediction) -> "Answer":
        """Return a scenario that has this prediction for its basis."""
        baseline = self.basis.prediction if self.baseline is None else self.baseline
        return replace(self, basis=replace(self.basis, prediction=prediction), baseline=baseline)

    def judged(self, judgement: Judgement) -> "Answer":
        """Return the scenario after one more judgement."""
        before = self.basis.prediction
        if judgement.outcomes is not None:
            rng = np.random.default_rng(judgement.seed)
            after = scenarios.conditioned(before, self._given(judgement), rng)
        else:
            units = judgement.units or self.basis.units
            after = scenarios.tilted(before, judgement.table, Conversion(self.basis, units))
        return replace(self.replaced(after), judgements=(*self.judgements, judgement))

    def _given(self, judgement: Judgement) -> Given:
        """Return a judgement's outcomes as rules for the basis."""
        assert judgement.outcomes is not None
        conversion = Conversion(self.basis, judgement.units or self.basis.units)
        return conversion.undone(stated(judgement.outcomes))

    def encoded(self, arrays: dict[str, Array]) -> SavedAnswer:
        """Describe the answer in JSON values, adding its numbers to `arrays`."""
        basis = self.basis
        arrays["answer_levels"] = basis.levels
        judgements = [one.encoded(f"judgement{n}", arrays) for n, one in enumerate(self.judgements)]
        return {
            "dates": storage.encode(pd.DataFrame(index=basis.index), "answer_dates", arrays),
            "history": storage.encode(basis.history, "answer_history", arrays),
            "units": dataclasses.asdict(basis.units),
            "anchored": basis.anchored,
            "target": dataclasses.asdict(self.target) if self.target else None,
            "prediction": encode(basis.prediction, "answer", arrays),
            "baseline": self.baseline and encode(self.baseline, "baseline", arrays),
            "judgements": judgements,
        }

    @classmethod
    def decoded(
        cls, saved: SavedAnswer, arrays: Mapping[str, Array], given: Conditioner | None
    ) -> "Answer":
        """Invert `encoded`. Any `given` conditions the forecast before its judgement."""
        prediction = decode(saved["prediction"], arrays)
        basis = Basis(
            storage.decode(saved["dates"], arrays).index,
            prediction._replace(given=given),
            storage.decode(saved["history"], arrays),
            Units(**saved["units"]),
            arrays["answer_levels"],
            saved["anchored"],
        )
        answer = cls(basis, Units(**saved["target"]) if saved["target"] else None)
        if saved["baseline"] is None:
            return answer
        baseline = decode(saved["baseline"], arrays)._replace(given=given)
        judgements = tuple(Judgement.decoded(one, arrays) for one in saved["judgements"])
        if given and judgements and all(one.outcomes is not None for one in judgements):
            rules = {step: rule for one in judgements for step, rule in answer._given(one).items()}
            prediction = prediction._replace(given=scenarios.further(given, rules))
        return cls(replace(basis, prediction=prediction), answer.target, baseline, judgements)
