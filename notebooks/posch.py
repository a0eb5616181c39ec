# %% [markdown]
# # Does output jump?
#
# Business cycle models usually drive the economy with small, frequent shocks. Posch (2007) adds
# rare, large ones, and asks whether the data need them. It matters for forecasts, since jumps
# decide how likely a very bad month is.
#
# ## The data
#
# This is monthly US industrial production from 1960 to 1993. The model takes plain log differences,
# so 0.01 is 1%. Most months are quiet, and a few are not.

# %%
import bayesmacro as bm

production = bm.datasets.us_industrial_production()
y = bm.growth(production["1960":])
y.plot(figsize=(8, 2.5), xlabel="", ylabel="Log change on the month");

# %% [markdown]
# ## The model
#
# Over a period of $\Delta$ years, growth is a trend, a normal shock, and any jumps up or down:
#
# $$
# y_t = \omega \Delta + \eta \sqrt{\Delta}\, z_t + \nu_s U_t - \nu_f D_t, \qquad
# U_t \sim \text{Poisson}(\lambda p \Delta), \quad D_t \sim \text{Poisson}(\lambda (1 - p) \Delta).
# $$
#
# $\lambda$ is `jump_rate`, the number of jumps a year, and a share $p$ of them are up. Their sizes
# $\nu_s$ and $\nu_f$ are `jump_up` and `jump_down`, and $\eta$ is `volatility`.
#
# ## What the priors expect
#
# Many tiny jumps look just like normal noise. The priors therefore lean towards jumps that are rare
# and sizeable, while allowing anything from no excess kurtosis to a great deal. The line marks the
# real data.

# %%
model = bm.JumpDiffusion(y)
bm.plots.predictive_check(y, model.prior_predictive(seed=1));

# %% [markdown]
# ## The fit
#
# NUTS samples this posterior. `r_hat` near 1 says that its chains agree, and it would warn of any
# divergence.

# %%
mle, post = model.fit(), model.sample(500, tune=200, seed=1)
post.summary().round(4)

# %% [markdown]
# ## Bayes against maximum likelihood
#
# Both find about one jump a year. The MLE's interval for the rate reaches zero, because it is
# symmetric. The posterior is skewed, and keeps away from zero.

# %%
bm.plots.compare(mle, post, derived=False);

# %% [markdown]
# Are the jumps real? The usual chi-squared test is invalid here, because without jumps their sizes
# mean nothing. With 19 bootstrap samples the smallest possible p-value is 0.05; use the default of
# 199 in earnest. A log Bayes factor above 3 is strong evidence.

# %%
factor = post.log_bayes_factor()
print(mle.jump_test(19), f"Log Bayes factor for jumps: {factor!r}", sep="\n")

# %% [markdown]
# Each month has a probability of having held a jump. Recessions are shaded.

# %%
bm.plots.jump_probabilities(post, mle, shade=bm.datasets.us_recessions());

# %% [markdown]
# ## Does the model fit?
#
# It reproduces the fat tails, as it was built to. But it takes months to be independent, and they
# are not: down jumps come in runs, during recessions.

# %%
replicas = post.posterior_predictive(seed=1)
bm.plots.predictive_check(y, replicas);

# %% [markdown]
# ## The forecast
#
# Without that autocorrelation, this fan is too narrow a year ahead. To publish a forecast, use
# `bm.forecast`.

# %%
post.forecast(12).levels(production).plot();

# %% [markdown]
# ## Does it hold to 2025?
#
# April 2020 would settle the question alone, so that year is left out. `wider` and `narrower` are
# the posterior medians under other priors.

# %% tags=["recent"]
import os


def recent(name):
    """Return a series from the February 2026 vintage if it is at hand, or else from FRED."""
    folder = os.environ.get("BAYESMACRO_TEST_DATA")
    path = f"{folder}/series/us_panel_m_2026_02_vintage.csv"
    return (bm.read_series(path, name) if folder else bm.datasets.fred(name))[:"2025"]


longer = bm.growth(recent("INDPRO"))["1960":]
today = bm.JumpDiffusion(longer, omit=["2020"]).sample(500, tune=200, seed=1)
print("Log Bayes factor for jumps:", repr(today.log_bayes_factor()))
today.prior_sensitivity().round(3)

# %% [markdown]
# ## What to conclude
#
# Production does not grow smoothly: the data strongly prefer a jump of about 2% every year or two,
# and more strongly on the sample to 2025. How often it jumps is known only within a factor of two
# or three. The model says nothing on why jumps cluster, and changing volatility would explain much
# of the same evidence.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
assert factor > 3
assert 0.6 < post.draws["jump_rate"].median() < 1.6
assert y.autocorr() > replicas.apply(lambda own: own.autocorr()).max()
assert 0.02 < (replicas.kurt() > y.kurt()).mean() < 0.98

# %% tags=["remove-cell", "recent"]
# What the text says, checked whenever the manual is built.
assert today.log_bayes_factor() > factor
assert 0.4 < today.draws["jump_rate"].median() < 1.1
