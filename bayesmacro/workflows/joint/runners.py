"""Move one series of a table forward, a period at a time, along every path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Tree
from bayesmacro.core.specification.dynamics import TracedDynamics
from bayesmacro.data import predictors, transforms
from bayesmacro.data.transforms import UNITS
from bayesmacro.forecasting.mixtures import log_density, spread, take
from bayesmacro.laws import Law
from bayesmacro.workflows.forms import Bounds
from bayesmacro.workflows.parts import Driven, Stock


class Launch(NamedTuple):
    """A series at an origin: its members' stocks of draws, and what else its paths start from.

    `rows` are those of the table that are simulated. `past` holds any predictors of the user's.
    """

    stocks: Sequence[Stock]
    last: float
    main_form: str
    bounds: Bounds | None
    rows: range
    past: pd.DataFrame

    @property
    def size(self) -> int:
        """How many draws its members have together."""
        return sum(stock.size for stock in self.stocks)


class _Part:
    """The paths that follow one member."""

    def __init__(self, stock: Stock, paths: Array, draws: Array, x: Array) -> None:
        self.paths = paths
        self.units = UNITS[stock.form]
        self._stock = stock
        self._dynamics = stock.start.dynamics
        self._state: Tree = take(stock.start.state, draws)
        self._x = x[paths][..., : x.shape[2] - (stock.stretch is None)]
        if isinstance(self._dynamics, TracedDynamics):
            self._dynamics = self._dynamics._replace(theta=self._dynamics.theta[draws], x=self._x)
            self._state = self._state._replace(row=np.arange(len(paths)))

    def law(self, step: int) -> Law:
        return spread(self._dynamics.predict(self._state, step), len(self.paths))

    def update(self, step: int, values: Array, signal: Array, rng: np.random.Generator) -> None:
        if self._stock.stretch is not None:
            self._x[:, step, -1] = self._stock.stretch * signal[self.paths]
        self._state = self._dynamics.update(self._state, values[self.paths], step, rng)


class Runner:
    """One series' paths. `picks` (paths,) are their places in the launch's stocks.

    Its methods take and give values as the series was given, before any bounds.
    """

    def __init__(self, launch: Launch, picks: Array, rng: np.random.Generator) -> None:
        self._launch = launch
        self._picks = picks
        self._rng = rng
        count = len(picks)
        steps = len(launch.rows)
        users = predictors.future(launch.past, None, pd.RangeIndex(steps), count, rng)
        self._x = np.dstack([users, np.zeros((count, steps))])
        self._parts = []
        first = 0
        for stock in launch.stocks:
            paths = np.flatnonzero((picks >= first) & (picks < first + stock.size))
            if len(paths):
                self._parts.append(_Part(stock, paths, picks[paths] - first, self._x))
            first += stock.size
        self._modelled = np.empty((count, steps))
        self._levels = np.full((count, steps + 1), launch.last)
        self._step = -1
        self._laws: list[Law] = []

    def begin(self, signal: Array) -> None:
        """Start the next period, given what the other series say of it on each path."""
        if self._step >= 0:
            self._x[:, self._step, -1] = signal
            for part in self._parts:
                part.update(self._step, self._modelled[:, self._step], signal, self._rng)
        self._step += 1
        self._laws = [part.law(self._step) for part in self._parts]

    @property
    def _before(self) -> Array:
        return self._levels[:, self._step]

    def _gathered(self, parts: Sequence[Array]) -> Array:
        result = np.empty(len(self._picks))
        for part, own in zip(self._parts, parts, strict=True):
            result[part.paths] = own
        return result

    def _in_forms(self, value: float) -> list[Array]:
        before = [self._before[part.paths] for part in self._parts]
        pairs = zip(self._parts, before, strict=True)
        return [part.units.between(np.full(len(own), value), own) for part, own in pairs]

    def cdf(self, value: float) -> Array:
        """Return each path's probability of a value this low."""
        pairs = zip(self._laws, self._in_forms(value), strict=True)
        return self._gathered([law.cdf(x) for law, x in pairs])

    def logpdf(self, value: float) -> Array:
        """Return each path's log density of a value."""
        parts = []
        for part, law, x in zip(self._parts, self._laws, self._in_forms(value), strict=True):
            with np.errstate(all="ignore"):
                slope = np.log(part.units.slope(np.float64(value), 1.0))
                parts.append(np.where(np.isfinite(x), log_density(law, x) + slope, -np.inf))
        return self._gathered(parts)

    def draw(self, probabilities: Array) -> None:
        """Give each path the quantile of its own distribution."""
        pairs = zip(self._parts, self._laws, strict=True)
        self._settle([law.ppf(probabilities[part.paths]) for part, law in pairs])

    def fix(self, value: float) -> None:
        """Give every path a value. One that cannot reach it goes on from its centre."""
        pairs = zip(self._laws, self._in_forms(value), strict=True)
        self._settle([np.where(np.isfinite(x), x, law.bulk()[0]) for law, x in pairs])
        self._levels[:, self._step + 1] = value

    def _settle(self, values: Sequence[Array]) -> None:
        pairs = zip(self._parts, values, strict=True)
        levels = [part.units.level(own, self._before[part.paths]) for part, own in pairs]
        self._modelled[:, self._step] = self._gathered(values)
        self._levels[:, self._step + 1] = self._gathered(levels)

    @property
    def latest(self) -> Array:
        """The period's values in the main form, which is how other series see them."""
        now, before = self._within(self._levels[:, [self._step + 1, self._step]]).T
        return transforms.UNITS[self._launch.main_form].between(now, before)

    def _within(self, values: Array) -> Array:
        return np.clip(values, *(self._launch.bounds or (-np.inf, np.inf)))

    @property
    def paths(self) -> Array:
        """The paths (paths, steps), within any bounds."""
        return self._within(self._levels[:, 1:])

    def driven(self, horizon: int) -> Driven:
        """Return what the series' own forecast needs of these paths."""
        stocks = self._launch.stocks
        return Driven(self._picks, self._modelled[:, :horizon], self._x[:, :horizon], stocks)
