"""Convergence diagnostics of posterior draws, from ArviZ."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array

LARGEST_RHAT = 1.01
SMALLEST_ESS = 400


def effective_size(draws: Array) -> float:
    """Return the effective sample size for the mean of draws (chains, n)."""
    import arviz

    return float(arviz.ess(draws, method="mean"))


def table(draws: Mapping[str, Array]) -> pd.DataFrame:
    """Tabulate R-hat, bulk and tail ESS, and the mean's error, for draws (chains, n) by name."""
    import arviz

    rows = {}
    for name, values in draws.items():
        # ArviZ treats a tiny range as constant, so the units are taken out first.
        spread = values.std()
        if not spread > 0:
            rows[name] = [np.inf, 0.0, 0.0, np.nan]
            continue
        standard = (values - values.mean()) / spread
        half = standard.shape[1] // 2
        chains = standard if len(standard) > 1 else standard[0, : 2 * half].reshape(2, half)
        rows[name] = [
            float(arviz.rhat(chains)),
            float(arviz.ess(standard, method="bulk")),
            float(arviz.ess(standard, method="tail", prob=(0.05, 0.95))),
            spread / np.sqrt(effective_size(standard)),
        ]
    return pd.DataFrame.from_dict(
        rows, orient="index", dtype=float, columns=["r_hat", "ess_bulk", "ess_tail", "mcse_mean"]
    )


def problems(diagnostics: pd.DataFrame) -> list[str]:
    """Describe in plain words what the diagnostics say against the draws."""
    found = []
    rhat, ess = diagnostics["r_hat"].fillna(np.inf), diagnostics["ess_bulk"].fillna(0)
    if rhat.max() > LARGEST_RHAT:
        found.append(
            f"The chains disagree: R-hat is {rhat.max():.4f} for {rhat.idxmax()}, above "
            f"{LARGEST_RHAT}. Raise draws=, or simplify the model."
        )
    if ess.min() < SMALLEST_ESS:
        found.append(
            f"Too few effective draws: bulk ESS is {ess.min():.0f} for {ess.idxmin()}, below "
            f"{SMALLEST_ESS}. Raise draws=."
        )
    return found
