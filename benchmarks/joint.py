"""Joint forecasts: their scores, their scenarios beside a closed form and a BVAR, and their cost.

Usage: joint.py [gaussian] [log_score] [conditional] [cost]

`log_score` and `conditional` need BAYESMACRO_TEST_DATA.
"""

import functools
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
from common import apart, parts, timed

import bayesmacro as bm
from bayesmacro.forecasting.weighted import equally_likely
from bayesmacro.workflows.joint import conditioning
from bayesmacro.workflows.joint.record import Past

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import gaussian_var

FOLDER = Path(os.environ.get("BAYESMACRO_TEST_DATA", "."), "series")
GIVEN, STEPS, DRAWS = ["FEDFUNDS", "UNRATE"], 4, 2000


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


@functools.cache
def five():
    table = bm.read_table(FOLDER / "us_five_q_1971_2024.csv")
    return table, bm.forecast(table, STEPS, "1990")


def log_score():
    _, forecasts = five()
    scores = forecasts.record.at(1)["log_score"]
    for last in ("2019", "2024"):
        print(f"To {last}: {scores[:last].mean():.3f}, se {scores[:last].sem():.3f}")
    print(forecasts.transforms.to_dict(), forecasts.record.summary(), sep="\n")


def our_scenarios():
    """Yield each origin's draws of GDP growth (draws, steps), given the actual paths."""
    table, forecasts = five()
    past, rng = Past(forecasts._joint), np.random.default_rng(0)  # noqa: SLF001
    for first in past.origins[: 1 - STEPS : 8]:
        origins = range(first, min(first + 8, past.origins.stop + 1 - STEPS))
        for origin, system in past.systems(origins, 1000, rng):
            conditions = {
                (row, place): (table.iloc[row, place],) * 2
                for row in range(origin, origin + STEPS)
                for place in table.columns.get_indexer(GIVEN)
            }
            run = conditioning.conditioned(system, conditions, 8000, rng)
            weights = np.exp(run.log_weights - run.log_weights.max())
            yield origin, run.runners[0].paths[equally_likely(weights / weights.sum(), DRAWS)]


def their_scenarios(origins):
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


def conditional():
    growth, ours = five()[0]["GDPC1"], dict(our_scenarios())
    rows = []
    for name, draws in {"bm.forecast": ours, "bvar": dict(their_scenarios(list(ours)))}.items():
        for origin, own in draws.items():
            actual = growth.iloc[origin : origin + STEPS]
            low, high = np.quantile(own, [0.05, 0.95], axis=0)
            crps = scoringrules.crps_ensemble(actual.to_numpy(), own.T)
            frame = {"model": name, "crps": crps, "covered": actual.between(low, high)}
            rows.append(pd.DataFrame({**frame, "before 2020": actual.index[-1].year < 2020}))
    scores = pd.concat(rows)
    for label, own in {"All": scores, "To 2019": scores[scores["before 2020"]]}.items():
        ours, theirs = (x.groupby(level=0).mean() for _, x in own.groupby("model")["crps"])
        test = bm.diebold_mariano(ours, theirs, STEPS)
        print(label, own.groupby("model")[["crps", "covered"]].mean().round(3), test, sep="\n")


def one_table(count, together):
    rng = np.random.default_rng(0)
    values = rng.standard_t(6, (160, count + 2)) + rng.normal(size=(160, 1))
    table = pd.DataFrame(values, pd.period_range("1985", periods=160, freq="Q"))
    bm.forecast(table.iloc[:, -2:], 8, together=together).summary()
    seconds, forecasts = timed(lambda: bm.forecast(table.iloc[:, :count], 8, together=together))
    if together:
        seconds += timed(lambda: forecasts.paths)[0]
        forecasts.condition({0: [1.0] * 8})
    return {"seconds": seconds}


def cost():
    joint, separate = (apart("one_table", 20, together) for together in (True, False))
    print(f"20 series together, over separately: {joint['seconds'] / separate['seconds']:.2f}")
    print(
        f"200 series with paths and a scenario: {apart('one_table', 200, True)['peak GB']:.2f} GB"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(gaussian, log_score, conditional, cost)
