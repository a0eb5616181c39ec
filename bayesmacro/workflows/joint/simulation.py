"""Simulate a table's series together, through any given values or ranges.

Each period, the copula gives every series a probability, and its value is that quantile of its own
one-step distribution. The values then feed the other series' next period. A given value fixes its
series' score, the free series are drawn conditionally on that, and the path is weighted by the
value's density. For a range that is the GHK simulator (Geweke, 1991).
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayesmacro.aliases import Array
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows.joint import copula
from bayesmacro.workflows.joint.copula import EDGE, Copula
from bayesmacro.workflows.joint.runners import Launch, Runner
from bayesmacro.workflows.spillovers import Feedback

#: A row of the table, and a series' place in it.
Cell = tuple[int, int]
#: The range that each given cell lies in. Its ends are equal for a value.
Conditions = Mapping[Cell, tuple[float, float]]


class System(NamedTuple):
    """The series of one calendar at an origin, and their links, if they are not independent."""

    launches: Sequence[Launch]
    copula: Copula | None
    feedback: Feedback | None

    def free_cells(self, conditions: Conditions) -> list[Cell]:
        """List the cells that each take one standard normal shock."""
        cells = ((row, place) for place, own in enumerate(self.launches) for row in own.rows)
        return sorted(cell for cell in cells if cell not in conditions)


class Simulated(NamedTuple):
    """Each series' runner, the paths' log weights, and their normal scores at each given cell."""

    runners: list[Runner]
    log_weights: Array
    surprises: Array


class _Period:
    """One period's copula scores, drawn in a set order, each given those before it."""

    def __init__(self, joint: Copula, order: list[int], count: int) -> None:
        self._nu = joint.nu
        self._root = np.linalg.cholesky(joint.correlation[order][:, order])
        self._white = np.empty((count, len(order)))
        self._done = 0

    @property
    def _degrees(self) -> float:
        return self._nu + self._done

    @property
    def _squares(self) -> Array:
        return self._nu + (self._white[:, : self._done] ** 2).sum(axis=1)

    def free(self, shocks: Array, rng: np.random.Generator) -> Array:
        """Turn the next series' standard normal shocks (paths, series) into their scores."""
        stretch = np.sqrt(self._squares / rng.chisquare(self._degrees, len(shocks)))
        first = self._done
        self._done = self._done + shocks.shape[1]
        self._white[:, first : self._done] = stretch[:, None] * shocks
        return self._white[:, : self._done] @ self._root[first : self._done, : self._done].T

    def probabilities(self, scores: Array) -> Array:
        """Return the probabilities that some scores stand for."""
        return stdtr(self._nu, scores)

    def given(
        self, low: Array, high: Array | None, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Fix the next series' probability at `low`, or draw it from there to `high`.

        Returns that probability, its conditional one, and the log weight.
        """
        own = self._root[self._done]
        degrees = self._degrees
        centre = self._white[:, : self._done] @ own[: self._done]
        scale = own[self._done] * np.sqrt(self._squares / degrees)
        x = copula.scores(low, self._nu)
        conditional = stdtr(degrees, (x - centre) / scale)
        if high is None:
            log_weight = copula.t_logpdf((x - centre) / scale, degrees) - np.log(scale)
            log_weight -= copula.t_logpdf(x, self._nu)
        else:
            chance = stdtr(degrees, (copula.scores(high, self._nu) - centre) / scale) - conditional
            conditional = conditional + chance * rng.random(len(x))
            x = centre + scale * stdtrit(degrees, np.clip(conditional, EDGE, 1 - EDGE))
            with np.errstate(divide="ignore"):
                log_weight = np.log(chance.clip(0))
        self._white[:, self._done] = (x - centre) / own[self._done]
        self._done += 1
        return (
            np.clip(stdtr(self._nu, x), low, low if high is None else high),
            conditional,
            log_weight,
        )


class _Unrelated:
    """Stands in for a period's copula where the series are independent."""

    def free(self, shocks: Array, rng: np.random.Generator) -> Array:
        return shocks

    def probabilities(self, scores: Array) -> Array:
        return ndtr(scores)

    def given(
        self, low: Array, high: Array | None, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        if high is None:
            return low, low, np.zeros(len(low))
        drawn = low + (high - low) * rng.random(len(low))
        with np.errstate(divide="ignore"):
            return drawn, drawn, np.log(high - low)


def simulate(
    system: System,
    picks: Sequence[Array],
    rng: np.random.Generator,
    conditions: Conditions | None = None,
    shocks: Array | None = None,
) -> Simulated:
    """Run the paths, with each series' `picks` of its draws.

    `shocks` (paths, free cells) replace fresh ones, in the order of `System.free_cells`.
    """
    conditions = conditions or {}
    launches = system.launches
    count = len(picks[0])
    runners = [Runner(launch, own, rng) for launch, own in zip(launches, picks, strict=True)]
    column = {cell: number for number, cell in enumerate(system.free_cells(conditions))}
    signals = system.feedback.paths(count) if system.feedback else None
    log_weights = np.zeros(count)
    surprises = []

    for row in sorted({row for launch in launches for row in launch.rows}):
        # Series that come out sooner go first, since the others' signals use their values.
        def turn(place: int, row: int = row) -> tuple[int, bool]:
            return -launches[place].rows.start, (row, place) not in conditions

        order = sorted((p for p, own in enumerate(launches) if row in own.rows), key=turn)
        period = _Unrelated() if system.copula is None else _Period(system.copula, order, count)
        if signals:
            signals.begin(row)
        for (_, is_free), group in itertools.groupby(order, turn):
            places = list(group)
            for place in places:
                runners[place].begin(signals.of(place) if signals else np.zeros(count))
            if is_free:
                columns = [column[row, place] for place in places]
                own = (
                    rng.standard_normal((count, len(places)))
                    if shocks is None
                    else shocks[:, columns]
                )
                _draw([runners[place] for place in places], period, period.free(own, rng))
            for place in () if is_free else places:
                log_weight, surprise = _impose(runners[place], period, conditions[row, place], rng)
                log_weights += log_weight
                surprises.append(surprise)
            if signals:
                for place in places:
                    signals.hear(place, runners[place].latest)
    return Simulated(runners, log_weights, np.reshape(surprises, (-1, count)).T)


def _draw(runners: Sequence[Runner], period: _Period | _Unrelated, scores: Array) -> None:
    """Give the free series their values. The t cdfs and quantiles are slow enough for threads."""

    def draw(column: int) -> None:
        runners[column].draw(np.clip(period.probabilities(scores[:, column]), EDGE, 1 - EDGE))

    thread_map(draw, range(len(runners)))


def _impose(
    runner: Runner,
    period: _Period | _Unrelated,
    ends: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Put every path within a range. Return the log weights, and how surprising that was."""
    low, high = ends
    if low == high:
        _, conditional, log_weight = period.given(runner.cdf(low), None, rng)
        log_weight = log_weight + runner.logpdf(low)
        runner.fix(low)
    else:
        drawn, conditional, log_weight = period.given(runner.cdf(low), runner.cdf(high), rng)
        runner.draw(np.clip(drawn, EDGE, 1 - EDGE))
    return log_weight, ndtri(np.clip(conditional, EDGE, 1 - EDGE))
