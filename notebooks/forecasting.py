# %% [markdown]
# # Comparing and pooling models
#
# Which model should make the fan chart? The honest way to choose is to ask how each would have
# done, using only the data known at the time. This notebook builds three models of US growth,
# scores them, and pools them.
#
# ## The data
#
# Growth was far calmer after the mid-1980s, until 2008. A model with one variance cannot serve both
# periods.

# %%
import bayesmacro as bm

y = bm.growth(bm.datasets.us_gdp(), scale=100)
y.plot(figsize=(8, 2.5), xlabel="", ylabel="% on the quarter before");

# %% [markdown]
# ## The models
#
# The first is a Gaussian ARMA(1,1). The other two let the variance follow the recent shocks:
#
# $$
# y_t - \mu = \phi_1 (y_{t-1} - \mu) + \phi_2 (y_{t-2} - \mu) + \sigma_t z_t, \qquad
# \sigma_t^2 = \omega + \alpha\, e_{t-1}^2 + \beta\, \sigma_{t-1}^2,
# $$
#
# where $e_t = \sigma_t z_t$, and $z_t$ has a $t$ law or a skewed one, the convoluted NAL. Before
# fitting, the priors of the first GARCH model cover the data's statistics, which the lines mark.

# %%
models = bm.default_models(y)
garch = models["GARCH-t"]
bm.plots.predictive_check(y, garch.prior_predictive(seed=1));

# %% [markdown]
# ## The fit
#
# Its sampler's runs agree, as `r_hat` shows, and the MLE is close to the posterior. The exception
# is `nu`, the tails' degrees of freedom, about which two hundred quarters say little.

# %%
post = garch.sample(seed=1)
post.summary().assign(mle=garch.fit().params).round(2)

# %% [markdown]
# Unlike a Gaussian model, it can produce the data's kurtosis.

# %%
replicas = post.posterior_predictive(seed=1)
bm.plots.predictive_check(y, replicas);

# %% [markdown]
# ## The record
#
# Each model forecasts every quarter from 1990, and is estimated again every two years. The log
# score is the log density at the outcome, so higher is better. The pool's weights use only the
# outcomes known at each date.

# %%
records = {name: bm.backtest(model, "1990", refit_every=8) for name, model in models.items()}
records["pool"] = bm.pool_backtests(records)
records["bm.forecast"] = bm.forecast(y, horizon=1, start="1990").record
league = bm.league_table(records).loc[1]
league[["log_score", "crps", "coverage_50", "coverage_90", "rmse"]].round(3)

# %% [markdown]
# All have the same root mean squared error, so a contest of point forecasts would be a tie. The
# densities differ. The ARMA learned its variance in the 1970s, and its 50% bands hold far more than
# half of the outcomes. The others gain on it in every calm quarter, and give some back in 2008.

# %%
bm.plots.cumulative_scores(records);

# %% [markdown]
# ## The forecast
#
# A pool mixes the members' densities, with the weights that would have scored best.

# %%
weights = bm.stacking_weights({name: records[name] for name in models})
forecasts = {name: model.sample(seed=1).forecast(9) for name, model in models.items()}
print(weights.round(2).to_dict())
bm.pool(forecasts, weights).plot();

# %% [markdown]
# ## What to conclude
#
# Modelling the volatility is what counts. Among models that do, the differences are too small to
# tell from 79 forecasts, and a pool is a safe way not to choose. `bm.forecast` is such a pool,
# ready made, and does at least about as well.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
scores = league["log_score"]
assert post.converged
assert scores.idxmin() == "ARMA"
assert scores.drop("ARMA").min() > scores["ARMA"] + 0.1
assert scores["bm.forecast"] > scores.max() - 0.03
assert league["rmse"].max() < 1.05 * league["rmse"].min()
assert league.loc["ARMA", "coverage_50"] > 0.65
assert 0.02 < (replicas.kurt() > y.kurt()).mean() < 0.98
