"""Density forecasts from groups of days with similar volatility (the thesis's paper III)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesmacro import checks
from bayesmacro.aliases import Seed, Values
from bayesmacro.data import calendar
from bayesmacro.data.marks import inherit
from bayesmacro.data.series import as_series, require_variation, warn_if_levels
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.laws.registry import LawLike, resolve
from bayesmacro.models.density.model import Density

_FEWEST = 50


class VolatilityGroups:
    """Split returns by local volatility, and fit a density to each group.

    A day's forecast is the law of the group that its volatility falls in, measured over the
    `window` days before it.

    Parameters
    ----------
    returns : Series or array_like, shape (n,)
        The training sample.
    groups : int or dict, default 3
        A number of equally large groups, or volatility ranges by name, such as
        ``{"low": (0, 0.0044), "high": (0.03, 1)}``. Days between the ranges are not fitted, and
        are forecast by the nearest group.
    family, fixed
        As in `Density`.
    method : {"mle", "moments", "posterior"}, default "mle"
        How each group is fitted.
    window : int, default 45
        Days in the moving standard deviation.
    gamma : float or None, default 1.6e7
        The HP smoothing of the centred moving deviation that splits the training sample, as in
        the paper. With None the split uses the same backward-looking measure as the forecasts.
    seed : int or None, default 0
        Seeds the fits.

    Attributes
    ----------
    volatility, membership : Series, shape (n,)
        The volatility that split the sample, and each day's group or NaN.
    bounds : DataFrame
        Each group's `lower` and `upper` volatility.
    fits : dict
        Each group's fit.

    References
    ----------
    Stockhammar, P. (2010). Some Contributions to Filtering, Modeling and Forecasting of
    Heteroscedastic Time Series. Doctoral thesis, Stockholm University.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> groups = bm.VolatilityGroups(y, 2, "normal", window=15)
    >>> print(groups.summary()["sigma"].round(2).to_dict())
    {'group 1': 0.49, 'group 2': 1.05}
    """

    def __init__(
        self,
        returns: Values,
        groups: int | Mapping[str, tuple[float, float]] = 3,
        family: LawLike = "nal",
        method: str = "mle",
        *,
        window: int = 45,
        gamma: float | None = 1.6e7,
        fixed: Mapping[str, float] | None = None,
        seed: Seed = 0,
    ) -> None:
        checks.choice("method", method, ("mle", "moments", "posterior"))
        self._returns = as_series(returns, "returns")
        self._window = checks.integer("window", window, 3, 100_000)
        require_variation(self._returns, self._window + _FEWEST, "returns")
        warn_if_levels(self._returns)
        seen = self._returns.dropna()
        local = self._known(seen).shift() if gamma is None else self._smoothed(seen, gamma)
        self.volatility = local.reindex(self._returns.index).rename("volatility")
        self.bounds = _bounds(groups, self.volatility)
        self.membership = self._group(self.volatility, nearest=False)
        self.fits = {}
        for name in self.bounds.index:
            sample = self._returns[self.membership == name].to_numpy()
            if len(sample) < _FEWEST:
                raise InputError(
                    f"The group {name!r} has {len(sample)} days and needs {_FEWEST}. Widen its "
                    "range, or use fewer groups."
                )
            with muted():
                model = Density(sample, family, fixed=fixed)
                fit = (
                    model.sample(seed=seed)
                    if method == "posterior"
                    else model.fit(method, seed=seed)
                )
            self.fits[name] = fit
            for note in fit.problems:
                warn(ConvergenceWarning(f"Group {name}: {note}"))

    def _known(self, returns: pd.Series) -> pd.Series:
        return returns.rolling(self._window).std()

    def _smoothed(self, returns: pd.Series, gamma: float) -> pd.Series:
        from statsmodels.tsa.filters.hp_filter import hpfilter

        if self._window % 2 == 0:
            raise InputError(f"A centred window must be odd. Use window={self._window + 1}.")
        moving = returns.rolling(self._window, center=True).std().dropna()
        return pd.Series(
            hpfilter(moving.to_numpy(), checks.number("gamma", gamma, 0))[1], moving.index
        )

    def _group(self, volatility: pd.Series, nearest: bool) -> pd.Series:
        lower, upper = self.bounds.to_numpy().T[:, :, None]
        distance = np.maximum(lower - volatility.to_numpy(), volatility.to_numpy() - upper)
        names = pd.Series(
            self.bounds.index[distance.argmin(axis=0)], volatility.index, name="group"
        )
        return names.where(distance.min(axis=0) <= (np.inf if nearest else 0))

    def summary(self) -> pd.DataFrame:
        """Tabulate each group's volatility range, number of days and parameters."""
        rows = {name: {"days": fit.model.nobs, **fit.params} for name, fit in self.fits.items()}
        return self.bounds.join(pd.DataFrame.from_dict(rows, orient="index"))

    def __repr__(self) -> str:
        notes = [f"Warning: {name}: {w}" for name, fit in self.fits.items() for w in fit.problems]
        return "\n".join([self.summary().to_string(float_format="{:.4g}".format), *notes])

    def _extended(self, later: Values | None) -> pd.Series:
        if later is None:
            return self._returns
        new = as_series(later, "later", regular=False)
        if not isinstance(later, pd.Series):
            new.index = calendar.following(self._returns.index, len(new))
        elif (
            type(new.index[0]) is not type(self._returns.index[0])
            or new.index[0] <= self._returns.index[-1]
        ):
            raise InputError("later must start after the training sample, with dates of its kind.")
        whole = pd.concat([self._returns, new])
        inherit(whole, self._returns)
        return whole

    def forecast(self, horizon: int = 1, later: Values | None = None) -> Forecast:
        """Forecast the days ahead, on the assumption that today's volatility lasts.

        Parameters
        ----------
        horizon : int, default 1
            How many days.
        later : Series or array_like, optional
            Returns since the training sample, which update the volatility but not the fits.

        Returns
        -------
        Forecast
        """
        history = self._extended(later)
        today = self._group(self._known(history.dropna())[-1:], nearest=True).item()
        of_group = self.fits[today].forecast(horizon)
        dates = calendar.following(history.index, horizon)
        return Forecast.of(dates, of_group.prediction, history)

    def evaluate(self, later: Values) -> pd.DataFrame:
        """Score one-day forecasts of returns that follow the training sample.

        Parameters
        ----------
        later : Series or array_like, shape (m,)
            The new returns. Each day's forecast uses only the days before it.

        Returns
        -------
        DataFrame, shape (m, 4)
            The `volatility` known beforehand, the `group`, the `pit` and the `log_score`.
        """
        history = self._extended(later)
        outcomes = history.iloc[len(self._returns) :]
        volatility = self._known(history.dropna()).shift().reindex(outcomes.index)
        table = pd.DataFrame(
            {"volatility": volatility, "group": self._group(volatility, nearest=True)}
        )
        table[["pit", "log_score"]] = np.nan
        for name, fit in self.fits.items():
            rows = (table["group"] == name).to_numpy()
            values = outcomes[rows].to_numpy()
            draws = pd.DataFrame(fit.thinned(200), columns=fit.params.index).to_dict("records")
            laws = [resolve(fit.model.family)(**params) for params in draws]
            table.loc[rows, "pit"] = np.mean([law.cdf(values) for law in laws], axis=0)
            scores = logsumexp([law.logpdf(values) for law in laws], axis=0)
            table.loc[rows, "log_score"] = scores - np.log(len(laws))
        return table


def _bounds(groups: int | Mapping[str, tuple[float, float]], volatility: pd.Series) -> pd.DataFrame:
    if isinstance(groups, Mapping):
        table = pd.DataFrame.from_dict(dict(groups), orient="index", dtype=float)
        if table.shape[1] != 2 or not (np.diff(table.sort_values(0).to_numpy().ravel()) >= 0).all():
            raise InputError("Each group needs a (lower, upper) range, and they must not overlap.")
        return table.set_axis(["lower", "upper"], axis=1)
    count = checks.integer("groups", groups, 1, 100)
    edges = volatility.quantile(np.linspace(0, 1, count + 1)).to_numpy()
    names = ["low", "medium", "high"] if count == 3 else [f"group {n + 1}" for n in range(count)]
    return pd.DataFrame({"lower": edges[:-1], "upper": edges[1:]}, names)
