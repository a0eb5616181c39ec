"""Speed against the peers and against itself. Run it on Python 3.12 or later, on an idle machine.

Usage: speed.py [posterior] [pymc_defaults] [pymc_gradient] [orders] [backtest] [scaling]
                [table] [table_scaling] [likelihood] [record] [threshold] [regressions]
                [cold_mle] [cold_orders] [cold_forecast] [cold_table] [cold_report] [cold_income]

"Cold" is a first call, which compiles, and "warm" is a later one. Imports count only in the parts
named cold_, which time whole processes.
"""

import functools
import itertools
import tempfile
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import peers
import processes
import rivals
from common import apart, fastest, parts, peak_gigabytes, timed
from designs import DESIGNS
from jax import lax

import bayesmacro as bm
from bayesmacro.core.specification.definition import with_values
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.kernels.elementary import log
from bayesmacro.runtime.compilation import compiled

# A peer still sampling after this many seconds is credited with 4,000 effective draws.
LIMIT = 400
ORIGINS = 100
EARLIER = "73794aa"


def gdp():
    return bm.growth(bm.datasets.us_gdp(), 100)


def cold_and_warm(work):
    cold, result = timed(work)
    return {"cold": cold, "warm": min(timed(work)[0] for _ in range(3))}, result


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(2).to_string()}", flush=True)


def our_posterior():
    model = functools.partial(bm.ARMA, gdp(), (2, 2))
    times, post = cold_and_warm(lambda: model().sample(seed=1))
    return {**times, "ESS": post.diagnostics["ess_bulk"].min(), "mean of ar1": post.params["ar1"]}


def their_posterior(name):
    return peers.pymc_extras(bm.ARMA(gdp(), (2, 2)), peers.EXTRAS[name])


def posterior(samplers=1):
    """Compare with pymc-extras' fastest sampler, or with that many of `peers.EXTRAS`."""
    with tempfile.TemporaryDirectory() as folder:
        first, second = (apart("our_posterior", cache=folder) for _ in range(2))
    rows = {}
    for name in list(peers.EXTRAS)[:samplers]:
        theirs = apart("their_posterior", name, limit=LIMIT)
        label = name if theirs else f"{name} (unfinished, so a lower bound)"
        theirs = theirs or {"cold": LIMIT - 20, "warm": np.nan, "ESS": 4000}
        seconds = {
            "first process": theirs["cold"] / first["cold"],
            "second process": theirs["cold"] / second["cold"],
            "warm": theirs["warm"] / first["warm"],
        }
        rows[label] = {key: first["ESS"] / theirs["ESS"] * own for key, own in seconds.items()}
    show("ARMA(2,2) effective draws a second, over those of pymc-extras with", rows)


def our_pymc_model(seed):
    import arviz
    import pymc as pm

    model = bm.ARMA(gdp(), (2, 2))

    def sample():
        with model.pymc():
            return pm.sample(**peers.CHAINS | {"random_seed": seed})

    seconds, idata = timed(sample)
    ess = arviz.ess(idata, var_names=model.param_names)
    return {"cold": seconds, "ESS": min(float(own) for own in ess.data_vars.values())}


def pymc_defaults(limit=1800):
    """Run pm.sample as it comes on both libraries' models, with compilation.

    The two have the same posterior and coordinates, on which NUTS's effective draws vary
    severalfold with the seed. So ours, which is quick, runs with three seeds.
    """
    rows = {f"ours, seed {seed}": apart("our_pymc_model", seed) for seed in (1, 2, 3)}
    ours = pd.DataFrame(rows).mean(axis=1)
    theirs = apart("their_posterior", "defaults", limit=limit)
    show("pm.sample()", rows | {"pymc-extras": theirs})
    if not theirs:
        print(f"pymc-extras had not finished in {limit} s.")
        return
    faster = theirs["cold"] / ours["cold"]
    print(f"Times as fast: {faster:.1f}")
    print(f"Effective draws a second over pymc-extras': {faster * ours['ESS'] / theirs['ESS']:.1f}")


def one_gradient(whose):
    model = bm.ARMA(gdp(), (2, 2))
    own = model.pymc() if whose == "ours" else peers.extras_model(model)
    point = np.full(6, 0.1)

    def compiled():
        function = own.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        function(point)
        return function

    seconds, function = timed(compiled)
    return {
        "compile": seconds,
        "gradient": fastest(lambda: [function(point) for _ in range(100)]) / 100,
    }


def pymc_gradient():
    """Time what pm.sample spends its time on, under PyMC's default back end."""
    ours, theirs = (apart("one_gradient", whose) for whose in ("ours", "theirs"))
    print(
        "Times faster than pymc-extras:",
        {k: round(theirs[k] / ours[k], 1) for k in ("compile", "gradient")},
    )


def against(ours, theirs):
    """Return how many times faster we are, and both results."""
    (our_times, our_result), (their_times, their_result) = map(cold_and_warm, (ours, theirs))
    return {k: their_times[k] / our_times[k] for k in our_times}, our_result, their_result


def orders():
    """Time 16 orders warm, each time on new data, since a repeated search is remembered."""
    samples = (gdp() + shift / 100 for shift in itertools.count())

    def loop():
        y = next(samples)
        return [bm.ARMA(y, (p, q)).fit().loglike for p in range(4) for q in range(4)]

    theirs = fastest(lambda: peers.arima_orders(gdp().to_numpy()))
    ours = {"a loop": fastest(loop), "arma_orders": fastest(lambda: bm.arma_orders(next(samples)))}
    print("Time over statsmodels':", {name: round(own / theirs, 2) for name, own in ours.items()})
    gains = np.subtract(loop(), peers.arima_orders(gdp().to_numpy()))
    print(f"Gain in ln L: {gains.min():.3f} to {gains.max():.3f}")


def our_backtest(origins):
    y = gdp()
    return bm.backtest(bm.ARGARCH(y, 2, "t"), y.index[-origins]).scores["log_score"]


def both_backtests():
    import arch  # noqa: F401

    y = gdp().to_numpy()
    ratios, ours, theirs = against(
        lambda: our_backtest(ORIGINS),
        lambda: [peers.garch_t_scores(y[: n + 1], n) for n in range(len(y) - ORIGINS, len(y))],
    )
    return {**ratios, "log score": ours.mean(), "theirs": np.mean(theirs)}


def backtest_memory(origins):
    our_backtest(origins)
    return {}


def backtest():
    show(
        f"AR-GARCH-t backtest of {ORIGINS} origins, times faster than",
        {"arch": apart("both_backtests")},
    )
    few, many = (apart("backtest_memory", count)["peak GB"] for count in (15, 70))
    print(f"Peak memory with 70 origins over that with 15: {many / few:.2f}")


def table():
    """Forecast 20 US series for eight quarters. It needs the extra `rivals` and the test data."""
    from statsforecast import StatsForecast
    from statsforecast.models import AutoARIMA

    wide = pd.DataFrame(rivals.changes("US"))
    long = wide.rename_axis(index="ds", columns="unique_id").stack().dropna().reset_index(name="y")
    ours = fastest(lambda: bm.forecast(wide, 8), 1)
    for seasons in (1, 4):
        peer = StatsForecast([AutoARIMA(season_length=seasons)], "QS", 2)
        theirs = fastest(functools.partial(peer.forecast, 8, long, level=[90]), 1)
        ratio = f"{ours:.1f} s / {theirs:.1f} s = {ours / theirs:.2f}"
        print(f"20 series, over AutoARIMA with season_length={seasons}: {ratio}")


def one_table(series, periods, horizon):
    rng = np.random.default_rng(0)
    values = rng.standard_t(6, (periods, series)) + rng.normal(size=(periods, 1))
    table = pd.DataFrame(values, pd.period_range(end="2025Q4", periods=periods, freq="Q"))
    bm.forecast(table.iloc[:, :2], horizon)
    return {"seconds": timed(lambda: bm.forecast(table, horizon))[0]}


def table_scaling():
    """Forecast tables with ten times the series, the periods and the horizon."""
    pairs = {
        "series": ((20, 60, 8), (200, 60, 8)),
        "periods": ((4, 60, 8), (4, 600, 8)),
        "horizon": ((4, 60, 8), (4, 60, 80)),
    }
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        run = functools.cache(functools.partial(apart, "one_table", cache=folder))
        for name, (usual, large) in pairs.items():
            ratio = run(*large)["seconds"] / run(*usual)["seconds"]
            rows[name] = {"time": ratio, "peak GB": run(*large)["peak GB"]}
    show("A table's forecasts at ten times the size, warm", rows)


def likelihood():
    """Time AdaptiveAR's likelihood on one core, beside the functions that it is made of."""
    target, _ = posterior_target(bm.AdaptiveAR(gdp()).contract)
    points = target.draw_prior(256, np.random.default_rng(0))
    whole, fixed = (
        fastest(functools.partial(target.split, points, 0, periods), 200) for periods in (192, 16)
    )
    period = (whole - fixed) / 176 / len(points)
    print(f"A particle and period: {1e9 * period:.0f} ns")
    rest = fixed / len(points) - 16 * period
    print(f"A particle's prior, and its share of the call: {1e9 * rest:.0f} ns")
    functions = {"exp": jnp.exp, "tanh": jnp.tanh, "log": log, "XLA's log": jnp.log}
    functions |= {"sqrt": jnp.sqrt, "division": lambda x: 1 / x}
    for name, function in functions.items():
        loop = compiled(functools.partial(repeated, function))
        seconds = fastest(functools.partial(loop, np.ones(256)), 50)
        print(f"{name}: {1e9 * seconds / 2000 / 256:.1f} ns")


def repeated(function, start):
    return lax.fori_loop(0, 2000, lambda _, x: x + 1e-9 * function(x), start)


RECORD = """
y = bm.growth(bm.datasets.us_gdp(), 100)
forecasts = [bm.forecast(y, 8) for _ in range(3)]
print(fastest(lambda: forecasts.pop().{}, 2))
"""
THRESHOLD = """
macro = bm.datasets.us_macro()
model = bm.ThresholdARMA(bm.growth(macro["realgdp"], 400)[1:], bm.growth(macro["cpi"], 400))
model.sample(100, 1, seed=0, particles=200)
seconds, post = timed(lambda: model.sample(seed=1))
print(seconds / post.diagnostics["ess_bulk"].min())
"""
WARM = {
    "orders": "[bm.ARMA(y + random(), (p, q)).fit() for p in range(4) for q in range(4)]",
    "posterior": "bm.ARMA(y, (2, 2)).sample(seed=1)",
    "backtest": "bm.backtest(bm.ARGARCH(y, 2, 't'), y.index[-100])",
}


def regressions():
    """Time the work behind the other ratios against the same in the earlier release."""
    rows = dict(processes.against_commit(EARLIER))
    for name, work in WARM.items():
        setup = "from random import random\ny = bm.growth(bm.datasets.us_gdp(), 100)"
        ours, theirs = processes.warm(f"{setup}\nprint(fastest(lambda: {work}))", EARLIER)
        rows[name]["warm"] = ours / theirs
    show(f"Time over that of {EARLIER}, by process", rows)


def record():
    for asked in ("record", "record.scores"):
        ours, theirs = processes.warm(RECORD.format(asked), EARLIER)
        ratio = f"{ours:.1f} s / {theirs:.1f} s = {ours / theirs:.2f}"
        print(f"US GDP's {asked}, over {EARLIER}: {ratio}")


def threshold():
    ours, theirs = processes.warm(THRESHOLD, EARLIER)
    print(f"Threshold ARMA, effective draws a second over {EARLIER}'s: {theirs / ours:.2f}")


def one_size(name, times):
    template = DESIGNS[name](times)
    truth = DESIGNS[name]().sample_prior(seed=1).median()
    model = with_values(
        template,
        template.contract.simulate(truth.to_numpy(), np.random.default_rng(1))[0],
    )
    return {
        # Without a seed, an ARMA search is not remembered.
        "MLE": fastest(
            lambda: model.fit(starts=model.contract.estimation.resampling_starts, seed=None), 1
        ),
        "posterior": fastest(lambda: model.sample(200, 2, tune=150, seed=1), 1),
        "memory": peak_gigabytes(),
    }


def scaling():
    rows = {}
    for name in DESIGNS:
        usual, large = (apart("one_size", name, times) for times in (1, 10))
        rows[name] = {key: large[key] / usual[key] for key in ("MLE", "posterior", "memory")}
        rows[name]["peak GB"] = large["memory"]
    show("Warm time and peak memory at ten times the usual data, over those at the usual", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(
        posterior,
        pymc_defaults,
        pymc_gradient,
        orders,
        backtest,
        scaling,
        table,
        table_scaling,
        likelihood,
        record,
        threshold,
        regressions,
        *map(processes.part, processes.WORK),
    )
