"""Which models a sample calls for, in which forms, and their shares of the pool."""

import functools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Tree, Values
from bayesmacro.core.model import AnySeriesModel
from bayesmacro.data import calendar, marks, transforms
from bayesmacro.data.series import is_seasonal, require_variation, robust_scale
from bayesmacro.data.transforms import UNITS
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.conversion import Basis, Conversion
from bayesmacro.forecasting.dynamics import Dynamics, Rerun
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.transformed import Bent, Clip, Move, transformed
from bayesmacro.laws import Law
from bayesmacro.models import ARGARCH, ARMA, AdaptiveAR
from bayesmacro.models.garch import is_long_enough
from bayesmacro.priors import Prior

# Only this many periods of a spell count, since a long rest does not make its end unlikely.
_RECENT = 8
# At rest, a move is as large as their median, and at least this share of a free move, so that a peg
# keeps a density.
_LEAST = 0.01
Bounds = tuple[float, float]
_NO_HISTORY = pd.Series(dtype=float)
MAIN = "AdaptiveAR"
OTHERS = "other_series"
# The hedge serves series that the main model reads badly. Its tails are fixed, so that a calm
# sample cannot rule out a disaster. The manual has the evidence.
_HEDGE_SHARE = 0.15
_WALK = "random walk"
# At a floor or on a peg, only the random walk remembers how far the series can move. It is held
# at rest until it is let go, so it describes the rest too.
_HELD_WALK = "random walk after a rest"
_RESTING_SHARE = 0.7
_HEDGE_LAGS = 2
_HEDGE_PARTICLES = 512
_FEWEST_PATHS = 128
_HEDGE_TAILS = {"nu": 3.0}
# A hedge cannot ignore a signal that leaves less than this share of the absolute errors.
_STRONG = 0.8
# Monthly levels get a year of lags, once there are this many months to learn them from.
_MONTHS_FOR_A_YEAR = 120


def default_models(y: Values) -> dict[str, AnySeriesModel]:
    """Build the members of the default pool.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or returns.

    Returns
    -------
    dict
        A Gaussian ARMA(1,1), and AR(2)-GARCH models with t and with convoluted NAL errors.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> list(bm.default_models(y))
    ['ARMA', 'GARCH-t', 'GARCH-cNAL']
    """
    arma = ARMA(y, (1, 1))
    with muted():
        return {
            "ARMA": arma,
            "GARCH-t": ARGARCH(y, 2, "t"),
            "GARCH-cNAL": ARGARCH(y, 2, "convoluted-nal"),
        }


class _State(NamedTuple):
    """The walk's state, the step at which each path is let go, and the shadow rate's lead."""

    walk: Tree
    release: Array
    lead: Array


class _Held(NamedTuple):
    """A walk's changes, held to a scale of `resting` until each path's release."""

    walk: Dynamics
    resting: float

    def predict(self, state: _State, step: int) -> Law:
        free = self.walk.predict(state.walk, step)
        centre, scale = free.bulk()
        is_held = step < state.release
        stretch = np.where(is_held, np.clip(self.resting / scale, _LEAST, 1), 1.0)
        return free.rescaled(np.where(is_held, -stretch * centre, state.lead), stretch)

    def update(self, state: _State, value: Array, step: int, rng: np.random.Generator) -> _State:
        drawn = self.walk.predict(state.walk, step).sample(seed=rng)
        is_held = step < state.release
        shadow = np.where(is_held, drawn, value - state.lead)
        lead = np.where(is_held, state.lead + shadow - value, 0.0)
        return _State(self.walk.update(state.walk, shadow, step, rng), state.release, lead)


def held(walk: Prediction, train: pd.Series, form: str, rng: np.random.Generator) -> Prediction:
    """Turn a random walk's forecast of changes in a form into that of a rate at rest.

    By Laplace's rule of succession, a spell of s periods ends within the next h with probability
    h / (s + 1 + h). Meanwhile a shadow rate walks on, and the rate joins it when it is let go.
    """
    start = walk.given
    assert isinstance(start, Rerun)
    spell = min(transforms.spell(train), _RECENT)
    if not spell:
        return walk
    moves = transforms.UNITS[form].of(train.dropna()).abs()
    resting = float(moves.tail(spell).median())
    # The waiting time's quantiles, evenly spread over the paths.
    count = len(walk.paths)
    chances = (rng.permutation(count) + 0.5) / count
    state = _State(start.state, np.floor((spell + 1) * chances / (1 - chances)), np.zeros(count))
    return simulation.simulate(_Held(start.dynamics, resting), state, start.horizon, rng)


def checked_bounds(bounds: object, y: pd.Series) -> Bounds | None:
    """Return bounds as two numbers, after checking that the data keep to them."""
    if bounds is None:
        return None
    if np.shape(np.asarray(bounds, object)) != (2,):
        raise InputError("bounds is a pair, such as (0, 100), or (0, None) for a floor alone.")
    lower, upper = (
        free if end is None or end == free else checks.number("A bound", end)
        for end, free in zip(np.asarray(bounds, object), (-np.inf, np.inf), strict=True)
    )
    if not lower < upper:
        raise InputError(f"bounds is ({lower:g}, {upper:g}). Give the lower bound first.")
    if len(outside := y.index[(y < lower) | (y > upper)]):
        raise InputError(
            f"y is outside its bounds at {checks.listing(outside)}. Give them in the units of y."
        )
    return lower, upper


def modelled(y: pd.Series, form: str, before: pd.Series | None = None) -> pd.Series:
    """Return a series in a form, on its own dates. Changes start from `before`, if given."""
    units = UNITS[form]
    kept = np.where(y > 0, y, np.nan) if units.relative else y.to_numpy()
    bases = kept if before is None else before.to_numpy()
    values = units.between(kept, np.append(np.nan, bases[:-1]))
    result = pd.Series(np.where(values == -np.inf, np.nan, values), y.index, name=y.name)
    marks.mark(result, units)
    return result


def persistent_priors(train: pd.Series) -> dict[str, Prior]:
    """Return the priors under which `AdaptiveAR` describes a slow series as it is."""
    changes = train.diff().dropna().to_numpy()
    return {
        "ar_pacf1": Prior("Normal", mu=0.95, sigma=0.1),
        "ar_pacf2": Prior("Normal", mu=-0.1, sigma=0.3),
        "scale": Prior("LogNormal", mu=np.log(robust_scale(changes)), sigma=0.6),
        "outlier_cap": Prior("LogNormal", mu=np.log(10), sigma=0.7),
        "rebound": Prior("Normal", mu=0, sigma=0.3),
    }


def _as_level(prediction: Prediction, form: str, last: float) -> Prediction:
    """Restate the forecast of a form as that of the series itself, whose last value is `last`."""
    if form == "none":
        return prediction
    units = UNITS[form]
    if form == "log level":
        return transformed(prediction._replace(cumulative=None), Move(units, trimmed=True))
    # No record keeps a forecast from a level that is missing, or has no log.
    usable = last > 0 if units.relative else np.isfinite(last)
    steps = pd.RangeIndex(prediction.paths.shape[1])
    basis = Basis(steps, prediction, _NO_HISTORY, units, np.array([last if usable else 1.0]), True)
    return Conversion(basis, LEVEL, trimmed=True).prediction()


def within(prediction: Prediction, bounds: Bounds | None) -> Prediction:
    """Keep a prediction within any bounds."""
    return prediction if bounds is None else transformed(prediction, Clip(*bounds))


class Choice(NamedTuple):
    """What a training sample calls for.

    `slow` says that the series wanders. `informed` says that other series have something to say
    about it. With `walk`, a random walk with drift is a second hedge. `bounds` are those that the
    sample has kept to. With `bent`, each form is followed only up to its knee. A rate is `resting`
    at a floor or on a peg.
    """

    forms: tuple[str, ...]
    slow: bool
    lags: int
    seasonal: bool | int
    informed: bool
    hedge: str | None
    walk: bool = False
    bounds: tuple[float, float] | None = None
    bent: bool = False
    resting: bool = False
    #: Format 2 added noise of this size where a series stayed put, and its draws go with that.
    resolution: float = 0.0

    @property
    def is_linear(self) -> bool:
        """Whether the series is a level whose changes a linear system can describe."""
        return self.forms[0] in ("diff", "log") and not (self.bent or self.resting or self.seasonal)

    @property
    def as_given(self) -> bool:
        """Whether the models take the series as growth rates or changes."""
        return self.forms == transforms.AS_GIVEN and not self.slow

    def restated(self, prediction: Prediction, form: str, train: pd.Series) -> Prediction:
        """Restate the forecast of a form as that of the series itself, after its sample."""
        level = _as_level(prediction, form, train.iloc[-1])
        bend = self.bend(form, train)
        return level if bend is None else transformed(level, bend)

    def bend(self, form: str, train: pd.Series) -> Bent | None:
        """Return the map that stops a form at its knee, if it has one."""
        knee = transforms.knee(train, form) if self.bent else None
        return None if knee is None else Bent(knee, above=form == "log")

    def series(self, y: pd.Series, form: str) -> pd.Series:
        """Return what a member in this form is fitted to."""
        if not self.resolution:
            return y if self.as_given else modelled(y, form)
        still = (y if self.as_given else y.diff()) == 0
        noisy = y + still * self.resolution * np.random.default_rng(0).uniform(-0.5, 0.5, len(y))
        marks.inherit(noisy, y)
        return noisy if self.as_given else modelled(noisy, form, y)


class Member(NamedTuple):
    """A model, the form of the series that it describes, and its share of the pool.

    One that `is_held` stays at rest until `held` lets it go.
    """

    model: AnySeriesModel
    form: str
    weight: float
    is_hedge: bool = False
    is_held: bool = False

    @property
    def identity(self) -> Hashable:
        """What two pools' members of one series have in common if they are the same model."""
        return self.form, repr(self.model), tuple(self.model.param_names)

    def adjusted(self, made: Prediction, train: pd.Series, rng: np.random.Generator) -> Prediction:
        """Return its forecast after a sample, given its model's."""
        return held(made, train, self.form, rng) if self.is_held else made

    def paths(self, of_pool: int) -> int:
        """Return how many paths it must run, since its noise counts only by its share."""
        return max(int(self.weight * of_pool) + 2, _FEWEST_PATHS)

    def particles(self, usual: int) -> int:
        """Return how many its posterior needs. A hedge's noise counts only by its small share."""
        return min(usual, _HEDGE_PARTICLES) if self.is_hedge else usual


def choose(
    train: pd.Series, kinds: tuple[str, ...], seasonal: bool | int | None, signals: Array
) -> Choice:
    """Decide from a sample, its forms, and what other series said of each next value."""
    slow = bool({"diff", "log"} & set(kinds)) or transforms.wanders(train)
    monthly = slow and calendar.infer(train.index).per_year == 12
    lags = 12 if monthly and train.count() >= _MONTHS_FOR_A_YEAR else 4
    choice = Choice(kinds, slow, lags, False, bool(np.ptp(signals) > 0), None)
    resting = slow and transforms.is_resting(train)
    choice = choice._replace(bounds=transforms.bounds_of(train, slow), resting=resting)
    main = choice.series(train, kinds[0])
    if kinds[0] != "none":
        require_variation(main, 2, f"y {transforms.WORDS[kinds[0]]}")
    if seasonal is None:
        seasonal = is_seasonal(main)
    if seasonal:
        differenced = tuple(form for form in kinds if form != "none")
        choice = choice._replace(forms=differenced or kinds, seasonal=seasonal, lags=4)
    if seasonal or (choice.informed and not resting and _is_strong(signals, main)):
        return choice._replace(hedge="AdaptiveAR-t")
    # A short series, or one with many gaps, has too few values in a row for GARCH.
    if not is_long_enough(main, _HEDGE_LAGS):
        return choice
    # The other members carry a few months' momentum through a year, which often fails.
    walk = kinds[0] in ("diff", "log") and (monthly or resting)
    return choice._replace(hedge="GARCH-t", walk=walk)


def _is_strong(signals: Array, series: pd.Series) -> bool:
    errors = series[1:] - series.median()
    return bool((errors - signals[:-1]).abs().mean() < _STRONG * errors.abs().mean())


def build(
    choice: Choice, y: pd.Series, train: pd.Series, predictors: dict[str, pd.DataFrame]
) -> dict[str, Member]:
    """Build the members by name, given each form's predictors. Priors see only `train`."""
    fixed = {f"scale_{OTHERS}": 0.0} if choice.informed else {}
    walk_share = choice.walk * (_RESTING_SHARE if choice.resting else _HEDGE_SHARE)
    rest = 1 - _HEDGE_SHARE * (choice.hedge is not None) - walk_share
    share = rest / len(choice.forms)
    members = {}
    hedges: dict[str, AnySeriesModel] = {}
    for form in choice.forms:
        series = choice.series(y, form)
        table = predictors[form]
        priors = persistent_priors(train) if form == "none" and choice.slow else {}
        if choice.informed:
            priors[f"mean_{OTHERS}"] = Prior("Normal", mu=0.8, sigma=0.4)
        adaptive = functools.partial(
            AdaptiveAR,
            series,
            predictors=table if table.shape[1] else None,
            seasonal=choice.seasonal,
            priors=priors,
        )
        if form != choice.forms[0]:
            with muted():
                model = adaptive(4 if form == "none" else choice.lags, fixed=fixed)
            members[f"{MAIN} ({form})"] = Member(model, form, share)
            continue
        members[MAIN] = Member(adaptive(choice.lags, fixed=fixed), form, share)
        with muted():
            if choice.hedge == "GARCH-t":
                hedges[choice.hedge] = ARGARCH(series, _HEDGE_LAGS, "t", fixed=_HEDGE_TAILS)
            elif choice.hedge is not None:
                hedges[choice.hedge] = adaptive(_HEDGE_LAGS, "t", fixed=fixed | _HEDGE_TAILS)
            if choice.walk:
                hedges[_HELD_WALK if choice.resting else _WALK] = ARGARCH(
                    series, 0, "t", "constant", fixed=_HEDGE_TAILS
                )
    for name, hedge in hedges.items():
        weight = walk_share if name in (_WALK, _HELD_WALK) else _HEDGE_SHARE
        members[name] = Member(hedge, choice.forms[0], weight, True, name == _HELD_WALK)
    return members


def weights(members: dict[str, Member]) -> pd.Series:
    """Return each member's share of the pool."""
    return pd.Series({name: member.weight for name, member in members.items()}, name="weight")
