"""Find the periods that drive an estimate, by estimating again without them.

This is case deletion (Cook, 1977), by refitting and not by a one-step approximation. A posterior is
reweighted where enough draws remain.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmacro.aliases import Array
from bayesmacro.core.estimation import sampling
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.definition import (
    Estimated,
    ModelLike,
    foreign_priors,
    with_same_priors,
)
from bayesmacro.data import matching
from bayesmacro.errors import DataWarning, InputError, muted
from bayesmacro.inference.diagnostics import evenly
from bayesmacro.kernels.resampling import effective_share, normalised

# A clean Gaussian sample has a period that counts as an outlier this often.
_FALSE_ALARMS = 0.005
_MOST_PERIODS = 6
_PARTICLES = 600


class Shift(NamedTuple):
    """Each quantity with all periods, without some, and its standard error without them."""

    before: pd.Series
    after: pd.Series
    error: pd.Series

    @property
    def size(self) -> pd.Series:
        """How far the periods move each quantity, in standard errors."""
        return ((self.before - self.after) / self.error).dropna()


class _NeedsPriors(Exception):
    """Periods move a posterior too far for reweighting, and it cannot be sampled again."""


def ranking(fit: Estimated, count: int) -> pd.DataFrame:
    """Leave out each of the most suspect periods in turn, and sort them by their effect."""
    contract = fit.contract
    terms = _terms(fit)
    surprising = np.argsort(np.nan_to_num(terms, nan=np.inf))
    pulling = np.argsort(-np.where(contract.scored, _pull(fit), -1))
    suspects = pd.unique(np.column_stack([surprising, pulling]).ravel())[
        : min(count, contract.nobs)
    ]
    rows = {}
    before = _baseline(fit)
    for row in suspects:
        try:
            rows[row] = _shift(fit, [row], before).size
        except InputError:
            # A dummy variable's own period cannot be left out, and moves nothing else.
            continue
        except _NeedsPriors:
            raise InputError(_unmeasured(contract, [row])) from None
    table = pd.DataFrame(rows).T
    table.insert(0, "largest", table.abs().max(axis=1), allow_duplicates=True)
    return table.set_axis(contract.labels[list(rows)]).iloc[np.argsort(-table.iloc[:, 0])]


def decisive(fit: Estimated) -> DataWarning | None:
    """Return a warning if a few outliers move an estimate by more than its standard error."""
    contract = fit.contract
    if contract.predictor is None or not contract.space.free.any():
        return None
    terms = _terms(fit)
    # Under a normal law a term lies below the usual one by half its squared standard score.
    limit = np.nanmedian(terms) - ndtri(_FALSE_ALARMS / 2 / contract.nobs) ** 2 / 2
    surprising = np.argsort(terms)[: np.sum(terms < limit)].tolist()
    rows = sorted(list(dict.fromkeys([*surprising, *contract.findings.extremes]))[:_MOST_PERIODS])
    if not rows:
        return None
    try:
        shift = _shift(fit, rows, _baseline(fit))
    except InputError:
        return None
    except _NeedsPriors:
        return DataWarning(_unmeasured(contract, rows))
    sizes = shift.size.abs().drop(list(contract.findings.of_outliers), errors="ignore")
    moved = sizes[sizes > 1].sort_values(ascending=False).index
    if moved.empty:
        return None
    # The headline quantities come first, since those are what a reader takes away.
    shown = sorted(moved, key=lambda name: name in contract.space.names)[:3]
    changes = (f"{name} from {shift.before[name]:.3g} to {shift.after[name]:.3g}" for name in shown)
    periods = matching.names(contract.labels, rows)
    note = DataWarning(
        f"A few periods drive this fit. Leaving out {', '.join(map(str, periods))} moves "
        f"{', '.join(changes)}: more than a standard error. If they will not recur, pass "
        f"omit={periods}. If they may, use fat tails, such as bm.ARMA with errors='t'."
    )
    vars(note)["periods"] = periods
    return note


def decisive_periods(problems: Iterable[Warning]) -> list[int | str]:
    """Return the periods that a fit's warning from `decisive` names, if it has one."""
    return [period for problem in problems for period in vars(problem).get("periods", ())]


def _unmeasured(contract: Contract, rows: Sequence[int]) -> str:
    periods = matching.names(contract.labels, rows)
    return (
        f"This posterior depends so much on {', '.join(map(str, periods))} that its draws cannot "
        "say what it would be without that, and it cannot be sampled again here under its priors. "
        f"To see, build the model with omit={periods}."
    )


def _terms(fit: Estimated) -> Array:
    """Return each period's log density, with NaN where it has none."""
    terms = fit.contract.program.terms(evenly(fit.theta, 32)).mean(axis=0)
    return np.where(fit.contract.scored, terms, np.nan)


def _pull(fit: Estimated) -> Array:
    """Return a first-order measure of how hard each period pulls on the estimates."""
    if len(fit.theta) > 1:
        return fit.contract.program.terms(evenly(fit.theta, 256)).std(axis=0)
    scores = np.nan_to_num(fit.contract.program.scores(fit.theta[0])[:, fit.contract.space.moving])
    return (scores**2 / np.maximum((scores**2).sum(axis=0), 1e-300)).sum(axis=1)


def _baseline(fit: Estimated) -> Array:
    """Return the parameters (sets, k) that a fit without some periods is compared with."""
    # An MLE of a likelihood that jumps moves with any change, so there the posterior is asked.
    fragile = len(fit.theta) == 1 and not fit.contract.estimation.smooth
    return _short_posterior(fit.contract) if fragile else fit.theta


def _shift(fit: Estimated, rows: Sequence[int], before: Array) -> Shift:
    contract = fit.contract
    periods = [[matching.plain(contract.labels, contract.labels[row])] * 2 for row in rows]
    with muted():
        model = with_same_priors(
            fit.model, omit=[*(contract.arguments.settings["omit"] or []), *periods]
        )
        if len(before) == 1:
            return Shift(_quantities(contract, before).iloc[0], *_refitted(fit, model))
    after = _quantities(contract, _reweighted(fit, model.contract, before))
    return Shift(_quantities(contract, before).median(), after.median(), _spread(after))


def _refitted(fit: Estimated, model: ModelLike) -> tuple[pd.Series, pd.Series]:
    """Return a classical fit's quantities and their errors, or a posterior's if it has none."""
    again = model.fit(fit.method, **fit.options)
    estimates = _quantities(again.contract, again.theta).iloc[0]
    if again.covariance != "bootstrap" and again.std_errors.notna().any():
        return estimates, again.estimates(derived=True)["std_error"][estimates.index].replace(
            0, np.nan
        )
    return estimates, _spread(_quantities(again.contract, _short_posterior(again.contract)))


def _reweighted(fit: Estimated, reduced: Contract, theta: Array) -> Array:
    """Turn draws given the whole sample into draws given less, afresh if weights will not do."""
    log_weights = reduced.program.totals(theta) - fit.contract.program.totals(theta)
    if not effective_share(log_weights) > 0.25:
        if foreign_priors(fit):
            raise _NeedsPriors
        return _short_posterior(reduced)
    levels = (np.arange(4 * len(theta)) + 0.5) / (4 * len(theta))
    return theta[np.searchsorted(normalised(log_weights).cumsum(), levels)]


def _short_posterior(contract: Contract) -> Array:
    sample = sampling.run_smc(contract, _PARTICLES, 1, _PARTICLES, np.random.default_rng(0), False)
    return contract.space.to_parameters(sample.values[0])


def _quantities(contract: Contract, theta: Array) -> pd.DataFrame:
    table = pd.DataFrame(contract.quantities(contract.space.named(theta)))
    return table.drop(columns=np.array(contract.space.names)[~contract.space.moving])


def _spread(draws: pd.DataFrame) -> pd.Series:
    """Return standard deviations that a heavy tail does not inflate."""
    return ((draws.quantile(0.84) - draws.quantile(0.16)) / 2).replace(0, np.nan)
