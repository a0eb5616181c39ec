"""The VAR: published results, its robustness to 2020, its forecasts and its speed.

Usage: var.py [replications] [pandemic] [scores] [speed] [memory]

All but `speed` and `memory` need BAYESMACRO_TEST_DATA.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import apart, parts, timed

import bayesmacro as bm
from bayesmacro.inference.diagnostics import effective_size

FOLDER = Path(os.environ.get("BAYESMACRO_TEST_DATA", "."), "series")


def replications():
    fit = bm.VAR(bm.read_table(FOLDER / "us_blanchard_quah_q.csv"), 8).fit()
    shares = fit.identify("long-run").variance_decomposition(39, cumulative=["output_growth"])
    demand = shares.loc[("unemployment", "output_growth"), "estimate"][[0, 3, 7, 39]]
    print("Blanchard and Quah: demand's share", (100 * demand).round(1).tolist())
    table = bm.read_table(FOLDER / "us_gertler_karadi_m.csv")
    surprise = table.pop("ff4_tc")["1991":]
    shocks = bm.VAR(table, 12).fit().identify("instrument", instrument=surprise, series="gs1")
    production = shocks.impulse_response(24).loc[("gs1", "logip", 24)].round(2).tolist()
    print(f"Gertler and Karadi: F {shocks.first_stage_f:.2f}, production at 24 months {production}")
    model = bm.VAR(bm.read_table(FOLDER / "us_uhlig_m.csv"), 12, errors="normal", constant=False)
    signs = {"policy": {"i": 1, "yd": -1, "p": -1, "rnb": -1}}
    for fit in (model.fit(), model.sample(seed=1)):
        responses = fit.identify("sign", restrictions=signs, horizon=5).impulse_response(12)
        print("Uhlig", fit.method, responses.xs(12, level="horizon").head(2).round(2), sep="\n")


def pandemic():
    """Print how far 2020 to 2025 move the responses, in half-widths of their 68% bands."""
    table = bm.read_table(FOLDER / "us_panel_q_2026_02_vintage.csv")
    logs = 100 * np.log(table[["GDPC1", "PCEPILFE"]])
    table = pd.concat([logs, table[["UNRATE", "FEDFUNDS", "GS10"]]], axis=1).dropna()
    for errors in ("t", "normal"):
        before, after = (
            bm.VAR(x, errors=errors).sample(seed=1).identify().impulse_response(20)
            for x in (table[:"2019"], table)
        )
        moves = 2 * (after - before)["estimate"].abs() / (before["upper"] - before["lower"])
        print(f"{errors}: mean {moves.mean():.2f}, worst {moves.max():.2f}", end=", ")
        print(f"after a rate shock {moves['FEDFUNDS'].max():.2f}")


def scores():
    table = bm.read_table(FOLDER / "us_five_q_1971_2024.csv")
    record = bm.VAR(table).sample(seed=1).forecast(4, start="1990").record
    for horizon in (1, 4):
        own = record.at(horizon)["log_score"]
        print(f"{horizon} ahead: {own[:'2019'].mean():.2f} to 2019, {own.mean():.2f} to 2024")


def speed():
    """Time 4,000 draws of seven series with four lags, for an effective draw of a variance."""
    import bvar
    import impulso

    macro = bm.datasets.us_macro()
    table = 100 * np.log(macro[["realgdp", "realcons", "realinv", "cpi", "m1"]])
    table = table.join(macro[["unemp", "tbilrate"]])
    # No side's imports count.
    bm.VAR(table)
    rival = impulso.ConjugateVAR(lags=4, prior=impulso.NIWPrior(select=True), draws=4000, seed=0)
    seconds, fit = timed(lambda: rival.fit(impulso.VARData.from_df(table, list(table))))
    theirs = seconds / effective_size(fit.idata.posterior["L"].to_numpy()[..., 0, 0] ** 2)
    other = bvar.BVAR(4, bvar.NaturalConjugate(), stationary=False, random_state=0)

    def sample_bvar():
        other.optimise_hyperparameters(table.to_period("Q"), optimisation_backend="numpy")
        other.sample(table.to_period("Q"), N_draws=4000, progressbar=False)

    # Its draws are independent.
    rivals = {"Impulso": theirs, "bvar": timed(sample_bvar)[0] / 4000}
    for errors in ("normal", "t"):
        seconds, post = timed(lambda errors=errors: bm.VAR(table, errors=errors).sample(seed=0))
        ours = seconds / effective_size(post._draws.covariance[:, 0, 0].reshape(4, -1))  # noqa: SLF001
        ratios = {name: round(float(ours / time), 2) for name, time in rivals.items()}
        print(f"{errors} errors, over the rivals' normal ones: {ratios} ({seconds:.1f} s)")


def large():
    steps = np.random.default_rng(0).normal(size=(600, 20))
    table = pd.DataFrame(steps.cumsum(axis=0), pd.period_range("1975", periods=600, freq="M"))
    seconds, post = timed(lambda: bm.VAR(table, 12).sample(seed=0))
    post.identify().impulse_response(20)
    post.forecast(12)
    return {"seconds": seconds}


def memory():
    print("Twenty monthly series with twelve lags, their responses and forecasts:", apart("large"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(replications, pandemic, scores, speed, memory)
