"""Real-time nowcasts of US GDP, what noise costs them, and their speed.

Usage: nowcasts.py [real_time] [noise] [sparsity] [tables] [speed]

It needs BAYESMACRO_TEST_DATA. The target is the first release of 100 times log growth, from 2000Q1
to 2025Q3, and a nowcast is made at the end of the quarter's three months and of the next.
"""

import functools
import itertools
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
from common import apart, fastest, parts, timed

import bayesmacro as bm
from bayesmacro.models.bridge.equation import Approximation

FOLDER = Path(os.environ.get("BAYESMACRO_TEST_DATA", "."), "vintages")
# In the month after a quarter, these come out later than its GDP.
AFTER_GDP = ("DPCERA3M086SBEA", "W875RX1")
RATES = ("UNRATE", "AWHMAN", "UMCSENTx", "FEDFUNDS", "GS10", "BAA")
OUTSIDE_2020 = ["2000:2019", "2021:2025"]


@functools.cache
def vintages():
    found = bm.read_vintages(FOLDER / "us_monthly_vintages.parquet")
    for name in AFTER_GDP:
        table = found[name].table.copy()
        for day in table.columns[table.columns.month % 3 == 1]:
            table.loc[day - pd.offsets.MonthBegin(2) :, day] = np.nan
        found[name] = bm.Vintages(table, name)
    # A vintage of output from mid-month holds the release from the end of the month before.
    output = bm.read_vintages(FOLDER / "philadelphia_fed_routput_monthly.xlsx").table
    output.columns = output.columns - pd.offsets.MonthEnd(1)
    return bm.Vintages(output, "GDP").growth(100), found


@functools.cache
def record(noisy=0):
    output, indicators = vintages()
    template, rng = indicators["PAYEMS"].table, np.random.default_rng(0)
    added = {
        f"noise{number}": bm.Vintages((0 * template).add(rng.normal(size=len(template)), axis=0))
        for number in range(noisy)
    }
    y = output.release("latest")[:"2025Q3"]
    return bm.nowcast(y, indicators | added, start="2000", vintages=output).record


def gdpnow_rmse(actual, stage):
    """Score the Atlanta Fed's last update by the end of a month."""
    updates = pd.read_csv(FOLDER / "gdpnow.csv", parse_dates=["published"])
    quarters = pd.PeriodIndex(updates["quarter"], freq="Q").to_timestamp()
    in_time = updates["published"] < quarters + pd.DateOffset(months=stage)
    latest = updates["nowcast"].groupby(quarters.where(in_time)).last()
    return np.sqrt(((25 * np.log1p(latest / 100)).reindex(actual.index) - actual).pow(2).mean())


def real_time():
    whole = record()
    calm, recent = whole.during(OUTSIDE_2020), whole.during(["2014Q3:2019", "2021:2025"])
    table = whole.summary()[["forecasts", "crps", "log_score", "coverage_90", "rmse"]]
    table["crps se"] = whole.scores.groupby("stage")["crps"].sem()
    table["rmse without 2020"] = calm.summary()["rmse"]
    table["the same from 2014Q3"] = recent.summary()["rmse"]
    table["GDPNow"] = [gdpnow_rmse(recent.stage(s).scores["actual"], s) for s in table.index]
    print(table.T.round(3).to_string(), whole.warnings, sep="\n")


def noise():
    ratios = record(20).summary()["crps"] / record().summary()["crps"]
    print("CRPS with twenty indicators of noise, over that without:", ratios.round(3).to_dict())


@functools.cache
def monthly_rows():
    return pd.read_parquet(FOLDER / "us_monthly_vintages.parquet").astype({"vintage": str})


def as_of(day):
    """Return the monthly indicators as they stood at the end of a month."""
    rows = monthly_rows()[monthly_rows()["vintage"] == f"{day:%Y-%m-%d}"]
    table = rows.pivot(index="date", columns="series", values="value")
    return table.set_axis(pd.to_datetime(table.index))


def both_priors(y, indicators, actual):
    """Return the CRPS of the bridge equation under its t(2) priors, and under normal ones."""
    equation = bm.Bridge(y, indicators).equation
    deviations = equation.y - equation.trend[: len(y)]
    scores = {}
    for name, scale in {"sparse": None, "ridge": 1, "ridge, twice as wide": 2}.items():
        if scale:
            given = equation.x[: len(y)], deviations, equation.spread, scale * equation.prior_scales
            equation.posterior = Approximation.of(*given, sparse=False)
        (law,) = equation.laws(*equation.posterior[:2])
        scores[name] = float(scoringrules.crps_t(actual, law.nu, law.mu, law.sigma))
    return scores


def sparsity(subsets=3):
    """Compare the priors on random halves of the indicators, at the end of months 2 and 4."""
    panel = bm.read_table(FOLDER.parent / "series" / "us_panel_q_2026_02_vintage.csv")
    monthly, rng, rows = as_of(pd.Timestamp("2026-02-28")), np.random.default_rng(0), {}
    for target in ("GDPC1", "PCECC96", "GPDIC1", "GDPCTPI"):
        y = bm.growth(panel[target], 100)["1970":]
        for subset in range(subsets):
            names = list(rng.choice(monthly.columns, monthly.shape[1] // 2, replace=False))
            for quarter, months in itertools.product(y["2005":"2025-07"].index[::2], (0, 2)):
                known = monthly.loc[: quarter + pd.DateOffset(months=months), names]
                scores = both_priors(y[y.index < quarter], known, y[quarter])
                rows[target, subset, quarter, months] = scores
    means = pd.DataFrame.from_dict(rows, orient="index").groupby(level=[0, 1]).mean()
    ratios = means.iloc[:, 1:].rdiv(means["sparse"], axis=0)
    print("The sparse prior's CRPS over", ratios.groupby(level=0).mean().round(3), sep="\n")
    print("mean", ratios.mean().round(3).to_dict(), "wins", (ratios < 1).sum().to_dict())


def tables(every=5):
    """Compare a table's nowcast with its forecast, on the vintages of a quarter's second month."""
    output = bm.read_vintages(FOLDER / "philadelphia_fed_routput_monthly.xlsx").growth(100)
    averaged = ["UNRATE", "FEDFUNDS"]
    final = as_of(pd.Timestamp("2026-02-28"))[averaged].resample("QS").mean()
    outcomes, rows = final.assign(gdp=output.release(1)), []
    for quarter in pd.date_range("2001", "2024-10", freq="QS")[::every]:
        monthly = as_of(quarter + pd.offsets.MonthEnd(2))
        gdp = output.as_of(quarter + pd.DateOffset(months=2, days=20))
        table = monthly[averaged].resample("QS").mean().assign(gdp=gdp)
        table = table[table.index < quarter]["1970":]
        both = {"forecast": bm.forecast(table, 4), "nowcast": bm.nowcast(table, monthly, 4)}
        for (kind, forecasts), name in itertools.product(both.items(), table):
            actual = outcomes[name][quarter:].to_numpy()[:4]
            crps = scoringrules.crps_ensemble(actual, forecasts[name].paths.to_numpy())
            rows += [(kind, name, step + 1, value) for step, value in enumerate(crps)]
    means = pd.DataFrame(rows, columns=["kind", "series", "horizon", "crps"])
    means = means.pivot_table("crps", ["kind", "series"], "horizon")
    print("The nowcast's CRPS over the forecast's")
    print((means.loc["nowcast"] / means.loc["forecast"]).round(2))


def snapshot():
    output = bm.read_vintages(FOLDER / "philadelphia_fed_routput_monthly.xlsx").growth(100)
    return output.as_of("2019-12")[:"2019Q3"], as_of(pd.Timestamp("2019-11-30"))["1985":]


def with_indicators(count):
    rng = np.random.default_rng(0)
    months = pd.date_range("1970", "2019-11", freq="MS")
    values = rng.normal(size=(len(months), count)) + rng.normal(size=(len(months), 1))
    table = pd.DataFrame(values, months).mask(
        np.outer(months == months[-1], rng.random(count) < 0.5)
    )
    y = table.mean(axis=1).resample("QS").mean()[:-1]
    return {"seconds": fastest(lambda: bm.nowcast(y + rng.normal(0, 0.3, len(y)), table), 2)}


def speed():
    from statsmodels.tsa.api import DynamicFactorMQ

    y, table = snapshot()
    changes = pd.DataFrame({n: (x if n in RATES else np.log(x)).diff() for n, x in table.items()})
    quarterly = y["1985":].to_period("Q").to_frame()
    model = DynamicFactorMQ(
        changes[1:].to_period("M"), endog_quarterly=quarterly, factors=2, factor_orders=2
    )
    theirs, _ = timed(lambda: model.fit(maxiter=40, disp=False))
    ours = fastest(lambda: bm.nowcast(y, table).summary())
    print(f"Over a DynamicFactorMQ fit: {ours:.1f} s / {theirs:.1f} s = {ours / theirs:.2f}")
    few, many = (apart("with_indicators", count) for count in (12, 120))
    ratio = many["seconds"] / few["seconds"]
    print(f"120 indicators over 12: {ratio:.1f}, in {many['peak GB']:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(real_time, noise, sparsity, tables, speed)
