"""What series gain from each other, and what many of them cost.

Usage: panels.py [together] [noise] [ragged_edge] [learnt_priors] [many]

It needs what forecasts.py needs.
"""

import functools
import warnings

import numpy as np
import pandas as pd
import rivals
from common import apart, parts, peak_gigabytes, timed
from forecasts import FOLDER, against, measures, show
from jax import monitoring

import bayesmacro as bm
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows.joint.spillovers import Spillovers


def scores(table, names, horizon, start):
    forecasts = bm.forecast(table, horizon, start)
    records = thread_map(lambda name: measures(forecasts[name].record), names)
    return pd.concat(dict(zip(names, records, strict=True)), names=["series"])


@functools.cache
def panel_scores(panel):
    table = pd.DataFrame(rivals.changes(panel))
    return scores(table, list(table), rivals.STEPS, rivals.PANELS[panel][1])


def together():
    rows = {p: against(panel_scores(p), rivals.scores(FOLDER, "arch", p)) for p in rivals.PANELS}
    show("Series together, against arch", rows)


def noise():
    table = pd.DataFrame(rivals.changes("US"))
    added = pd.DataFrame(np.random.default_rng(0).normal(size=table.shape), table.index)
    noisy = scores(table.join(added), list(table), 1, "1985")["log_score"]
    cost = (panel_scores("US")["log_score"] - noisy).mean()
    print(f"Twenty series of noise cost {cost:.4f} in log score")


def ragged_edge():
    """Score GDP when each quarter's employment and production are out, and when they are not."""
    table = pd.DataFrame(rivals.changes("US"))
    table.loc[table.index[-1], table.columns.drop(["PAYEMS", "INDPRO"])] = np.nan
    # A record never uses the edge, so the signal goes straight into one model's backtest.
    signal = Spillovers(table, 4, 1).signal(
        table.columns.get_loc("GDPC1"), np.arange(len(table) - 1)
    )
    rows, y = {}, table["GDPC1"].dropna()
    known = {"fixed": {"scale_x1": 0}, "priors": {"mean_x1": bm.Prior("Normal", mu=0.8, sigma=0.4)}}
    for name, x in {"not out": 0, "out": signal.nowcasts}.items():
        model = bm.AdaptiveAR(y, predictors=signal.ahead[:, 0] + x, **known)
        record = bm.backtest(model, "1985", 1, "sequential")
        rows[name] = record.summary().iloc[0][["log_score", "crps", "coverage_90"]]
        rows[name]["to 2019"] = record.scores["log_score"][:"2019"].mean()
    show("US GDP, by whether the quarter's employment and production are out", rows)


def learnt_priors():
    """Centre the priors of the dynamics on the other countries' posteriors of 2007."""
    series, shared = rivals.changes("Europe"), ("skew", "skew_cycle", "leverage")

    def early(y):
        post = bm.AdaptiveAR(y[:"2007"]).sample(500, 2, seed=0)
        space = post.contract.space
        values = space.to_coordinates(post.theta)
        return pd.DataFrame(values, columns=[c.name for c in space.coordinates])

    draws = dict(zip(series, thread_map(early, list(series.values())), strict=True))

    def gain(name):
        others = pd.concat(own for other, own in draws.items() if other != name)
        priors = {
            key: bm.Prior("Normal", mu=own.mean(), sigma=own.std())
            for key, own in others.items()
            if key in shared or key.startswith("ar")
        }
        for key in ("trend_gain", "vol_gain", "quick_gain", "nu"):
            logs = np.log(others[key])
            priors[key] = bm.Prior("LogNormal", mu=logs.mean(), sigma=logs.std())
        models = (bm.AdaptiveAR(series[name], priors=own) for own in (priors, None))
        learnt, usual = (
            bm.backtest(m, "2008", 1, "sequential").scores["log_score"] for m in models
        )
        return (learnt - usual).mean()

    gains = pd.Series(thread_map(gain, list(series)))
    print(f"Learnt priors gain {gains.mean():.4f}, se {gains.sem():.4f}; {sum(gains > 0)} won")


def one_table(count):
    rng, programs = np.random.default_rng(0), []
    values = rng.standard_t(6, (60, count + 2)) + rng.normal(size=(60, 1))
    table = pd.DataFrame(values, pd.period_range("2010", periods=60, freq="Q"))
    bm.forecast(table.iloc[:, -2:], 2)
    before = peak_gigabytes()
    monitoring.register_event_duration_secs_listener(lambda event, *_, **__: programs.append(event))
    seconds, _ = timed(lambda: bm.forecast(table.iloc[:, :count], 2))
    compiled = sum(event.endswith("jaxpr_to_mlir_module_duration") for event in programs)
    return {"seconds": seconds, "new programs": compiled, "added GB": peak_gigabytes() - before}


def many():
    show("A table, after one of two series", {n: apart("one_table", n) for n in (20, 200)})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(together, noise, ragged_edge, learnt_priors, many)
