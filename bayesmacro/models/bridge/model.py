"""The bridge equation, as a model."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Seed, Values
from bayesmacro.core.model import Model
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit, Future
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import (
    Arguments,
    Contract,
    Dataset,
    Estimation,
    Estimator,
    Observations,
    Usage,
    like,
)
from bayesmacro.core.specification.lags import lag_names
from bayesmacro.core.specification.space import Space
from bayesmacro.data import calendar
from bayesmacro.data import indicators as inputs
from bayesmacro.data.indicators import FEWEST, Indicator
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import GivenStart
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.models.bridge.equation import (
    LAGS,
    PRIOR_NU,
    BridgeLikelihood,
    Equation,
    grid_of,
    usable,
)
from bayesmacro.models.bridge.panel import Panel
from bayesmacro.parameters import Parameter, positive
from bayesmacro.priors import Prior, PriorLike

# A regressor this many typical deviations out is far beyond what the equation was fitted to.
_UNHEARD_OF = 12.0


class BridgeAnalysis(Fit):
    """The nowcast of a classical fit or a posterior."""

    def forecast(
        self, horizon: int = 1, *, paths: int = 4000, seed: Seed = 0, **future: Future
    ) -> Forecast:
        """Nowcast the periods that the indicators reach into, from this equation alone.

        Parameters
        ----------
        horizon : int, default 1
            How many periods. `nowcast` goes on beyond the indicators.
        paths : int, default 4000
            How many paths to simulate.
        seed : int or None, default 0
            Seeds the paths.
        **future
            None is accepted. Give new values of the indicators to the model.

        Returns
        -------
        Forecast
            In the units of the data. Its scale is that of the errors which this stage of the
            period has lately had. A posterior's includes parameter uncertainty.
        """
        horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
        paths = checks.integer("paths", paths, 2, limits.DRAWS)
        if future:
            raise InputError(f"This forecast takes no {next(iter(future))}=. Leave it out.")
        slopes = self.theta[:, :-1]
        covariance = np.cov(slopes, rowvar=False, ddof=0)
        laws = vars(self.model)["equation"].laws(slopes.mean(axis=0), covariance)
        if horizon > len(laws):
            raise InputError(
                f"This model reads its indicators for {len(laws)} period(s). For later ones, call "
                f"bm.nowcast(y, indicators, {horizon})."
            )
        rng = checks.generator(seed)
        prediction = simulation.simulate(GivenStart(laws), np.zeros(paths), horizon, rng)
        y = self.contract.observed
        return Forecast.of(calendar.following(y.index, horizon), prediction, y)


class BridgeFit(BridgeAnalysis, ClassicalFit):
    """A bridge equation, fitted by maximum likelihood."""


class BridgePosterior(BridgeAnalysis, PosteriorFit):
    """The posterior of a bridge equation."""

    def update(self, *values: Any, **others: Any) -> NoReturn:
        """Refuse, since new data change every regressor."""
        raise InputError(
            "New data change a bridge equation's regressors. Build and sample it anew."
        )


class Bridge(Model[BridgeFit, BridgePosterior]):
    r"""A regression of a series on indicators that come out sooner, and more often.

    .. math::

        y_t = m_t + \sum_{i=1}^2 \phi_i \ell_{t-i} + \sum_j \beta_j x_{jt} + \sigma s_t e_t

    m is a moving mean of the past y, and the lags are its standardised distances from that. Each
    x is an indicator's standardised change over the period, whose unpublished months come from a
    vector autoregression. e is t(5), and s grows with a period's age and with how extreme its
    indicators were. The t(2) priors let a few coefficients be large. `nowcast` is built on it.

    Parameters
    ----------
    y : Series, shape (n,)
        Quarterly, annual or monthly growth rates or changes.
    indicators : DataFrame, or dict or list of Series
        As in `nowcast`.
    horizon : int, default 1
        How many periods after `y` the indicators are read for.
    transform : {"auto", "none", "diff", "log"} or dict, default "auto"
        For all the indicators, or for some by name.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    Attributes
    ----------
    transforms : Series
        How each indicator was transformed. "+ level" says that its level is a regressor too.
    regressors : DataFrame, shape (n + steps, k)
        The lags and the x, to the last period that is nowcast.

    References
    ----------
    Baffigi, A., Golinelli, R. and Parigi, G. (2004). Bridge models to forecast the euro area GDP.
    International Journal of Forecasting 20(3), 447-460.

    Mariano, R. S. and Murasawa, Y. (2003). A new coincident index of business cycles based on
    monthly and quarterly series. Journal of Applied Econometrics 18(4), 427-443.

    Examples
    --------
    >>> data = bm.datasets.us_indicators("2016-06-29")
    >>> model = bm.Bridge(bm.growth(data["GDPC1"].dropna(), 100), data[["INDPRO", "PAYEMS"]])
    >>> model.param_names
    ['ar1', 'ar2', 'beta_INDPRO', 'beta_PAYEMS', 'sigma']
    """

    classical_fit = BridgeFit
    posterior_fit = BridgePosterior
    usage = Usage("bridge", companions={"indicators": {}})

    def __init__(
        self,
        y: Values,
        indicators: Values | Mapping[Hashable, Values],
        horizon: int = 1,
        *,
        transform: str | Mapping[Hashable, str] = "auto",
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
        target = Observations.of(y, None, FEWEST).y
        target = like(known := target.loc[: target.last_valid_index()], known)
        given = inputs.named(indicators)
        self.equation, forms = build(target, given, horizon, transform)
        self.transforms = pd.Series(forms, name="transform")
        names = [*lag_names("ar", LAGS), *(f"beta_{n}" for n, _ in self.equation.panel.columns)]
        if len(set(names)) < len(names):
            raise InputError("An indicator is named like another's level, NAME_level. Rename it.")
        self._slopes = tuple(names)
        self._warn_of_extremes(len(target))

        equation = self.equation
        past = slice(len(target))
        arrays = {
            "y": equation.y,
            "x": equation.x[past],
            "trend": equation.trend[past],
            "log_spread": np.log(equation.spread),
        }
        table = pd.concat({name: given[name] for name in forms}, axis=1, sort=True)
        covariances = ("robust", "opg", "hessian", "sandwich")
        contract = Contract(
            Arguments(
                {"y": target, "indicators": table}, {"horizon": horizon}, {"transform": forms}
            ),
            Dataset(
                arrays=arrays,
                labels=target.index,
                observed=target,
                present=functools.partial(like, target),
            ),
            Space(self._declared(), [], fixed, priors),
            BridgeLikelihood(self._slopes),
            estimation=Estimation(
                estimators={"mle": Estimator(None, covariances)},
                guess=self._guess,
                starts=1,
                sampler="nuts",
            ),
        )
        super().__init__(contract)

    @property
    def y(self) -> pd.Series:
        """The data as the model reads them: in date order, with NaN for skipped periods."""
        return self.contract.observed.copy()

    @property
    def regressors(self) -> pd.DataFrame:
        """The regressors, under their coefficients' names."""
        labels = self.contract.labels
        dates = labels.append(calendar.following(labels, self.equation.panel.grid.steps))
        return pd.DataFrame(self.equation.x, dates, list(self._slopes), copy=True)

    def rebuild(self, **changes: Any) -> "Bridge":
        """Build the model again with some arguments changed, and the same transformations.

        Parameters
        ----------
        **changes
            Arguments of the constructor, such as `y` or `fixed`.

        Returns
        -------
        Bridge
        """
        kept = {} if "indicators" in changes else self.contract.arguments.inferred
        return super().rebuild(**{**kept, **changes})

    def fit(
        self,
        method: str | None = None,
        *,
        covariance: str | None = None,
        starts: int | None = None,
        seed: Seed = 0,
    ) -> BridgeFit:
        """Estimate the parameters by maximum likelihood, with the arguments of any model's `fit`.

        Returns
        -------
        ClassicalFit
        """
        if 1.25 * (free := self.contract.space.free.sum()) >= self.nobs:
            raise InputError(
                f"{self.nobs} periods are too few for a classical fit of {free} parameters. Use "
                "fewer indicators, or the posterior, whose priors shrink them."
            )
        return super().fit(method, covariance=covariance, starts=starts, seed=seed)

    def _declared(self) -> list[Parameter]:
        unit = self.equation.unit
        slopes = [
            Parameter(
                name, Prior("StudentT", nu=PRIOR_NU, mu=0, sigma=size), loc=0.0, scale=unit / 5
            )
            for name, size in zip(self._slopes, self.equation.prior_scales, strict=True)
        ]
        return [*slopes, positive("sigma", unit / 2, 1.5)]

    def _guess(self) -> dict[str, float]:
        quick = self.equation.posterior
        return {**dict(zip(self._slopes, quick.mean, strict=True)), "sigma": quick.sigma}

    def _warn_of_extremes(self, known: int) -> None:
        sizes = np.abs(self.equation.x[:, LAGS:])
        far = sizes[known:].max(axis=0) > np.maximum(_UNHEARD_OF, 2 * sizes[:known].max(axis=0))
        names = [
            owner for (_, owner), out in zip(self.equation.panel.columns, far, strict=True) if out
        ]
        if names:
            warn(
                DataWarning(
                    f"The latest values of {checks.listing(dict.fromkeys(names))} are far outside "
                    "their history, so the nowcast extrapolates. Check them, and their units."
                )
            )


def build(
    y: pd.Series,
    given: Mapping[str, pd.Series],
    horizon: int,
    transform: str | Mapping[Hashable, str],
    reach: int = 1,
) -> tuple[Equation, dict[str, str]]:
    """Return the equation for checked data, and the transformation of each indicator in it.

    It nowcasts as many periods as the indicators reach into, from `reach` up to `horizon`.
    """
    asked = {str(k): x for k, x in transform.items()} if isinstance(transform, Mapping) else {}
    for name in asked:
        checks.choice("indicator in transform", name, given)
    if short := [name for name, column in given.items() if len(column) < FEWEST]:
        note = f"{checks.listing(short, 20)} is left out: it has fewer than {FEWEST} values."
        if len(short) == len(given):
            raise InputError(f"No indicator can be used. {note} Pass others.")
        warn(DataWarning(note))
    dated = {name: Indicator.of(column) for name, column in given.items() if name not in short}
    grid = grid_of(y, dated, reach, horizon)
    end = grid.starts(1)[-1] + 1
    if late := [
        name for name, indicator in dated.items() if indicator.ends[-1] > end + grid.months
    ]:
        warn(
            DataWarning(
                f"{checks.listing(late)} run well past the last period that is nowcast, and those "
                "values are not used. Bring y up to date, or raise horizon."
            )
        )
    kept = usable(grid, y, dated)
    default = transform if isinstance(transform, str) else "auto"
    forms = {
        name: inputs.treatment(_before(given[name], end), asked.get(name, default)) for name in kept
    }
    return Equation(y, Panel(grid, kept, forms)), forms


def _before(series: pd.Series, month: int) -> pd.Series:
    return series[calendar.ordinals(series.index, "M") < month]
