"""The threshold ARMA model."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Values
from bayesmacro.core.model import SeriesModel
from bayesmacro.core.specification.contract import (
    TAIL_PARAMETERS,
    Contract,
    Estimation,
    Estimator,
    Findings,
    Observations,
    Origin,
    Predictor,
    Solution,
    Usage,
    one_by_one,
)
from bayesmacro.core.specification.space import Space
from bayesmacro.data import calendar
from bayesmacro.data.marks import inherit
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import align, require_variation, span, warn_if_seasonal
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.models.threshold import specification
from bayesmacro.models.threshold.classical import ThresholdFit
from bayesmacro.models.threshold.estimation import BRIEF, ThresholdSearch
from bayesmacro.models.threshold.results import ThresholdPosterior
from bayesmacro.models.threshold.specification import (
    FEWEST,
    SUFFIXES,
    ThresholdLikelihood,
    has_threshold,
)
from bayesmacro.priors import PriorLike


def matched(y: pd.Series, switch: Values, delay: int) -> tuple[pd.Series, pd.DataFrame]:
    """Return `y` where its lagged switch is known, and the switch at lags 0 to `delay` there."""
    lags = pd.DataFrame({lag: align(switch, y, "switch", lag) for lag in range(delay + 1)})
    lags = lags.loc[lags[delay].first_valid_index() : lags[delay].last_valid_index()]
    if len(unknown := lags.index[lags[delay].isna()]):
        raise InputError(
            f"switch is missing {delay} period(s) before {checks.listing(unknown)}, "
            "so the regime there is unknown. Fill it in, or use a sample without the gap."
        )
    lost = y.dropna().index.difference(lags.index)
    if len(lost):
        warn(
            DataWarning(
                f"y has no lagged switch value at {checks.listing(lost)}, so the sample is "
                f"{span(lags.index)}. Pass a longer switch, or start y later."
            )
        )
    return y.loc[lags.index], lags


def unlagged(lags: pd.DataFrame) -> Array:
    """Return the switch from `delay` periods before the sample to its end."""
    return np.concatenate([lags.iloc[:, -1], lags.iloc[-1, -2::-1]])


class ThresholdARMA(SeriesModel[ThresholdFit, ThresholdPosterior]):
    r"""An ARMA(1,1) whose coefficients switch with the last shock's sign and with inflation.

    .. math:: y_t - \mu = \phi_r (y_{t-1} - \mu) + \theta_r e_{t-1} + e_t

    The regime r is positive when the last shock is at least zero, and high when the switch
    variable, `delay` periods earlier, is at least the threshold. The parameters are `mu` and
    `sigma` in the units of `y`, `threshold` in those of `switch`, and `ar_high_pos`,
    `ar_high_neg`, `ar_low_pos`, `ar_low_neg` and the same for `ma`.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates. NaN is a missing value.
    switch : Series or array_like
        The threshold variable, not lagged, matched to `y` by date. It should start `delay`
        periods before `y`.
    delay : int, default 1
        The lag of `switch`.
    initial : {"stationary", "zero"}, default "stationary"
        The state before the sample: unknown, as in the exact ARMA likelihood, or known to be 0.
    regimes : {"both", "sign", "threshold", "linear"}, default "both"
        What the coefficients depend on. The nested models have `ar_pos` and `ar_neg`, `ar_high`
        and `ar_low`, or `ar1`, and the same for `ma`.
    trim : float, default 0.15
        The share of `switch` at each end where the threshold cannot lie.
    errors : str or subclass of Law, default "normal"
        As in `ARMA`. With any but the normal, an outlier is kept out of the state.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    References
    ----------
    Kichian, M. and Luger, R. On inflation and the persistence of shocks to output. Bank of
    Canada; presented at LACEA 2007.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> inflation = bm.growth(bm.datasets.us_macro()["cpi"], scale=400)
    >>> model = bm.ThresholdARMA(y[1:], inflation, regimes="threshold")
    >>> model.param_names
    ['mu', 'sigma', 'threshold', 'ar_high', 'ar_low', 'ma_high', 'ma_low']
    """

    classical_fit = ThresholdFit
    posterior_fit = ThresholdPosterior
    usage = Usage("threshold", companions={"switch": {}})

    def __init__(
        self,
        y: Values,
        switch: Values,
        delay: int = 1,
        initial: str = "stationary",
        *,
        regimes: str = "both",
        trim: float = 0.15,
        errors: LawLike = "normal",
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.delay = checks.integer("delay", delay, 1, limits.ORDER)
        self.initial = checks.choice("initial", initial, ("stationary", "zero"))
        self.regimes = checks.choice("regimes", regimes, SUFFIXES)
        trim = checks.number("trim", trim, 0, 0.5)
        given = Observations.of(y, omit, 3 * FEWEST)
        warn_if_seasonal(given.y)
        kept, lags = matched(given.y, switch, self.delay)
        require_variation(kept, 3 * FEWEST, "y, over the dates of switch,")
        seen = Observations(given.whole.loc[kept.index], kept, given.omit)
        for series in (seen.whole, seen.y):
            inherit(series, given.y)
        lagged = lags[self.delay].to_numpy()
        levels = lagged[kept.notna()]
        self.candidates = (
            specification.candidates(levels, trim) if has_threshold(regimes) else np.zeros(1)
        )
        parameters = specification.declare(regimes, kept, levels, trim)
        innovations = Innovations.of(errors, [parameter.name for parameter in parameters])
        self.errors = identifier(innovations.law)
        shape = None if self.errors == "normal" else innovations
        space = Space([*parameters, *innovations.parameters()], (), fixed, priors)
        if "threshold" in space.fixed:
            _require_two_regimes(levels, space.fixed["threshold"])
        # Values after the last date of y are left out, so that a forecast cannot see them.
        dates = calendar.preceding(kept.index, self.delay).append(kept.index)
        known = pd.Series(unlagged(lags), dates, name=getattr(switch, "name", None))
        bound = f"is on its bound, {specification.BOUND} in absolute value"
        edges = {name: f"{name} {bound}" for name in specification.slots(regimes)}
        settings = {"delay": self.delay, "initial": initial, "regimes": regimes, "trim": trim}
        settings |= {"errors": self.errors} if shape else {}
        is_smooth = regimes == "linear" or (regimes == "threshold" and "threshold" in space.fixed)
        contract = Contract(
            seen.arguments(settings, switch=known),
            seen.dataset(switch=lagged, stationary=np.array(float(initial == "stationary"))),
            space=space,
            likelihood=ThresholdLikelihood(regimes, shape),
            predictor=Predictor(one_by_one(self._predict), ("switch",)),
            estimation=Estimation(
                estimators={"mle": Estimator(self._search, ("bootstrap",))},
                starts=2048,
                resampling_starts=BRIEF,
                smooth=is_smooth and not innovations.law.discontinuous,
                particles=4000,
            ),
            findings=Findings(
                derived=self._derived,
                in_graph=True,
                of_outliers=(*TAIL_PARAMETERS, *["sigma"] * bool(shape)),
                edges=edges | {"threshold": "the threshold is at the end of its trimmed range"},
                null_source=functools.partial(specification.null_source, self),
            ),
        )
        super().__init__(contract)

    def _search(self, starts: int, rng: np.random.Generator) -> Solution:
        return ThresholdSearch(self).maximize(starts, int(rng.integers(2**63)))

    def _derived(self, params: Batch) -> dict[str, Array]:
        return {
            f"persistence{suffix.removesuffix('1')}": (1 + params[f"ma{suffix}"])
            / (1 - params[f"ar{suffix}"])
            for suffix in SUFFIXES[self.regimes]
        }

    def _predict(self, origin: Origin, rng: np.random.Generator) -> Prediction:
        switch = np.zeros((origin.paths, len(origin.dates)))
        if has_threshold(self.regimes):
            history = self.contract.inputs["switch"].iloc[: self.delay + origin.known]
            switch = specification.future_switch(history, self.delay, origin, rng)
        return specification.predict(switch, origin, rng)


def _require_two_regimes(switch: Array, threshold: float) -> None:
    high = int((switch >= threshold).sum())
    if min(high, len(switch) - high) < FEWEST:
        raise InputError(
            f"That threshold leaves a regime with too few observations: {high} high and "
            f"{len(switch) - high} low, where each needs {FEWEST}. Move it towards "
            f"{np.median(switch):.3g}."
        )
