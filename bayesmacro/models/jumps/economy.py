"""Paths of the growth model behind the jump diffusion, for its two explicit solutions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.models.jumps.specification import NAMES


def simulate_economy(
    params: Mapping[str, float] | pd.Series,
    periods: int,
    dt: float,
    *,
    alpha: float = 0.5,
    delta: float = 0.02,
    rho: float | None = None,
    risk_aversion: float | None = None,
    burn_in: int = 500,
    substeps: int = 20,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate Posch's economy, in which capital accumulation propagates the shocks.

    Without `risk_aversion` it equals `alpha`, and consumption is proportional to capital
    (theorem 2.1). With it, a constant share 1 / risk_aversion of output is saved (theorem A.3).

    Parameters
    ----------
    params : dict or Series
        Parameters of `JumpDiffusion`. Jump sizes and the rate default to 0, and `p_up` to 1.
    periods : int
        How many observations.
    dt : float
        Years between them.
    alpha : float, default 0.5
        The output elasticity of capital.
    delta : float, default 0.02
        Annual depreciation.
    rho : float, optional
        The annual rate of time preference in the first solution, 0.03 by default. The second
        solution implies its own.
    risk_aversion : float, optional
        Above 1. It selects the second solution.
    burn_in : int, default 500
        Periods dropped after a start at the non-stochastic steady state.
    substeps : int, default 20
        Points a period for the one integral over time. The shocks are exact at each.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataFrame, shape (periods, 9)
        `output` (1 before the first row), `capital`, `consumption`, the annual `rental_rate`, the
        log differences `growth` and `consumption_growth`, and the period's shocks: `up_jumps`,
        `down_jumps` and the Brownian `noise`. ``attrs["rho"]`` is the rate of time preference.

    Examples
    --------
    >>> params = {"jump_up": 0.02, "jump_down": 0.02, "jump_rate": 0.8, "p_up": 0.5}
    >>> params |= {"volatility": 0.02, "drift": 0.02}
    >>> bm.simulate_economy(params, periods=120, dt=1 / 12, seed=1).shape
    (120, 9)
    """
    p = _checked(params)
    dt = checks.number("dt", dt, above=0)
    alpha = checks.number("alpha", alpha, 0, 1)
    delta = checks.number("delta", delta, above=-1e-300)
    substeps = checks.integer("substeps", substeps, 1, 10_000)
    most = 10 * limits.OBSERVATIONS // substeps
    periods = checks.integer("periods", periods, 1, most)
    burn_in = checks.integer("burn_in", burn_in, 0, most)
    saving, wear, rho = _policy(p, alpha, delta, rho, risk_aversion)
    speed = (1 - alpha) * wear
    if speed + p["drift"] <= 0:
        raise InputError(
            "The economy has no steady state: drift is too negative. Raise it or delta."
        )

    rng = checks.generator(seed)
    step = dt / substeps
    shape = (burn_in + periods, substeps)
    noise = rng.normal(0, np.sqrt(step), shape)
    ups, downs = (
        rng.poisson(p["jump_rate"] * share * step, shape) for share in (p["p_up"], 1 - p["p_up"])
    )
    change = (p["drift"] - p["volatility"] ** 2 / 2) * step + p["volatility"] * noise
    technology = np.insert(np.cumsum(change + p["jump_up"] * ups - p["jump_down"] * downs), 0, 0.0)
    inflow = (1 - alpha) * saving
    capital = _log_capital(technology, step, inflow, speed, inflow / (speed + p["drift"])) / (
        1 - alpha
    )

    kept = slice(burn_in * substeps, None, substeps)
    capital, output = capital[kept], (technology + alpha * capital)[kept]
    if risk_aversion is None:
        consumption = np.log(wear - delta) + capital
    else:
        consumption = np.log(1 - saving) + output
    logs = {"output": output, "capital": capital, "consumption": consumption}
    table = pd.DataFrame(
        {
            **{name: np.exp(values[1:] - output[0]) for name, values in logs.items()},
            "rental_rate": alpha * np.exp(output - capital)[1:],
            "growth": np.diff(output),
            "consumption_growth": np.diff(consumption),
            "up_jumps": ups[burn_in:].sum(axis=1),
            "down_jumps": downs[burn_in:].sum(axis=1),
            "noise": noise[burn_in:].sum(axis=1),
        }
    )
    table.attrs["rho"] = rho
    return table


def _log_capital(
    technology: Array, step: float, inflow: float, speed: float, start: float
) -> Array:
    """Solve dk = (inflow * Z - speed * k) dt for log k, where k is capital to the 1 - alpha."""
    elapsed = speed * step * np.arange(len(technology))
    integrand = technology + elapsed
    pieces = np.logaddexp(integrand[1:], integrand[:-1]) + np.log(inflow * step / 2)
    return np.logaddexp.accumulate(np.insert(pieces, 0, np.log(start))) - elapsed


def _policy(
    p: Mapping[str, float], alpha: float, delta: float, rho: float | None, sigma: float | None
) -> tuple[float, float, float]:
    """Return s and w in dK = (s Y - w K) dt, and the rate of time preference."""
    if sigma is None:
        rho = checks.number("rho", 0.03 if rho is None else rho, above=0)
        return 1.0, delta + (rho + (1 - alpha) * delta) / alpha, rho
    if rho is not None:
        raise InputError("With risk_aversion, the other parameters imply rho. Leave it out.")
    sigma = checks.number("risk_aversion", sigma, above=1)
    jump = p["p_up"] * np.expm1(-sigma * p["jump_up"]) + (1 - p["p_up"]) * np.expm1(
        sigma * p["jump_down"]
    )
    rho = (alpha * sigma - 1) * delta - sigma * p["drift"] + p["jump_rate"] * jump
    rho = float(rho + (1 + sigma) * sigma * p["volatility"] ** 2 / 2)
    if rho <= 0:
        warn(
            DataWarning(f"This saving rate implies rho = {rho:.3g}. Raise delta or risk_aversion.")
        )
    return 1 / sigma, delta, rho


def _checked(params: Mapping[str, float] | pd.Series) -> dict[str, float]:
    given = {checks.choice("parameter", name, NAMES["two-sided"]): x for name, x in params.items()}
    full = {"jump_up": 0, "jump_down": 0, "jump_rate": 0, "p_up": 1, **given}
    p = {name: checks.number(name, full.get(name)) for name in NAMES["two-sided"]}
    if min(value for name, value in p.items() if name != "drift") < 0 or p["p_up"] > 1:
        raise InputError("Only drift may be negative, and p_up is at most 1. Check params.")
    return p
