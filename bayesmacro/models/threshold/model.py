"""The threshold ARMA model."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch, Data, Tensor
from bayesmacro.data import calendar
from bayesmacro.data.series import align, growth_scale, mark_growth, require_variation
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting.laws import NormalMixture, Prediction, given_paths
from bayesmacro.kernels import threshold as kernel
from bayesmacro.models.core.search import Solution
from bayesmacro.models.core.timeseries import SeriesModel
from bayesmacro.models.threshold import inputs, specification
from bayesmacro.models.threshold.classical import ThresholdFit
from bayesmacro.models.threshold.estimation import ThresholdSearch
from bayesmacro.models.threshold.results import ThresholdPosterior
from bayesmacro.models.threshold.specification import (
    FEWEST,
    SUFFIXES,
    ThresholdLikelihood,
    has_threshold,
)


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
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.
    """

    _classical, _posterior = ThresholdFit, ThresholdPosterior
    _covariances = ("bootstrap",)
    _default_starts, _resampling_starts = 2048, 32
    _sampler = "smc"

    def __init__(
        self,
        y: Any,
        switch: Any,
        delay: int = 1,
        initial: str = "stationary",
        *,
        regimes: str = "both",
        trim: float = 0.15,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.delay = checks.integer("delay", delay, 1, limits.ORDER)
        self.initial = checks.choice("initial", initial, ("stationary", "zero"))
        self.regimes = checks.choice("regimes", regimes, SUFFIXES)
        trim, whole = checks.number("trim", trim, 0, 0.5), self._checked(y, least=3 * FEWEST)
        y, lags = inputs.matched(whole, switch, self.delay)
        require_variation(y, 3 * FEWEST, "y, over the dates of switch,")
        mark_growth(y, growth_scale(whole))
        lagged = lags[self.delay].to_numpy()
        seen = lagged[y.notna()]
        self._candidates = (
            specification.candidates(seen, trim) if has_threshold(regimes) else np.zeros(1)
        )
        # Values after the last date of y are left out, so that a forecast cannot see them.
        dates = calendar.preceding(y.index, self.delay).append(y.index)
        known = pd.Series(inputs.unlagged(lags), dates, name=getattr(switch, "name", None))
        self._declare(
            inputs={"y": y, "switch": known},
            settings={"delay": self.delay, "initial": initial, "regimes": regimes, "trim": trim},
            likelihood=ThresholdLikelihood(regimes),
            data={
                "y": y.to_numpy(),
                "switch": lagged,
                "stationary": np.array(float(initial == "stationary")),
            },
            labels=y.index,
            parameters=specification.declare(regimes, y, seen, trim),
            fixed=fixed,
            priors=priors,
        )
        self._smooth = regimes == "linear" or (regimes == "threshold" and "threshold" in self.fixed)
        if "threshold" in self.fixed:
            high = int((seen >= self.fixed["threshold"]).sum())
            if min(high, len(seen) - high) < FEWEST:
                raise InputError(
                    f"That threshold leaves a regime with too few observations: {high} high and "
                    f"{len(seen) - high} low, where each needs {FEWEST}. Move it towards "
                    f"{np.median(seen):.3g}."
                )

    def _restricted(self, regimes: str) -> "ThresholdARMA":
        """Return a nested model, keeping the restrictions and priors that apply to it."""
        kept = set(specification.names(regimes))
        if lost := (self.fixed.keys() | self._space.chosen_priors.keys()) - kept - {"threshold"}:
            raise InputError(
                f"The nested model has no {checks.listing(lost)}. Leave the coefficients free."
            )
        fixed, priors = (
            {k: v for k, v in own.items() if k in kept} for own in (self.fixed, self.priors)
        )
        with muted():
            return self._rebuilt(regimes=regimes, fixed=fixed, priors=priors)

    def _nested(self, kinds: Sequence[str]) -> list["ThresholdARMA"]:
        if self.fixed.keys() & set(specification.slots(self.regimes)):
            return []
        with muted():
            plain = self._rebuilt(priors=None) if self._space.chosen_priors else self
        return [plain._restricted(kind) for kind in kinds]

    def _without(self, feature: str) -> "ThresholdARMA":
        """Return the null model of no "threshold" or no "sign" effect."""
        if self.regimes not in ("both", feature):
            raise InputError(f"This model has no {feature} effect to test. Use regimes='both'.")
        other = "sign" if feature == "threshold" else "threshold"
        return self._restricted(other if self.regimes == "both" else "linear")

    def _null_source(self, null: Any) -> Any:
        # An MLE with a sign effect overstates how its regimes differ, and samples from it give
        # too small a sup-LR. An AR(1) meets the nulls of no threshold and of a given one, and is
        # near their least favourable case.
        absent = getattr(null.model, "regimes", None) == "sign"
        given = null.model.fixed.keys() - {"mu", "sigma"} == {"threshold"}
        if self.regimes != "both" or not (absent or (given and "threshold" not in self.fixed)):
            return null
        fixed = {name: x for name, x in null.model.fixed.items() if name in ("mu", "sigma")}
        with muted():
            return self._rebuilt(regimes="linear", fixed={**fixed, "ma1": 0.0}, priors=None).fit()

    def _guess(self) -> dict[str, float]:
        return {"sigma": self._observed().std()}

    def _particles(self) -> int:
        return 4000

    def _estimate(self, method: str, starts: int, rng: np.random.Generator) -> Solution:
        return ThresholdSearch(self).maximize(starts, int(rng.integers(2**63)))

    def _edge(self, name: str) -> str:
        if name == "threshold":
            return "the threshold is at the end of its trimmed range"
        return f"{name} is on its bound, {specification.BOUND} in absolute value"

    def _arguments(self, params: Batch) -> dict[str, Array]:
        return specification.kernel_arguments(self.regimes, params, self._data, np)

    def _derived(self, params: Batch) -> dict[str, Array]:
        return {
            f"persistence{suffix.removesuffix('1')}": (1 + params[f"ma{suffix}"])
            / (1 - params[f"ar{suffix}"])
            for suffix in SUFFIXES[self.regimes]
        }

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        given: dict[str, Any] = self._arguments(params)
        return kernel.simulate(rng, **given, steps=len(self._labels))

    def _filtered(self, theta: Array) -> tuple[Array, Array]:
        """Return the standardised errors and the filtered shocks, each (sets, n)."""
        errors, shocks = self._program.map(_errors, theta)
        return errors[:, : len(self._labels)], shocks[:, : len(self._labels)]

    def _predict(
        self, theta: Array, dates: pd.Index, paths: int, rng: np.random.Generator, **future: Any
    ) -> Prediction:
        self._expect(future, ["switch"])
        given = self._arguments(self._space.named(np.broadcast_to(theta, (paths, theta.shape[1]))))
        mu, sigma, ar, ma = (given[name] for name in ("mu", "sigma", "ar", "ma"))
        high = (
            self._future_switch(dates, paths, future.get("switch"), rng)
            >= given["threshold"][:, None]
        )
        state = kernel.State(
            *(np.broadcast_to(x, paths) for x in self._program.map(_last_state, theta))
        )
        shocks = sigma[:, None] * rng.standard_normal((paths, len(dates)))
        before = kernel.draw_state(state, sigma, rng)
        means = mu[:, None] + kernel.propagate(*before, state.shock >= 0, high, shocks, ar, ma)
        simulated, deviations = means + shocks, np.repeat(sigma[:, None], len(dates), axis=1)
        # The first period's law is the filter's own, with the unknown state integrated out.
        mean, variance = kernel.predict(state, high[:, 0], ar, ma, np)
        means[:, 0], deviations[:, 0] = mu + mean, sigma * np.sqrt(variance)
        return given_paths(NormalMixture(means, deviations), simulated)

    def _future_switch(
        self, dates: pd.Index, paths: int, path: Any, rng: np.random.Generator
    ) -> Array:
        """Return the lagged switch for each forecast period, shape (paths, horizon)."""
        if not has_threshold(self.regimes):
            return np.zeros((paths, len(dates)))
        history, unknown = self._inputs["switch"].to_numpy(), len(dates) - self.delay
        known = history[-self.delay :][: len(dates)]
        if np.isnan(known).any():
            raise InputError("The forecast needs switch at the end of the sample. Extend it.")
        if unknown <= 0:
            return np.tile(known, (paths, 1))
        if path is None:
            return np.c_[np.tile(known, (paths, 1)), inputs.simulated(history, unknown, paths, rng)]
        if np.ndim(path) == 0:
            path = np.full(unknown, checks.number("switch", path))
        elif not isinstance(path, pd.Series) or isinstance(path.index, pd.RangeIndex):
            path = path[:unknown] if len(path) == len(dates) else path
        values = self._ahead(path, dates[:unknown], functools.partial(align, name="switch"))
        if values.isna().any():
            raise InputError(
                f"switch needs a value for each of the next {unknown} periods. Extend it."
            )
        return np.tile(np.r_[known, values], (paths, 1))


def _filter(likelihood: ThresholdLikelihood, theta: Tensor, data: Data) -> Any:
    p = likelihood.arguments(list(theta), data, jnp)
    high = p["switch"] >= p["threshold"]
    return kernel.modified_filter(data["y"] - p["mu"], high, p["ar"], p["ma"], p["stationary"])


def _errors(likelihood: ThresholdLikelihood, theta: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    errors, variances, states = _filter(likelihood, theta, data)
    return errors / jnp.sqrt(variances) / theta[1], states.shock


def _last_state(likelihood: ThresholdLikelihood, theta: Tensor, data: Data) -> Any:
    return jax.tree.map(
        lambda values: values[data["count"] - 1], _filter(likelihood, theta, data)[2]
    )
