# %% [markdown]
# # A model of your own
#
# Is a recession just a run of bad luck, or a different state of the economy? Hamilton's switching
# model says the second. It is not built in, but a few methods in `jax.numpy` give it every
# estimator, forecast and backtest.
#
# ## The data

# %%
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pymc as pm

import bayesmacro as bm

y = bm.growth(bm.datasets.us_gdp(), scale=100)
y.plot(figsize=(8, 2.5), xlabel="", ylabel="US GDP, % a quarter");

# %% [markdown]
# ## The model
#
# A hidden state $s_t$ is 1 in a recession, which lowers mean growth by $d$:
#
# $$
# y_t \sim N(\mu - d\, s_t,\ \sigma^2), \qquad
# P(s_{t+1} = 1 \mid s_t = 0) = \text{enter}, \qquad P(s_{t+1} = 0 \mid s_t = 1) = \text{leave}.
# $$
#
# All that the past says about the future is the probability of a recession next quarter. That is
# the model's state. `predict` turns it into the law of the next value, and `update` revises it by
# Bayes' rule.

# %%
class MarkovSwitching(bm.RecursiveModel):
    """Growth is normal around `mu` in an expansion, and `drop` lower in a recession."""

    def parameters(self, y):
        return [
            bm.Parameter("mu", bm.Prior("Normal", mu=y.mean(), sigma=y.std())),
            bm.Parameter("drop", bm.Prior("Gamma", alpha=4, beta=3 / y.std()), lower=0),
            bm.Parameter("sigma", bm.Prior("HalfNormal", sigma=2 * y.std()), lower=0),
            bm.Parameter("enter", bm.Prior("Beta", alpha=2, beta=18), lower=0, upper=1),
            bm.Parameter("leave", bm.Prior("Beta", alpha=3, beta=7), lower=0, upper=1),
        ]

    def start(self, p):
        return p["enter"] / (p["enter"] + p["leave"])

    def predict(self, p, recession, x):
        regimes = bm.laws.Normal([p["mu"], p["mu"] - p["drop"]], p["sigma"])
        return bm.laws.Mixture([1 - recession, recession], regimes)

    def update(self, p, recession, y, x):
        joint = jnp.log(recession) + bm.laws.Normal(p["mu"] - p["drop"], p["sigma"]).logpdf(y)
        given_y = jnp.exp(joint - self.predict(p, recession, x).logpdf(y))
        return self.skip(p, given_y, x)

    def skip(self, p, recession, x):
        return recession * (1 - p["leave"]) + (1 - recession) * p["enter"]

    def describe(self, p, recession):
        return {"recession_next": recession}

# %% [markdown]
# ## What the priors expect
#
# The simulator comes free. The priors say that recessions are rarer and shorter than expansions,
# and their data sets surround the real one, which the lines mark.

# %%
model = MarkovSwitching(y)
bm.plots.predictive_check(y, model.prior_predictive(seed=1));

# %% [markdown]
# ## The fit, both ways
#
# The sampler's runs agree, and the MLE is near the posterior mean. A recession lasts 1 / `leave`
# quarters on average, which is about a year.

# %%
mle, post = model.fit(), model.sample(seed=1)
post.summary().assign(mle=mle.params).round(2)

# %% [markdown]
# The model was told no dates, yet its state picks out the recessions.

# %%
post.plot_states();

# %% [markdown]
# ## Does the model fit?
#
# It gives roughly the right autocorrelation, but too little kurtosis, since it has one variance for
# all decades.

# %%
replicas = post.posterior_predictive(seed=1)
bm.plots.predictive_check(y, replicas);

# %% [markdown]
# ## The forecast and its record

# %%
post.forecast(8).plot();

# %% [markdown]
# One pass over the data gives the track record, here beside an autoregression's.

# %%
models = {"Markov": model, "AR(1)": bm.ARMA(y, (1, 0))}
records = {name: bm.backtest(m, "1990", estimator="sequential") for name, m in models.items()}
league = bm.league_table(records).loc[1]
league[["log_score", "crps", "coverage_90", "log_score_p"]].round(3)

# %% [markdown]
# ## In PyMC itself
#
# For a model that is no recursion, the likelihoods are also PyMC distributions. Here three US
# series have their own locations and scales, and share one skewed shape. A ratio above one means
# that the lower tail is the longer.

# %%
growth = bm.datasets.us_macro()[["realgdp", "realcons", "realinv"]].apply(bm.growth, scale=100)
with pm.Model(coords={"series": growth.columns}):
    mu = pm.Normal("mu", 0, 5, dims="series")
    sigma = pm.LogNormal("sigma", 0, 1.5, dims="series")
    left, right = pm.LogNormal("left", 0, 0.7), pm.LogNormal("right", 0, 0.7)
    bm.distributions.ConvolutedNAL("y", mu, sigma, left * sigma, right * sigma, observed=growth)
    idata = pm.sample(
        500, tune=500, chains=2, nuts_sampler="numpyro", random_seed=1, progressbar=False
    )
ratio = pd.Series(np.ravel(idata.posterior["left"] / idata.posterior["right"]))
ratio.quantile([0.025, 0.5, 0.975]).round(2)

# %% [markdown]
# ## What to conclude
#
# Two states date the recessions well, and forecast no better than an AR(1). Both models' bands are
# too wide after 1990, so the next thing to add to the state is a changing variance. Trying that
# takes one more line in each method.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
assert post.converged
assert 3 < 1 / post.params["leave"] < 5
assert y.kurt() > replicas.kurt().quantile(0.9)
assert league["log_score_p"].min() > 0.1
assert league["coverage_90"].min() > 0.93
