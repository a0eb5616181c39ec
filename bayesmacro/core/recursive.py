"""The base of models that give the law of the next value, and say how a value moves the state."""

import copy
import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd

from bayesmacro import checks, laws
from bayesmacro.aliases import Params, Tensor, Tree, Values
from bayesmacro.core.model import SeriesModel
from bayesmacro.core.results.states import StateFit, StatePosterior
from bayesmacro.core.specification import rounding
from bayesmacro.core.specification.contract import (
    TAIL_PARAMETERS,
    Contract,
    Estimation,
    Findings,
    Observations,
    Origin,
    Predictor,
)
from bayesmacro.core.specification.equations import Equations, TracedDynamics, simulate_together
from bayesmacro.core.specification.space import Space
from bayesmacro.data import regressors as inputs
from bayesmacro.data.omissions import Omit
from bayesmacro.errors import InputError
from bayesmacro.forecasting.mixtures import take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.parameters import Block, Parameter
from bayesmacro.priors import PriorLike
from bayesmacro.runtime.process import float64

_REQUIRED = {
    "parameters": "(self, y)",
    "start": "(self, p)",
    "predict": "(self, p, state, x)",
    "update": "(self, p, state, y, x)",
}
_OWN_ARGUMENTS = ("self", "y", "predictors", "omit", "fixed", "priors")


class RecursiveModel(SeriesModel[StateFit, StatePosterior]):
    """A model of your own, from four methods written in `jax.numpy`.

    A subclass defines `parameters`, `start`, `predict` and `update`. It then has every estimator,
    forecast and backtest that a built-in model has. In those methods, `p` maps each parameter's
    name to a scalar, the state is any JAX pytree, and `x` holds the period's predictors, shape
    (r,), which is empty without them.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or changes. NaN and skipped dates are missing values.
    predictors : DataFrame, Series or array_like, shape (n, r), optional
        Matched to `y` by date. A higher frequency is averaged within each period. A forecast
        continues each by an autoregression, unless you pass it ``predictors=``.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    Attributes
    ----------
    predictors : DataFrame, shape (n, r)
        On the dates of `y`. It is set before `parameters` is called.

    References
    ----------
    Cox, D. R. (1981). Statistical analysis of time series: some recent developments. Scandinavian
    Journal of Statistics 8(2), 93-115. These are its observation-driven models.

    Examples
    --------
    >>> class Smoothing(bm.RecursiveModel):
    ...     def parameters(self, y):
    ...         return [
    ...             bm.Parameter("gain", bm.Prior("Beta", alpha=2, beta=2)),
    ...             bm.Parameter("sigma", bm.Prior("HalfNormal", sigma=2 * y.std())),
    ...         ]
    ...
    ...     def start(self, p):
    ...         return 0.0
    ...
    ...     def predict(self, p, level, x):
    ...         return bm.laws.Normal(level, p["sigma"])
    ...
    ...     def update(self, p, level, y, x):
    ...         return level + p["gain"] * (y - level)
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> print(Smoothing(y).fit().params.round(2).to_dict())
    {'gain': 0.24, 'sigma': 0.88}
    """

    classical_fit = StateFit
    posterior_fit = StatePosterior
    #: Set this to False if the likelihood jumps as a parameter moves, as with a threshold.
    smooth: ClassVar[bool] = True
    #: Set this to True if the methods can take NaN in `x`. Otherwise gaps are refused.
    takes_missing_predictors: ClassVar[bool] = False
    #: Set this to True if the scale follows the data. A flat spell then cannot take it to zero.
    changing_volatility: ClassVar[bool] = False
    #: Parameters that describe outliers. A fit does not warn that outliers move these.
    outlier_parameters: ClassVar[Sequence[str]] = TAIL_PARAMETERS
    _fewest: ClassVar[int] = 5
    _settings: dict[str, Any]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Note a subclass's own arguments, from which it is rebuilt on other samples."""
        self = super().__new__(cls)
        signature = inspect.signature(cls.__init__)
        self._settings = {}
        try:
            bound = signature.bind(self, *args, **kwargs)
        except TypeError:
            # Either the model is being copied, or the constructor will report the mistake.
            return self
        bound.apply_defaults()
        for name, value in bound.arguments.items():
            kind = signature.parameters[name].kind
            if kind is not inspect.Parameter.VAR_POSITIONAL:
                self._settings |= value if kind is inspect.Parameter.VAR_KEYWORD else {name: value}
        self._settings = {n: x for n, x in self._settings.items() if n not in _OWN_ARGUMENTS}
        return self

    def __init__(
        self,
        y: Values,
        predictors: Values | None = None,
        *,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self._require_methods()
        seen = Observations.of(y, omit, least=self._fewest)
        floors = rounding.arrays(seen.y) if self.changing_volatility else {}
        self._y = seen.y
        self.predictors = inputs.matched(predictors, seen.y, self.takes_missing_predictors)
        x = self.predictors.to_numpy(float)
        declared = self._declared()
        space = Space(
            [entry for entry in declared if isinstance(entry, Parameter)],
            [entry for entry in declared if isinstance(entry, Block)],
            fixed,
            priors,
        )
        equations = self._equations(space.names)
        name = "predictors" if x.shape[1] else None
        contract = Contract(
            seen.arguments(self._settings, **({name: self.predictors} if name else {})),
            seen.dataset(x=x if self.takes_missing_predictors else np.nan_to_num(x), **floors),
            space,
            equations,
            Predictor(self._forecasts, (name,) if name else (), name),
            Estimation().with_errors(equations.predict.result, self.smooth),
            Findings(cautions=None if floors else seen.ties, of_outliers=self.outlier_parameters),
        )
        super().__init__(contract)
        # A built-in model is spared the compilation that this check needs.
        if not type(self).__module__.startswith("bayesmacro."):
            self._require_density(equations)

    @property
    def y(self) -> pd.Series:
        """The data as the model reads them: in date order, with NaN for skipped periods."""
        return self._y.copy()

    def rebuild(self, **changes: Any) -> Self:
        """Build the model again with some arguments changed.

        Parameters
        ----------
        **changes
            Arguments of the constructor, such as `y` or `fixed`.

        Returns
        -------
        Model
            With the same equations. Its default priors follow its own data.
        """
        if not type(self).__module__.startswith("bayesmacro."):
            assert isinstance(self.contract.likelihood, Equations)
            self.contract.likelihood.require_unchanged()
        return super().rebuild(**changes)

    def parameters(self, y: pd.Series) -> Sequence[Parameter | Block]:
        """Declare the parameters. Priors can take their units from the training series `y`."""
        raise NotImplementedError

    def start(self, p: Params) -> Tree:
        """Return the state before the first period."""
        raise NotImplementedError

    def predict(self, p: Params, state: Tree, x: Tensor) -> laws.Law:
        """Return the law of this period's value, from `bm.laws`."""
        raise NotImplementedError

    def update(self, p: Params, state: Tree, y: Tensor, x: Tensor) -> Tree:
        """Return the state after this period's value `y`."""
        raise NotImplementedError

    def skip(self, p: Params, state: Tree, x: Tensor) -> Tree:
        """Return the state after a missing value. By default it stays as it is."""
        return state

    def describe(self, p: Params, state: Tree) -> Tree:
        """Return what a fit's `states` shows, as a dict by name. By default it is the state."""
        return state

    def _equations(self, names: Sequence[str]) -> Equations:
        return Equations(copy.copy(self), names, self.predictors.shape[1])

    def _require_methods(self) -> None:
        kind = type(self)
        for method, arguments in _REQUIRED.items():
            if getattr(kind, method) is getattr(RecursiveModel, method):
                raise InputError(f"{kind.__name__} lacks a method. Define {method}{arguments}.")
        accepted = inspect.signature(kind.__init__).parameters
        if "y" not in accepted and not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
            raise InputError(
                f"{kind.__name__}.__init__ must call its series y. Rename that argument."
            )

    def _declared(self) -> Sequence[Parameter | Block]:
        declared = self.parameters(self.y)
        listed = isinstance(declared, list | tuple) and len(declared) > 0
        if not listed or not all(isinstance(entry, Parameter | Block) for entry in declared):
            raise InputError(
                f"{type(self).__name__}.parameters returns {declared!r}. Return a list of one or "
                "more bm.Parameter(name, prior)."
            )
        return declared

    def _require_density(self, equations: Equations) -> None:
        """Refuse a model that gives the data no density at the centre of its priors."""
        contract = self.contract
        space = self.contract.space
        medians = np.array([prior.quantile(0.5) for prior in space.priors.values()])
        theta = space.to_parameters(space.complete(medians))
        faulty = np.flatnonzero(~np.isfinite(contract.program.terms(theta)[0]))
        if not len(faulty):
            return
        row = faulty[0]
        with float64():
            state = (
                contract.program.states(theta, [row])[0] if row else equations.start(tuple(theta))
            )
        if all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state)):
            cause = "predict gives a law whose density is NaN or zero"
        else:
            cause = f"{'update' if row else 'start'} gives a state that is NaN or infinite"
        centre = ", ".join(f"{name}={x:.3g}" for name, x in zip(space.names, theta, strict=True))
        raise InputError(
            f"{type(self).__name__}.{cause} for {checks.listing([contract.labels[row]])}, at the "
            f"centre of the priors ({centre}). Check that scales stay positive and weights sum to "
            "one, and give each parameter its range with lower= and upper=."
        )

    def _forecasts(
        self, origins: Sequence[Origin], streams: Sequence[np.random.Generator]
    ) -> Iterator[Prediction]:
        starts = []
        for origin, rng in zip(origins, streams, strict=True):
            assert isinstance(origin.likelihood, Equations)
            theta = np.column_stack([origin.params[name] for name in origin.likelihood.names])
            past, given = self.predictors.iloc[: origin.known], origin.future.get("predictors")
            x = inputs.future(past, given, origin.dates, origin.paths, rng)
            dynamics = TracedDynamics(origin.likelihood, theta[origin.rows], x, origin.floor)
            starts.append((dynamics, take(origin.state, origin.rows)))
        return simulate_together(starts, streams)
