# %% [markdown]
# # Does inflation change how long shocks last?
#
# Kichian and Luger report that in Canada, good shocks to output last when inflation is low, and bad
# ones when it is high. That would be a strong argument for low inflation. They close by asking
# whether the same holds in the United States.
#
# ## The data
#
# These are US growth and consumer price inflation, both at annual rates. High inflation is almost
# entirely the 1970s, so the sample holds few separate episodes of it.

# %%
import pandas as pd

import bayesmacro as bm

macro = bm.datasets.us_macro()
growth, inflation = bm.growth(macro["realgdp"], 400), bm.growth(macro["cpi"], 400)
both = pd.DataFrame({"Growth": growth, "Inflation": inflation})
both.plot(subplots=True, figsize=(8, 3.5), xlabel="", ylabel="% a year");

# %% [markdown]
# ## The model
#
# Growth is an ARMA(1,1) whose coefficients switch between four regimes $r$:
#
# $$
# y_t - \mu = \phi_r (y_{t-1} - \mu) + \theta_r e_{t-1} + e_t, \qquad e_t \sim N(0, \sigma^2).
# $$
#
# The regime is set by the sign of the last shock, and by whether last quarter's inflation was at
# least a `threshold`. In a regime, a shock of 1 moves the level by $(1 + \theta_r) / (1 - \phi_r)$
# in the end.
#
# ## What the priors expect
#
# All eight coefficients are uniform, and so is the threshold, within the middle 70% of inflation's
# values. That allows a wide range of behaviour. The line marks the real data.

# %%
model = bm.ThresholdARMA(growth[1:], inflation)
bm.plots.predictive_check(model.y, model.prior_predictive(seed=1));

# %% [markdown]
# ## The fit
#
# The likelihood jumps whenever a residual changes sign. Its maximum is a narrow spike, with
# coefficients on their bounds, and the fit warns of that.

# %%
mle = model.fit()
post = model.sample(seed=1)
post.summary().assign(mle=mle.params).round(2)

# %% [markdown]
# ## Bayes against maximum likelihood
#
# The posterior weighs the volume under the likelihood as well as its height. It gives the spike
# little weight, and leaves the threshold in doubt.

# %%
bm.plots.threshold(post, mle);

# %% [markdown]
# Is there a threshold at all? The paper's test assumes a smooth likelihood. The bootstrap and the
# Bayes factor do not. Use the default of 199 resamples in earnest.

# %%
papers, bootstrap = mle.threshold_test("hansen"), mle.threshold_test(replications=9)
factor = post.log_bayes_factor("threshold")
print(papers, bootstrap, f"Log Bayes factor for a threshold: {factor!r}", sep="\n")

# %% [markdown]
# The paper's test would report one. But a likelihood ratio this large is ordinary in data without
# any threshold, and the Bayes factor leans against it. The four responses are hard to tell apart.

# %%
bm.plots.regime_responses(post, kind="generalised");

# %% [markdown]
# ## Does the model fit?
#
# It matches the mean, the spread and the autocorrelation, as a plain ARMA would.

# %%
bm.plots.predictive_check(model.y, post.posterior_predictive(seed=1));

# %% [markdown]
# ## The forecast
#
# A forecast needs a path of inflation, here 2% a year.

# %%
post.forecast(8, switch=2.0).plot();

# %% [markdown]
# ## And to 2025?
#
# Inflation came back in 2021. Here it is that of the GDP price index, as in the paper, and 2020 is
# left out. The model keeps only the threshold, which is quicker; `models/kichian_luger.py` has all
# four regimes. `wider` and `narrower` are the posterior medians under other priors.

# %% tags=["recent"]
import os


def recent(name):
    """Return a series from the February 2026 vintage if it is at hand, or else from FRED."""
    folder = os.environ.get("BAYESMACRO_TEST_DATA")
    path = f"{folder}/series/us_panel_q_2026_02_vintage.csv"
    return (bm.read_series(path, name) if folder else bm.datasets.fred(name))[:"2025"]


y, prices = (bm.growth(recent(name), 400) for name in ("GDPC1", "GDPCTPI"))
today = bm.ThresholdARMA(y[1:], prices, regimes="threshold", omit=["2020"]).sample(seed=1)
factor_today = today.log_bayes_factor()
print(f"Log Bayes factor for a threshold: {factor_today!r}")
today.prior_sensitivity(derived=True).round(2)

# %% [markdown]
# ## What to conclude
#
# We find no inflation threshold in US output, with or without the inflation of 2021. The evidence
# against one is mild, and the regimes' coefficients move with the priors: these data cannot say
# much either way. The firm lesson is about method. In a model this flexible, a high likelihood and
# a small textbook p-value are what noise looks like.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
assert mle.boundary
assert papers.pvalue < 0.05 < 0.15 < bootstrap.pvalue
assert -3 < factor < 0

# %% tags=["remove-cell", "recent"]
# What the text says, checked whenever the manual is built.
assert -3 < factor_today < 0
