# %% [markdown]
# # Start here
#
# In ten minutes you will go from a file to a fan chart, learn how far to trust it, and fit a model
# both classically and by its posterior. The data are UK GDP, which includes the collapse and
# rebound of 2020. They come with `pip install "bayesmacro[examples]"`.
#
# ## 1. From a file to growth rates
#
# `read_series` takes a file as a statistics office publishes it. Here we first write one. The
# models describe growth, so `bm.growth` takes log differences, and `scale=100` puts them in
# percent.

# %%
import tempfile
from pathlib import Path

import bayesmacro as bm

path = Path(tempfile.mkdtemp()) / "gdp.csv"
bm.datasets.uk_gdp().to_csv(path)

y = bm.growth(bm.read_series(path), scale=100)
y.plot(figsize=(8, 2.5), xlabel="", ylabel="% on the quarter before");

# %% [markdown]
# Two quarters dwarf all the others. A model that takes them as ordinary will give wide bands for
# years, and one that deletes them will think that such things cannot happen.
#
# ## 2. A forecast
#
# `bm.forecast` needs no choices. Its main model lets the trend and the volatility drift, and reads
# an outlier as a burst of risk that fades. In outline, growth is
#
# $$
# y_t = m_t + \sum_i \phi_i (y_{t-i} - m_t) + s_t z_t,
# $$
#
# where $z_t$ has a skewed $t$ law, and the trend $m_t$ and the scale $s_t$ respond to each
# surprise.

# %%
forecast = bm.forecast(y, horizon=8)
forecast.plot();

# %% [markdown]
# The result is a whole distribution for each quarter. `risks` gives its usual summaries, the chance
# of a fall, and how bad the worst 5% of outcomes are.

# %%
forecast.risks().head(4).round(2)

# %% [markdown]
# ## 3. Should you believe it?
#
# The same procedure can be run at each past date, on the data up to then. `verdict` sets that
# record beside a plain autoregression's. The CRPS is a mean error that judges the whole
# distribution.

# %%
forecast.verdict

# %% [markdown]
# Most of that gap comes from 2020, after which the autoregression goes badly wrong. One episode is
# thin evidence, and the sentence says so. The coverage is the better guide to an ordinary quarter.
#
# ## 4. A model, two ways
#
# Every model has `fit`, for maximum likelihood, and `sample`, for the posterior. Take the simplest:
#
# $$
# y_t - \mu = \phi\,(y_{t-1} - \mu) + e_t, \qquad e_t \sim N(0, \sigma^2).
# $$

# %%
naive = bm.ARMA(y, order=(1, 0)).fit()
naive.summary().round(2)

# %% [markdown]
# The estimate says that a good quarter predicts a bad one, and the warning says why: that is 2020
# alone. Leave the pandemic out, and check what the default priors expect before seeing the fit. The
# bars are statistics of simulated data sets, and the line is that of the data.

# %%
model = bm.ARMA(y, order=(1, 0), omit=["2020:2021"])
bm.plots.predictive_check(model.y, model.prior_predictive(seed=1));

# %% [markdown]
# The priors allow almost any mean, spread and autocorrelation. Now fit. An `r_hat` near 1 and an
# effective sample size in the thousands say that the sampler did its job; if not, you get a
# warning.

# %%
mle, post = model.fit(), model.sample(method="smc", seed=1)
post.summary().round(2)

# %%
bm.plots.compare(mle, post);

# %% [markdown]
# The two methods agree on the estimates, and growth is now positively autocorrelated. The last step
# is to ask whether the fitted model could have produced the data.

# %%
replicas = post.posterior_predictive(seed=1)
bm.plots.predictive_check(model.y, replicas);

# %% [markdown]
# ## What to conclude
#
# The autoregression matches the mean, the spread and the autocorrelation, but not the kurtosis:
# even without 2020, recessions are deeper than a normal law allows. Use such a model to measure
# dynamics, and `bm.forecast` to publish a fan chart.
#
# From here, [choose a model](../choosing.md), follow [a whole forecast
# round](forecast_round.ipynb), or run `bayesmacro forecast FILE` on a download of your own.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
assert naive.params["ar1"] < 0 < post.summary().loc["ar1", "lower"]
assert "2020Q2" in naive.warnings[0]
assert post.converged
ours, theirs = (record.scores["crps"] for record in forecast.verdict.records.values())
assert (theirs - ours)["2020":"2021"].sum() > 0.5 * (theirs - ours).sum()
assert forecast.verdict.figures["pvalue"] > 0.05
assert abs(post.params["ar1"] - mle.params["ar1"]) < 0.05
assert model.y.kurt() > replicas.kurt().quantile(0.99)
