# %% [markdown]
# # Persistence and jumps across countries
#
# Campbell and Mankiw (1987) ask how much of a shock to output lasts, and Posch (2007) asks how
# often output jumps. Twenty-five years of one country's quarters hold two or three recessions,
# which is too few to answer either. A hierarchical model lets each series borrow from the others.
#
# ## The idea
#
# Each series $i$ keeps its own model, and its parameter $\theta_i$ is drawn from a population whose
# centre $c$ and spread $s$ are estimated too:
#
# $$
# g(\theta_i) \sim N(c, s^2),
# $$
#
# where $g$ maps the parameter's range onto the real line. If the series prove alike, $s$ is small
# and they are pulled together. If they differ, they are left alone. Here are four US series since
# 1995. Their autocorrelations differ, so pooling moves them only a little.

# %%
import bayesmacro as bm

macro = bm.datasets.us_macro()["1995":][["realgdp", "realcons", "realinv", "realdpi"]]
us = bm.Hierarchical({name: bm.ARMA(bm.growth(macro[name], 100), (1, 0)) for name in macro})
us.sample(seed=1, tune=400, thin=2).plot(us.fit());

# %% [markdown]
# ## Ten European countries
#
# These are Eurostat's quarterly figures for real GDP. Most start in 1995, and France's and Norway's
# in the 1970s. The samples end in 2019, because the pandemic would decide every answer.

# %% tags=["recent"]
import os

COUNTRIES = ["AT", "CZ", "DE", "EL", "ES", "FI", "FR", "IE", "NO", "PL"]


def gdp(country):
    """Return a country's GDP from the May 2024 vintage if it is at hand, or else from FRED."""
    if folder := os.environ.get("BAYESMACRO_TEST_DATA"):
        return bm.read_series(f"{folder}/series/europe_gdp_q.csv", country).dropna()
    return bm.datasets.fred(f"CLVMNACSCAB1GQ{country}")


levels = {country: gdp(country)[:"2019"] for country in COUNTRIES}

# %% [markdown]
# ## Are output fluctuations transitory?
#
# Persistence is the long-run effect on the level of a shock of 1%. It is 0 if output returns to its
# trend, and 1 for a random walk. In an ARMA(1,1) the two coefficients nearly cancel, so one country
# says little about either.

# %% tags=["recent"]
armas = bm.Hierarchical({c: bm.ARMA(bm.growth(y, 100), (1, 1)) for c, y in levels.items()})
mle, post = armas.fit(), armas.sample(seed=1)
post.plot(mle, ["ar1", "ma1", "persistence"]);

# %% tags=["recent"]
table = bm.compare(mle, post, level=0.9, derived=True).xs("persistence", level="parameter")
table[["mle", "post_median", "post_lower", "post_upper"]].round(2)

# %% [markdown]
# No country's interval comes near zero, and most lie above one: shocks last, and usually grow, as
# Campbell and Mankiw found for the US. The warning names quarters, such as the first of 2009, that
# a normal distribution does not describe. That leads to the second question.
#
# ## Does output jump?
#
# The jump sizes, their rate and the share that go up are pooled. Each country keeps its own drift
# and volatility.

# %% tags=["recent"]
jumps = bm.Hierarchical({c: bm.JumpDiffusion(bm.growth(y)) for c, y in levels.items()})
jump_mle, jump_post = jumps.fit(), jumps.sample(seed=1)
jump_post.plot(jump_mle, ["jump_rate", "jump_down"])
jump_post.population.round(3)

# %% [markdown]
# Alone, several countries' jump rates have no interval, or one that allows almost anything.
# Together they say that the typical country jumps about once in seven years, more often down than
# up, and that a fall takes about 3% off output.
#
# ## Does pooling help the forecast?
#
# It changes the forecast very little, since next quarter's uncertainty comes mostly from next
# quarter's shock. The [manual](../pooling.md#evidence) has the scores over twelve years.

# %% tags=["recent"]
pooled = post["FI"].forecast(4)
alone = armas.models["FI"].sample(seed=1).forecast(4)
pooled.summary().join(alone.summary(), lsuffix=" pooled", rsuffix=" alone").round(2)

# %% [markdown]
# ## What to conclude
#
# Pooling sharpens the answers about parameters, and leaves the forecasts as they were. The model
# takes countries as independent, though 2009 hit them all, so the population's intervals are
# narrower than they should be.

# %% tags=["remove-cell", "recent"]
# What the text says, checked whenever the manual is built.
assert (table["post_lower"] > 0.4).all()
assert (table["post_lower"] > 1).sum() > 5
centre = jump_post.population["median"].xs("centre", level="quantity")
assert 5 < 1 / centre["jump_rate"] < 10
assert centre["p_up"] < 0.5
assert 0.025 < centre["jump_down"] < 0.035
assert sum(not fit.conf_int().loc["jump_rate", "upper"] < 10 for fit in jump_mle.values()) >= 2
assert (pooled.summary() - alone.summary()).abs().max(axis=None) < 0.2
