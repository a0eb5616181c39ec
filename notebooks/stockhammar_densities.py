# %% [markdown]
# # The shape of growth
#
# Growth has fatter tails than a normal law. Is that because shocks are sometimes extreme, or only
# because some decades are rougher than others? Stockhammar (2010) first filters out the changing
# volatility, and then asks which law describes what is left.
#
# ## The data
#
# US GDP growth became much calmer in the 1980s. The filter divides each deviation from the local
# mean by a smoothed local standard deviation. It loses some quarters at each end.

# %%
import pandas as pd
from arch.data import sp500

import bayesmacro as bm

y = bm.growth(bm.datasets.us_gdp(), scale=100)
z = bm.remove_heteroscedasticity(y)
both = pd.DataFrame({"Raw": y, "Filtered": z})
both.plot(subplots=True, sharey=True, figsize=(8, 3.5), xlabel="", ylabel="% a quarter");

# %% [markdown]
# The last two tests have a constant variance as their null. They reject it before the filter, and
# not after.

# %%
tests = bm.filters.stationarity_tests(raw=y, filtered=z)
tests.round(3)

# %% [markdown]
# ## The model
#
# The NAL law mixes a normal, with weight $w$, and a Laplace law that has its own scale on each
# side:
#
# $$
# f(z) = w\,N(z; \mu, \sigma^2) + (1 - w)\,\frac{1}{2b}\, e^{-|z - \mu| / b}, \qquad
# b = \psi \text{ below } \mu, \text{ and } \phi \text{ above}.
# $$
#
# With $w = 1$ it is the normal. $\psi$ and $\phi$ are `scale_left` and `scale_right`.
#
# ## What the priors expect
#
# The weight is uniform, so the priors allow thin tails and very fat ones, and a skew either way.
# The line marks the real data.

# %%
model = bm.Density(z, "nal")
shape = {"Standard deviation": pd.Series.std, "Skewness": pd.Series.skew}
shape["Excess kurtosis"] = pd.Series.kurt
bm.plots.predictive_check(model.y, model.prior_predictive(seed=1), shape);

# %% [markdown]
# ## The fit
#
# The density jumps at $\mu$, so the sampler is one that needs no gradients. Its runs agree, as
# `r_hat` shows. Most of the weight goes to the normal, which leaves the Laplace scales poorly
# known.

# %%
post = model.sample(seed=1)
post.summary().round(2)

# %% [markdown]
# ## Bayes against the classical estimates
#
# The thesis matches moments. Here those equations have no solution, and the fit says so. The
# likelihood of a mixture is flat in some directions and spiked in others, so its maximum is fragile
# too. The posterior averages over all of that.

# %%
moments, mle = model.fit("moments"), model.fit()
pd.DataFrame({"moments": moments.params, "MLE": mle.params, "posterior": post.params}).round(2)

# %%
normal = bm.Density(z, "normal")
bm.plots.densities(post, normal.fit());

# %% [markdown]
# ## Does the model fit?
#
# It does, but so does the normal, with three parameters fewer. A negative log Bayes factor favours
# the normal.

# %%
bm.plots.predictive_check(model.y, post.posterior_predictive(seed=1), shape)
factor = post.log_bayes_factor_over(normal)
factor

# %% [markdown]
# ## A forecast
#
# Where the NAL earns its keep is in daily stock returns. The thesis fits one law to each level of
# volatility, and forecasts each day with the group that the 45 days before it fall in. We fit to
# 2014 and forecast the later days.

# %%
returns = bm.growth(sp500.load()["Close"], scale=100)
groups = bm.VolatilityGroups(returns[:"2014"], groups=3)
groups

# %% [markdown]
# If the forecasts were right, the histogram would be flat and the bars would stay inside the bands.
# Those of the even powers do not, so three groups miss some of the volatility.

# %%
bm.plots.pit(groups.evaluate(returns["2015":])["pit"]);

# %% [markdown]
# ## Does it hold to 2025?
#
# The thesis uses nominal GDP. The volatility is left unsmoothed here, so that it can follow 2020.
# `wider` and `narrower` are the posterior medians under other priors.

# %% tags=["recent"]
import os


def recent(name):
    """Return a series from the February 2026 vintage if it is at hand, or else from FRED."""
    folder = os.environ.get("BAYESMACRO_TEST_DATA")
    path = f"{folder}/series/us_panel_q_2026_02_vintage.csv"
    return (bm.read_series(path, name) if folder else bm.datasets.fred(name))[:"2025"]


nominal = bm.growth(recent("GDPC1") * recent("GDPCTPI"), 100)
filtered = bm.remove_heteroscedasticity(nominal, gamma=None)
today = bm.Density(filtered, "nal").sample(seed=1)
factor_today = today.log_bayes_factor_over(bm.Density(filtered, "normal"))
print(f"Log Bayes factor over the normal: {factor_today!r}")
today.prior_sensitivity().round(2)

# %% [markdown]
# ## What to conclude
#
# The fat tails of US growth come from its changing volatility. Once that is filtered out, the
# evidence leans to the normal, on the old sample and on today's. The Laplace part is so weakly
# supported that its scales mostly repeat their priors. For forecasting growth, model the volatility
# first.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
assert tests.loc["raw", ["arch_lm", "breusch_pagan"]].max() < 0.05
assert tests.loc["filtered", ["arch_lm", "breusch_pagan"]].min() > 0.1
assert post.converged
assert not moments.converged
assert post.params["weight"] > 0.7
assert factor < 0

# %% tags=["remove-cell", "recent"]
# What the text says, checked whenever the manual is built.
assert factor_today < 0
