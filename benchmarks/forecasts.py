"""The record of bm.forecast against other libraries, and the speed of sequential posteriors.

Usage: forecasts.py [record] [held_out] [predictors] [errors] [sequential] [stochvol] [scaling]

It needs BAYESMACRO_TEST_DATA. The rivals' scores are kept in BAYESMACRO_RIVALS, by default
output/rivals. Those of arch are computed if need be; run rivals.py for the others.
"""

import functools
import os
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rivals
from common import fastest, parts, timed

import bayesmacro as bm
from bayesmacro.runtime.progress import thread_map

FOLDER = Path(os.environ.get("BAYESMACRO_RIVALS", "output/rivals"))
# Series that played no part in the model's design: file, column, first date used, first forecast.
HELD_OUT = {
    "UK nominal GDP": ("uk_nominal_gdp_q", 0, None, "1990"),
    "UK production": ("uk_ip_q", 0, None, "1990"),
    "Canada GDP": ("canada_gdp_deflator_q", 0, None, "1990"),
    "Canada deflator": ("canada_gdp_deflator_q", 1, None, "1990"),
    "Australia GDP": ("australia_gdp_q", 0, None, "1990"),
    "US production, monthly": ("us_panel_m_2026_02_vintage", 0, "1985", "2005"),
    "US payrolls, monthly": ("us_panel_m_2026_02_vintage", 1, "1985", "2005"),
    "US CPI, monthly": ("us_panel_m_2026_02_vintage", 2, "1985", "2005"),
}
KIM_SHEPHARD_CHIB = {
    "vol_mean": bm.Prior("Normal", mu=0, sigma=10),
    "vol_ar_share": bm.Prior("Beta", alpha=20, beta=1.5),
    "vol_variance": bm.Prior("InverseGamma", alpha=2.5, beta=0.025),
}


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(4).to_string(na_rep='')}", flush=True)


def gdp():
    return rivals.changes("US")["GDPC1"]


def measures(record):
    """Return a backtest's scores in the layout of the rivals'."""
    quantiles = np.column_stack([record.quantile(level) for level in rivals.LEVELS])
    scores = record.scores.rename_axis("date")
    table = scores[["horizon", "log_score", "crps"]].assign(
        quantile_loss=rivals.quantile_loss(scores["actual"], quantiles),
        covered=scores["pit"].between(0.05, 0.95).astype(float),
    )
    return table.set_index("horizon", append=True)


def our_scores(panel):
    series, start = rivals.changes(panel), rivals.PANELS[panel][1]

    def scored(name):
        return measures(bm.forecast(series[name], rivals.STEPS, start).record)

    return pd.concat(
        dict(zip(series, thread_map(scored, list(series)), strict=True)), names=["series"]
    )


def against(scores, arch):
    """Return mean gains in log score over series, and geometric mean ratios of losses."""
    arch, row = arch.loc[scores.index], {}

    def by_series(table, horizon, until=None):
        rows = table.xs(horizon, level="horizon")
        return (
            rows[rows.index.get_level_values("date") <= (until or "2200")].groupby("series").mean()
        )

    for horizon in (1, 4):
        own, theirs = by_series(scores, horizon), by_series(arch, horizon)
        gains, ratios = (own - theirs)["log_score"], np.exp(np.log(own / theirs).mean())
        row |= {f"gain {horizon}": gains.mean(), f"loss {horizon}": ratios["quantile_loss"]}
        row[f"crps {horizon}"] = ratios["crps"]
        if horizon == 1:
            early = by_series(scores, 1, "2019-12") - by_series(arch, 1, "2019-12")
            row |= {"won": (gains > 0).sum(), "worst": gains.min(), "cover": own["covered"].mean()}
            row["to 2019"] = early["log_score"].mean()
    return row


def record():
    for panel in rivals.PANELS:
        arch, ours = rivals.scores(FOLDER, "arch", panel), our_scores(panel)
        known = [name for name in rivals.RIVALS if (FOLDER / f"{name}-{panel}.csv").exists()]
        others = {name: rivals.scores(FOLDER, name, panel) for name in known}
        everyone = {"bm.forecast": ours, **others}
        show(f"{panel}, against arch", {n: against(s, arch) for n, s in everyone.items()})
        gains = (ours - arch)["log_score"].xs(1, level="horizon").groupby("series").mean()
        print(gains.round(3).to_dict(), flush=True)


def held_out():
    def row(name):
        file, column, begin, start = HELD_OUT[name]
        y = 100 * np.log(rivals.table(file).iloc[:, column]).diff().dropna()[begin:]
        ours = measures(bm.forecast(y, 1, start).record).xs(1, level="horizon").mean()
        arch = pd.DataFrame(rivals.arch(y, start)).query("horizon == 1").mean(numeric_only=True)
        gain, ratio = ours - arch, ours / arch
        return {"gain": gain["log_score"], "loss": ratio["quantile_loss"], "cover": ours["covered"]}

    show(
        "One step ahead, against arch",
        dict(zip(HELD_OUT, thread_map(row, list(HELD_OUT)), strict=True)),
    )


def predictors():
    y, rows = gdp()["1973":], {}
    for name, x in {"without": None, "with the NFCI": rivals.table("us_nfci_w")}.items():
        scores = bm.forecast(y, 1, "1993", x).record.scores["log_score"]
        rows[name] = {"log score": scores.mean(), "2008-09": scores["2008":"2009"].mean()}
    show("US GDP from 1993", rows)


def errors():
    series, arch = rivals.changes("US"), rivals.scores(FOLDER, "arch", "US")
    names, rows = ["GDPC1", "CPIAUCSL", "UNRATE", "GS10"], {}
    for law in ("skew-t", "t", "normal", "nal", "c-nal", "jumps"):

        def gain(name, law=law):
            model = bm.AdaptiveAR(series[name], errors=law)
            found = bm.backtest(model, "1985", 1, "sequential", options={"particles": 500})
            gains = found.scores["log_score"] - arch.loc[name].xs(1, level="horizon")["log_score"]
            return gains.mean(), gains[:"2019"].mean(), 1 - found.scores["sound"].mean()

        means = np.mean(thread_map(gain, names), axis=0)
        rows[law] = dict(zip(("gain", "to 2019", "unsound"), means, strict=True))
    show(f"AdaptiveAR one step ahead on {', '.join(names)}, against arch", rows)


def sequential():
    y = gdp()

    def refit_arch():
        for origin in rivals.origins(y, "1985"):
            rivals.arch_fit(y.to_numpy()[:origin]).forecast()

    ours = fastest(lambda: bm.backtest(bm.AdaptiveAR(y), "1985", 1, "sequential"))
    print(f"Sequential AdaptiveAR, times faster than arch: {fastest(refit_arch, 1) / ours:.1f}")

    run = functools.partial(bm.backtest, bm.ARGARCH(y, 2, "t"), "1985", 1)
    one_pass = fastest(lambda: run("sequential"))
    refits, refitted = timed(lambda: run("posterior"))
    gap = run("sequential").scores["log_score"].mean() - refitted.scores["log_score"].mean()
    print(f"Sequential ARGARCH, times faster than refits: {refits / one_pass:.1f}; gap {gap:.4f}")


def stochvol():
    file = Path(os.environ["BAYESMACRO_TEST_DATA"], "series", "pound_dollar_daily_1981_1985.csv")
    returns = pd.read_csv(file)["return"]
    returns -= returns.mean()
    model = bm.StochasticVolatility(returns, fixed={"mu": 0}, priors=KIM_SHEPHARD_CHIB)
    model.sample(seed=0)
    seconds, post = timed(lambda: model.sample(seed=1))
    means = [*post.params[["vol_ar", "vol_sd"]], np.exp(post.draws["vol_mean"] / 2).mean()]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/y", returns)
        theirs = list(map(float, rivals.rscript("posterior", f"{folder}/y").split()))
    ours = [seconds, post.diagnostics["ess_bulk"].min(), *means]
    names = ["seconds", "ESS", "vol_ar", "vol_sd", "typical sd"]
    show("Pound-dollar", {"ours": pd.Series(ours, names), "stochvol": pd.Series(theirs, names)})
    ratio = ours[1] / ours[0] * theirs[0] / theirs[1]
    print(f"Effective draws a second, over stochvol's: {ratio:.1f}")


def cost(work):
    """Return the warm seconds and the peak of memory that NumPy and Python allocate."""
    seconds = fastest(work, 1)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return pd.Series({"time": seconds, "memory": peak})


def scaling():
    rows = {}
    for model in (bm.AdaptiveAR(gdp()), bm.StochasticVolatility(gdp(), 2, "t")):
        post = model.sample(seed=1)
        short, long = (cost(functools.partial(post.forecast, steps)) for steps in (20, 200))
        rows[type(model).__name__] = long / short
    show("A forecast of 200 periods, over one of 20", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(record, held_out, predictors, errors, sequential, stochvol, scaling)
