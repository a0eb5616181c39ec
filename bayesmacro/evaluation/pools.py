"""Combine density forecasts, and learn the weights."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from typing_extensions import TypeAliasType

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.errors import InputError
from bayesmacro.evaluation.record import Backtest, common
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.predictive import ensemble_crps, mixed_ensembles
from bayesmacro.forecasting.weighted import pooled

Weights = TypeAliasType("Weights", Mapping[str, float] | pd.Series | Sequence[float])


def pool(
    forecasts: Mapping[str, Forecast] | Sequence[Forecast], weights: Weights | None = None
) -> Forecast:
    """Mix forecasts of the same dates.

    Parameters
    ----------
    forecasts : dict or sequence of Forecast
        Of one series, in one unit.
    weights : dict, Series or sequence, optional
        Non-negative, and scaled to sum to one. The default is equal weights. See
        `evidence_weights` and `stacking_weights`.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> forecasts = [bm.ARMA(y, (p, 0)).fit().forecast(2) for p in (0, 1)]
    >>> bm.pool(forecasts, [0.25, 0.75]).mean.round(2).to_list()
    [0.76, 0.77]
    """
    named = dict(forecasts) if isinstance(forecasts, Mapping) else dict(enumerate(forecasts))
    if not named or not all(isinstance(forecast, Forecast) for forecast in named.values()):
        raise InputError("Pass the forecasts to pool, such as [fit.forecast(8) for fit in fits].")
    first = next(iter(named.values()))
    for other in named.values():
        same = np.allclose(first.history[-3:], other.history[-3:], 1e-9, 0, equal_nan=True)
        if not (same and first.index.equals(other.index)):
            raise InputError(
                "The forecasts differ in their dates, data or units. Pool like with like."
            )
    shares = _shares(weights, list(named))
    members = [f.prediction for f, share in zip(named.values(), shares, strict=True) if share]
    prediction = pooled(members, shares[shares > 0])
    result = Forecast.of(first.index, prediction, first.history)
    result.warnings = list(dict.fromkeys(w for record in named.values() for w in record.warnings))
    return result


def _shares(weights: Weights | None, names: Sequence[Hashable]) -> Array:
    if weights is None:
        weights = np.ones(len(names))
    elif isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(names):
            raise InputError(
                f"The weights must be named like the forecasts: {checks.listing(names, 20)}."
            )
        weights = pd.Series(weights).loc[list(names)].to_numpy()
    values = np.array(
        [checks.number("A weight", weight) for weight in np.asarray(weights).ravel().tolist()]
    )
    if len(values) != len(names) or values.min() < 0 or not values.any():
        raise InputError(f"Give {len(names)} weights, none negative and not all zero.")
    return values / values.sum()


def evidence_weights(posteriors: Mapping[str, PosteriorFit]) -> pd.Series:
    """Weigh models by their posterior probability, from equal prior odds.

    Parameters
    ----------
    posteriors : dict of PosteriorFit
        By name. Their likelihoods must cover the same observations.

    Returns
    -------
    Series
        Weights that sum to one.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> posteriors = {p: bm.ARMA(y, (p, 0)).sample(seed=1) for p in (0, 1)}
    >>> print(bm.evidence_weights(posteriors).round(2).to_dict())
    {0: 0.0, 1: 1.0}
    """
    if (
        not isinstance(posteriors, Mapping)
        or not posteriors
        or not all(isinstance(p, PosteriorFit) for p in posteriors.values())
    ):
        raise InputError("Pass a dict of posteriors by name. Classical fits have no evidence.")
    first, *others = (post.contract for post in posteriors.values())
    if not all(first.same_sample(other) for other in others):
        raise InputError(
            "The likelihoods cover different observations, so their evidence cannot be compared. "
            "ARGARCH conditions on its first lags: start the other models that much later."
        )
    return pd.Series(
        softmax([post.log_evidence() for post in posteriors.values()]), list(posteriors)
    )


def _stack(log_scores: Array) -> Array:
    """Maximise the pool's summed log score by EM, with one pseudo-observation per model."""
    densities = softmax(log_scores, axis=1)
    count = log_scores.shape[1]
    weights = np.full(count, 1 / count)
    for _ in range(2000):
        updated = (weights * (densities.T @ (1 / (densities @ weights))) + 1) / (
            len(densities) + count
        )
        if np.abs(updated - weights).max() < 1e-9:
            break
        weights = updated
    return weights


def stacking_weights(backtests: Mapping[str, Backtest], horizon: int | None = None) -> pd.Series:
    """Find the weights under which a pool would have scored best, for forecasting from now on.

    Parameters
    ----------
    backtests : dict of Backtest
        By name.
    horizon : int, optional
        Whose scores to use. The default is the shortest.

    Returns
    -------
    Series
        Weights that sum to one, shrunk a little towards equality.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> records = {f"AR({p})": bm.backtest(bm.ARMA(y, (p, 0)), "2005") for p in (0, 1)}
    >>> bm.stacking_weights(records).round(2).to_dict()
    {'AR(0)': 0.24, 'AR(1)': 0.76}
    """
    scores = pd.DataFrame(
        {name: b.at(horizon)["log_score"] for name, b in _with_densities(common(backtests)).items()}
    )
    return pd.Series(_stack(scores.dropna().to_numpy()), scores.columns)


def _with_densities(records: dict[str, Backtest]) -> dict[str, Backtest]:
    """Refuse to learn weights from a record that lacks log scores."""
    for name, record in records.items():
        if record.losses()["log_score"].isna().any():
            raise InputError(
                f"{name} has no log scores to learn weights from. Give pool_backtests fixed or "
                "'equal' weights."
            )
    return records


def pool_backtests(
    backtests: Mapping[str, Backtest], weights: Weights | str = "stacking"
) -> Backtest:
    """Score the pool that could have been formed at each origin.

    Parameters
    ----------
    backtests : dict of Backtest
        By name.
    weights : {"stacking", "equal", "evidence"} or dict, default "stacking"
        "stacking" and "evidence" learn from the forecasts of the same horizon whose outcome was
        known at the origin. Here the evidence is the product of those predictive densities.

    Returns
    -------
    Backtest
        With the `weights` that each forecast used.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> records = {f"AR({p})": bm.backtest(bm.ARMA(y, (p, 0)), "2005") for p in (0, 1)}
    >>> print(bm.pool_backtests(records, "equal").scores["log_score"].mean().round(2))
    -1.25
    """
    records = common(backtests)
    if any("pit" not in record.scores for record in records.values()):
        raise InputError("Joint records cannot be pooled. Pool each series' own.")
    scores = next(iter(records.values())).scores
    logs = np.column_stack([record.scores["log_score"] for record in records.values()])
    rule = "given"
    given = weights
    if isinstance(weights, str):
        rule = checks.choice("weights", weights, ("stacking", "equal", "evidence"))
        given = None
    if rule in ("stacking", "evidence"):
        _with_densities(records)
    shares = np.tile(_shares(given, list(records)), (len(scores), 1))
    # In real time an outcome teaches nothing until its release is out.
    timed = next(
        (record.scores for record in records.values() if "released" in record.scores), None
    )
    for row in range(len(scores) if rule in ("stacking", "evidence") else 0):
        known = (scores.index <= scores["origin"].iloc[row]) & (
            scores["horizon"] == scores["horizon"].iloc[row]
        )
        if timed is not None:
            known &= timed["released"].to_numpy() <= timed["vintage"].to_numpy()[row]
        past = logs[known.to_numpy() & ~np.isnan(logs[:, 0])]
        if len(past):
            shares[row] = _stack(past) if rule == "stacking" else softmax(past.sum(axis=0))
    return mixed(records, shares)


def mixed(records: Mapping[str, Backtest], shares: Array) -> Backtest:
    """Score the mixture of records with the same rows, given each row's shares (rows, records)."""
    scores = next(iter(records.values())).scores.copy()

    def column(name: str) -> Array:
        return np.column_stack([record.scores[name] for record in records.values()])

    ensembles = mixed_ensembles([record.ensembles for record in records.values()], shares)
    scores["log_score"] = logsumexp(column("log_score"), axis=1, b=shares)
    scores["crps"] = ensemble_crps(scores["actual"].to_numpy(), ensembles)
    scores[["mean", "pit"]] = np.column_stack(
        [(column(name) * shares).sum(axis=1) for name in ("mean", "pit")]
    )
    scores["sound"] = column("sound").all(axis=1)
    failures = {origin: error for b in records.values() for origin, error in b.failures.items()}
    result = Backtest(
        scores, ensembles, failures, [f"{n}: {w}" for n, b in records.items() for w in b.warnings]
    )
    result.units = next(iter(records.values())).units
    result.weights = pd.DataFrame(shares, scores.index, list(records))
    return result
