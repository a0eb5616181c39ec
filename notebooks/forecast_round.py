# %% [markdown]
# # A forecast round
#
# The latest UK GDP figure has just come out. We want a fan chart for the next two years, a reason
# to trust it, and a downside scenario. The model is that of `bm.forecast`, which [Start
# here](start_here.ipynb) introduces; this notebook is about the work around it.
#
# ## The download
#
# The file stands in for one from a statistics office. `read_table` reads every series in it.

# %%
import tempfile
from pathlib import Path

import pandas as pd

import bayesmacro as bm

folder = Path(tempfile.mkdtemp())
bm.datasets.uk_macro().to_csv(folder / "download.csv")

levels = bm.read_table(folder / "download.csv")
changes = pd.DataFrame(
    {"gdp": bm.growth(levels["gdp"], 100), "unemployment": levels["unemployment"].diff()}
).iloc[1:]
titles = ["GDP growth, %", "Change in unemployment, points"]
changes.set_axis(titles, axis=1).plot(subplots=True, figsize=(8, 3.5), xlabel="");

# %% [markdown]
# ## The baseline
#
# One call forecasts both series, and lets each inform the other.

# %%
forecasts = bm.forecast(changes, horizon=9)
baseline = forecasts["gdp"]
baseline.scale = 100  # A table does not remember that this column is log growth in percent.
forecasts.summary().query("horizon == 1").set_index(["series", "date"]).round(2)

# %% [markdown]
# ## Would it have worked at the time?
#
# Data get revised, so a fair test gives each past forecast only the figures then published. Here is
# how the fall of 2009 was first reported, and how it stands now.

# %%
vintages = bm.datasets.uk_vintages("gdp")
growth = vintages.growth(100)
releases = pd.DataFrame({"First": growth.release(1), "Latest": growth.release("latest")})
releases["2007":"2012"].plot(figsize=(8, 2.5), xlabel="", ylabel="% on the quarter before");

# %% [markdown]
# The rival is the Bank of England, whose forecast for the current quarter also draws on surveys and
# monthly data. It has no density here, so those measures stay blank. Both are scored against the
# first release.

# %%
bank = bm.datasets.bank_of_england_forecasts("gdp").query("horizon == 1 and date >= '2014'")
y = growth.release("latest")
records = {
    "Bank of England": bm.Backtest.from_forecasts(bank, growth.release(1)),
    "bm.forecast": bm.forecast(y, 1, start="2014", vintages=vintages).record,
}
league = bm.league_table(records, periods={"calm": "2014:2019", "pandemic": "2020:2021"})
league[["forecasts", "rmse", "crps", "coverage_90"]].round(2)

# %% [markdown]
# In calm years the two are close. In the pandemic the Bank knew of each lockdown as it happened,
# and a model of GDP's own past could not. That is what judgement is for.
#
# ## Judgement
#
# Suppose that a survey puts this quarter's growth at 0.1%. Tilting moves the median there, and
# changes the rest as little as it can. For the downside, suppose that GDP falls by 1% instead. The
# model reads that as news about both the level and the volatility.

# %%
now = baseline.periods[0]
judged = baseline.tilt(quantiles={0.5: {now: 0.1}})
downside = baseline.condition({now: -1.0})


def two_falls(path):
    return ((path < 0) & (path.shift() < 0)).any()


cases = {"baseline": baseline, "judged": judged, "downside": downside}
chances = {name: case.probability(two_falls) for name, case in cases.items()}
pd.Series(chances, name="chance of two falls in a row").round(2)

# %%
downside.plot(history=12);

# %% [markdown]
# ## What is published
#
# The judged forecast goes out as a file and a fan chart, here at annual rates.

# %%
judged.to_csv(folder / "forecast.csv")
judged.annualised().plot(history=12);

# %% [markdown]
# ## What to conclude
#
# The model supplies a baseline and honest bands, and its real-time record says how far to lean on
# it. It has no knowledge of the current quarter, so add that as a view. One bad quarter would raise
# the chance of a recession sharply, which is worth publishing beside the fan.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
rmse = league["rmse"].droplevel("horizon")
assert rmse["pandemic", "Bank of England"] < 0.5 * rmse["pandemic", "bm.forecast"]
assert rmse["calm", "bm.forecast"] < 1.6 * rmse["calm", "Bank of England"]
assert chances["downside"] > 1.5 * chances["baseline"]
