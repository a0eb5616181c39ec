"""The ARMA model."""

from collections.abc import Mapping
from typing import Self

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
from bayesmacro.core.specification.lags import lag_names, persistence
from bayesmacro.core.specification.space import Space
from bayesmacro.data.omissions import Omit
from bayesmacro.data.regressors import as_regressors, regressors_ahead, require_independent
from bayesmacro.data.series import is_extreme, require_variation, warn_if_seasonal
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.models.arma import specification
from bayesmacro.models.arma.results import ARMAFit, ARMAPosterior, polynomials_of
from bayesmacro.models.arma.specification import ARMALikelihood
from bayesmacro.priors import PriorLike
from bayesmacro.runtime.progress import prefetch


class ARMA(SeriesModel[ARMAFit, ARMAPosterior]):
    r"""A stationary ARMA model, by default Gaussian with its exact likelihood.

    .. math::

        y_t = \mu + x_t'\beta + u_t, \qquad
        u_t = \sum_{i=1}^p \phi_i u_{t-i} + e_t + \sum_{j=1}^q \theta_j e_{t-j},
        \qquad e_t \sim N(0, \sigma^2)

    The parameters are `mu` and `sigma` in the units of `y`, then `ar1`..., `ma1`..., and one
    coefficient a regressor, named after its column.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates. NaN and skipped dates are missing values.
    order : (int, int)
        The AR and MA orders, p and q.
    exog : DataFrame, Series or array_like, shape (n, r), optional
        Regressors without a constant, matched to `y` by date. Rows that follow the last date
        of `y` are not kept; pass them to ``forecast(exog=...)``.
    errors : str or subclass of Law, default "normal"
        Any distribution that `Density` takes, such as "t", whose shape parameters come last.
        `sigma` is still its standard deviation. With any but the normal, an outlier is kept out of
        the state, so that it does not move later predictions.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    References
    ----------
    Campbell, J. Y. and Mankiw, N. G. (1987). Are output fluctuations transitory? Quarterly
    Journal of Economics 102(4), 857-880.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.ARMA(y, (1, 0)).fit()
    >>> print(fit.params.round(2).to_dict())
    {'mu': 0.78, 'sigma': 0.84, 'ar1': 0.31}
    """

    classical_fit = ARMAFit
    posterior_fit = ARMAPosterior
    usage = Usage("arma", defaults={"order": (1, 1)})

    def __init__(
        self,
        y: Values,
        order: tuple[int, int],
        exog: Values | None = None,
        *,
        errors: LawLike = "normal",
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.order = p, q = check_order("order", order)
        seen = Observations.of(y, omit, least=p + q + 5)
        if exog is None:
            warn_if_seasonal(seen.y, p)
        self.exog = (
            pd.DataFrame(index=seen.y.index) if exog is None else as_regressors(exog, seen.y)
        )
        regressors = self.exog.shape[1]
        if regressors:
            require_variation(seen.y, p + q + regressors + 5)
            require_independent(self.exog[seen.y.notna()], "regressor", "mu" not in (fixed or ()))
        name = "exog" if regressors else None
        parameters, blocks = specification.declare(seen.y, self.exog, p, q, fixed)
        innovations = Innovations.of(errors, [parameter.name for parameter in parameters])
        self.errors = identifier(innovations.law)
        shape = None if self.errors == "normal" else innovations
        # Mixed orders have separate modes, between which NUTS rarely moves. Outliers part them
        # further.
        has_far_modes = bool(p and q and is_extreme(seen.y).any())
        plan = Estimation(
            estimators={"mle": Estimator(None if shape else self._search)},
            guess=self._guess,
            starts=24 if q or not shape else 8,
            sampler="smc" if shape or (p and q) else "nuts",
            multimodal=has_far_modes,
            cancelling=() if has_far_modes else _cancelling(p, q),
        )
        settings = {"order": self.order} | ({"errors": self.errors} if shape else {})
        contract = Contract(
            seen.arguments(settings, **({"exog": self.exog} if regressors else {})),
            seen.dataset(**({"x": self.exog.fillna(0).to_numpy()} if regressors else {})),
            space=Space([*parameters, *innovations.parameters()], blocks, fixed, priors),
            likelihood=ARMALikelihood(p, q, regressors, shape),
            predictor=Predictor(
                one_by_one(self._predict), (name,) if name else (), name, bool(name)
            ),
            estimation=plan.with_errors(innovations.law),
            findings=Findings(
                derived=self._derived,
                in_graph=True,
                ranges={"persistence": (0, np.inf)},
                edges=_edges(p, q),
                # The standard deviation of fat-tailed errors is mostly a matter of their tails.
                of_outliers=(*TAIL_PARAMETERS, *["sigma"] * bool(shape)),
            ),
        )
        super().__init__(contract)

    def with_unit_root(self) -> Self:
        """Impose a unit root on the MA polynomial, which makes the level trend stationary.

        Returns
        -------
        ARMA
            The same model with ``1 + ma1 + ... + maq = 0``.
        """
        return specification.with_unit_root(self)

    def _guess(self) -> dict[str, float]:
        seen = self.contract.observed.notna()
        y, x = self.contract.observed[seen].to_numpy(), self.exog[seen].to_numpy()
        standard = (x - x.mean(axis=0)) / x.std(axis=0)
        slopes = np.linalg.lstsq(standard, y - y.mean())[0] / x.std(axis=0)
        rest = y - x @ slopes
        return {
            "mu": rest.mean(),
            "sigma": rest.std(),
            **dict(zip(self.exog, slopes, strict=True)),
        }

    def _search(self, starts: int, rng: np.random.Generator) -> Solution:
        with prefetch(self.contract.program.prepare):
            return specification.OrderSearch(self.contract, starts, rng).solve()

    def _derived(self, params: Batch) -> dict[str, Array]:
        return {"persistence": persistence(params, *self.order)}

    def _predict(self, origin: Origin, rng: np.random.Generator) -> Prediction:
        params = origin.params
        exog = pd.DataFrame(index=origin.dates)
        if names := list(self.exog):
            if origin.future.get("exog") is None:
                raise InputError("The model has regressors. Pass their future values as exog=.")
            past = self.exog.index[: origin.known]
            exog = regressors_ahead(origin.future["exog"], names, past, origin.dates, "exog")
        mean = np.repeat(params["mu"][:, None], len(exog), axis=1)
        mean += sum(np.outer(params[name], exog[name]) for name in self.exog)
        if self.errors != "normal":
            assert isinstance(origin.likelihood, ARMALikelihood)
            dynamics = origin.likelihood.dynamics(params, mean)
            first = dynamics.first(origin.rows, origin.state)
            return simulation.simulate(dynamics, first, len(origin.dates), rng)
        lags = polynomials_of(self.contract, params)
        return specification.predict(mean, params["sigma"], lags, origin.state, origin.paths, rng)


def _cancelling(p: int, q: int) -> tuple[tuple[str, str, float], ...]:
    """Pair each MA coordinate with the AR one of its lag, and the sign at which they cancel."""
    ar, ma = (lag_names(kind + "_pacf" * (n > 1), n) for kind, n in (("ar", p), ("ma", q)))
    return tuple((m, a, 1.0 if q > 1 else -1.0) for m, a in zip(ma, ar, strict=False))


def _edges(p: int, q: int) -> dict[str, str]:
    return {
        name: f"the {kind.upper()} polynomial has a unit root"
        for kind, order in (("ar", p), ("ma", q))
        for name in lag_names(kind, order) + lag_names(f"{kind}_pacf", order)
    }


def check_order(name: str, order: object) -> tuple[int, int]:
    """Return an order as two whole numbers, or raise InputError."""
    if not isinstance(order, tuple | list | np.ndarray) or len(order) != 2:
        raise InputError(
            f"{name} must be (p, q), not {order!r}. For a d, difference y with bm.growth."
        )
    p, q = (checks.integer(f"Each part of {name}", n, 0, limits.ORDER) for n in order)
    return p, q
