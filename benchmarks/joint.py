"""Joint forecasts: their scores, their scenarios beside a closed form and a BVAR, and their cost.

Usage: joint.py [gaussian] [spreads] [relations] [log_score] [conditional] [levels] [rates] [cost]

All but `gaussian`, `spreads` and `cost` need BAYESMACRO_TEST_DATA.
"""

import functools
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
from common import apart, parts, peak_gigabytes, timed
from scipy import signal, special

import bayesmacro as bm
from bayesmacro.forecasting import projection
from bayesmacro.workflows.joint.record import JointBacktester

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import gaussian_var

FOLDER = Path(os.environ.get("BAYESMACRO_TEST_DATA", "."), "series")
GIVEN, STEPS, DRAWS = ["FEDFUNDS", "UNRATE"], 4, 2000
LEVELS = ["GDPC1", "PCEPILFE", "UNRATE", "FEDFUNDS", "GS10"]


def gaussian(samples=5):
    """Compare with a known VAR's scenario, in units of its conditional standard deviations."""
    path, rows = {(1, 2): 1.5, (2, 2): 2.0, (3, 2): 2.0}, []
    for seed in range(samples):
        table = gaussian_var.sample(1000, seed)
        baseline = bm.forecast(table, 6)
        scenario = baseline.condition({"rate": {"2026Q2": 1.5, "2026Q3": 2.0, "2026Q4": 2.0}})
        for name, own, values in (("baseline", baseline, {}), ("scenario", scenario, path)):
            mean, sd = gaussian_var.given(table.iloc[-1], 6, values)
            free, paths = sd > 1e-6, own.paths.to_numpy()
            for moment, error in (("mean", paths.mean(0) - mean), ("sd", paths.std(0) - sd)):
                rows += [(name, moment, x) for x in error[free] / sd[free]]
    errors = pd.DataFrame(rows, columns=["forecast", "moment", "error"])
    errors = errors.groupby(["forecast", "moment"])["error"]
    table = errors.agg(
        mean="mean", rms=lambda x: x.pow(2).mean() ** 0.5, worst=lambda x: max(abs(x))
    )
    print(table.round(2))


def spreads(samples=20):
    """Compare the 90% band of a spread, twelve quarters on, with that of its true process."""
    index = pd.period_range(end="2025Q4", periods=200, freq="Q")
    for label, persistence in {"tied yields": 0.8, "independent random walks": None}.items():
        ratios, covered = [], []
        for seed in range(samples):
            first, second = 0.4 * np.random.default_rng(seed).normal(size=(2, 200))
            short = 30 + first.cumsum()
            if persistence:
                long = short + 1 + signal.lfilter([1], [1, -persistence], second)
                mean = 1 + persistence**12 * (long[-1] - short[-1] - 1)
                sd = 0.4 * np.sqrt(np.sum(persistence ** (2 * np.arange(12))))
            else:
                long = 30 + second.cumsum()
                mean, sd = long[-1] - short[-1], 0.4 * np.sqrt(24)
            paths = bm.forecast(pd.DataFrame({"short": short, "long": long}, index), 12).paths
            band = np.quantile(paths[:, -1, 1] - paths[:, -1, 0], [0.05, 0.95])
            ratios.append(np.ptp(band) / (2 * 1.645 * sd))
            covered.append(np.ptp(special.ndtr((band - mean) / sd)))
        low, middle, high = np.quantile(ratios, [0, 0.5, 1])
        print(f"{label}: width {middle:.2f} ({low:.2f}-{high:.2f}) of the truth", end=", ")
        print(f"coverage {np.mean(covered):.3f}")


def us_levels():
    return bm.read_table(FOLDER / "us_panel_q_2026_02_vintage.csv")[LEVELS]


def relations():
    """Show Okun's law, the pass-through of the funds rate, and the term spread."""
    baseline = bm.forecast(us_levels(), 12)
    medians = {name: one.quantile(0.5).to_numpy() for name, one in baseline.items()}
    path = medians["GDPC1"][:4] * np.exp(-np.array([1, 2.5, 4, 5.3]) / 100)
    slump = baseline.condition({"GDPC1": dict(zip(baseline["GDPC1"].periods, path, strict=False))})
    rise = slump["UNRATE"].quantile(0.5).iloc[3] - medians["UNRATE"][3]
    print(f"GDP 5.3% lower in a year: unemployment {rise:+.2f}")
    steps = 0.8 * np.minimum(np.arange(1, 13), 4)
    tight = baseline.condition({"FEDFUNDS": medians["FEDFUNDS"] + steps})
    rises = tight["GS10"].quantile(0.5).to_numpy() - medians["GS10"]
    print(f"Funds rate 3.2 higher: yield {rises[3]:+.2f} in a year, {rises[-1]:+.2f} in three")
    spread = baseline.combine(lambda path: path["GS10"] - path["FEDFUNDS"])
    print(f"The spread's 90% band is {np.ptp(spread.quantile([0.05, 0.95]).iloc[-1]):.1f} wide")


def levels():
    """Print the five levels' mean pinball loss at 5%, ..., 95%, over their mean absolute change."""
    table, rows = us_levels(), {}
    for name, forecast in bm.forecast(table, 12, "1990").items():
        record = forecast.record
        chances = np.arange(1, 20) / 20
        errors = np.array([record.scores["actual"] - record.quantile(p) for p in chances]).T
        losses = (errors * (chances - (errors < 0))).mean(axis=1) / table[name].diff().abs().mean()
        rows[name] = pd.Series(losses).groupby(record.scores["horizon"].to_numpy()).mean()
    print(pd.DataFrame(rows).loc[[1, 4, 8, 12]].round(3))


def rates():
    """Print how often the 90% bands of interest rates have covered since 1990."""
    table = bm.read_table(FOLDER / "us_panel_q_2026_02_vintage.csv")
    names = table.columns.intersection(["FEDFUNDS", "TB3MS", "GS1", "GS10", "BAA"])
    records = {name: bm.forecast(table[name], 12, "1990").record for name in names}
    coverage = pd.DataFrame({name: record.coverage(0.9) for name, record in records.items()})
    print(coverage.loc[[1, 4, 12]].round(2))


@functools.cache
def five():
    table = bm.read_table(FOLDER / "us_five_q_1971_2024.csv")
    return table, bm.forecast(table, STEPS, "1990")


def log_score():
    _, forecasts = five()
    for horizon in (1, STEPS):
        scores = forecasts.record.at(horizon)["log_score"]
        for last in ("2019", "2024"):
            print(f"{horizon} ahead, to {last}: {scores[:last].mean():.3f}")
    print(forecasts.transforms.to_dict(), forecasts.record.summary(), sep="\n")


def our_scenarios():
    """Yield each origin's draws of GDP growth (draws, steps), given the actual paths."""
    table, forecasts = five()
    backtester, rng = JointBacktester(forecasts._joint), np.random.default_rng(0)  # noqa: SLF001
    given = table.columns.get_indexer(GIVEN)
    origins = backtester.origins[: 1 - STEPS]
    for first in range(0, len(origins), 8):
        for origin, paths, *_ in backtester.issue(origins[first : first + 8], rng, DRAWS):
            actual = table.iloc[origin : origin + STEPS, given].to_numpy().ravel()
            cells = paths[:, :, given].reshape(len(paths), -1)
            ends = np.column_stack([actual, actual])
            yield (
                origin,
                projection.conditioned(paths[..., 0], np.arange(STEPS), cells, ends, rng)[0],
            )


def bvar_scenarios(origins):
    import bvar

    table = five()[0].to_period("Q")
    for origin in origins:
        train = table.iloc[:origin]
        if (origin - origins[0]) % 8 == 0:
            prior = bvar.NaturalConjugate(soc=False, sur=False, covid=train.index[-1].year > 2020)
            model = bvar.BVAR(4, prior, stationary=True, random_state=0)
            model.optimise_hyperparameters(train, optimisation_backend="numpy")
        model.sample(train, N_draws=1000, progressbar=False)
        path = table.iloc[origin : origin + STEPS][GIVEN].reindex(columns=table.columns)
        model.forecast(STEPS, path.to_numpy(), N_draws=1000, N_burn=0)
        yield origin, model.forecast_conditional[:, -STEPS:, 0]


def impulso_scenarios(origins):
    import impulso

    table = five()[0]
    outbreak = table.index.searchsorted(pd.Timestamp("2020-01-01"))
    for origin in origins:
        volatility = impulso.PandemicBreak(start=outbreak - 4) if origin >= outbreak + 3 else None
        prior = impulso.NIWPrior(select=True)
        model = impulso.ConjugateVAR(lags=4, prior=prior, volatility=volatility, tune=300, seed=0)
        fit = model.fit(impulso.VARData.from_df(table.iloc[:origin], list(table)))
        actual = table.iloc[origin : origin + STEPS]
        given = [impulso.VariablePath(variable=n, values=actual[n].to_numpy()) for n in GIVEN]
        result = fit.conditional_forecast(STEPS, given, seed=0)
        yield origin, result.idata.posterior_predictive["forecast"].to_numpy()[0, :, :, 0]


def conditional():
    growth, ours = five()[0]["GDPC1"], dict(our_scenarios())
    rows = []
    rivals = {"bvar": bvar_scenarios, "Impulso": impulso_scenarios}
    everyone = {"bm.forecast": ours} | {name: dict(run(list(ours))) for name, run in rivals.items()}
    for name, draws in everyone.items():
        for origin, own in draws.items():
            actual = growth.iloc[origin : origin + STEPS]
            low, high = np.quantile(own, [0.05, 0.95], axis=0)
            crps = scoringrules.crps_ensemble(actual.to_numpy(), own.T)
            frame = {"model": name, "crps": crps, "covered": actual.between(low, high)}
            rows.append(pd.DataFrame({**frame, "before 2020": actual.index[-1].year < 2020}))
    scores = pd.concat(rows)
    for label, own in {"All": scores, "To 2019": scores[scores["before 2020"]]}.items():
        print(label, own.groupby("model")[["crps", "covered"]].mean().round(3), sep="\n")
        losses = {name: x.groupby(level=0).mean() for name, x in own.groupby("model")["crps"]}
        for name in rivals:
            print(name, bm.diebold_mariano(losses["bm.forecast"], losses[name], STEPS))


def one_table(count, together, horizon=8):
    rng = np.random.default_rng(0)
    values = rng.standard_t(6, (160, count + 2)) + rng.normal(size=(160, 1))
    table = pd.DataFrame(values, pd.period_range("1985", periods=160, freq="Q"))
    bm.forecast(table.iloc[:, -2:], 8, together=together).summary()
    before = peak_gigabytes()
    seconds, forecasts = timed(
        lambda: bm.forecast(table.iloc[:, :count], horizon, together=together)
    )
    if together:
        seconds += timed(lambda: forecasts.paths)[0]
    added = peak_gigabytes() - before
    if together:
        forecasts.condition({0: [1.0] * 8 + [np.nan] * (horizon - 8)})
    return {"seconds": seconds, "added GB": added, "with a scenario": peak_gigabytes() - before}


def cost():
    joint, separate = (apart("one_table", 20, together) for together in (True, False))
    print(f"20 series together, over separately: {joint['seconds'] / separate['seconds']:.2f}")
    print(
        f"200 series with paths and a scenario: {apart('one_table', 200, True)['peak GB']:.2f} GB"
    )
    paths = 4000 * 24 * 520 * 8 / 1e9
    longest = apart("one_table", 24, True, 520)
    alone, judged = (longest[key] / paths for key in ("added GB", "with a scenario"))
    print(f"At the limit, over the paths' own size: {alone:.1f}, and with a scenario {judged:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(gaussian, spreads, relations, log_score, conditional, levels, rates, cost)
