# %% [markdown]
# # Earnings in continuous time
#
# How long does a shock to someone's earnings last? A survey records a year's earnings, which is the
# sum of a flow that moves all year. Summing makes brief shocks look lasting. Schluter and Trede
# (2011) therefore model the flow itself, and estimate it from the sums.
#
# ## The data
#
# These are the annual earnings of 545 young US men from 1980 to 1987. Thirty are drawn. Some are
# always high or low, and all move from year to year, a few of them violently.

# %%
import numpy as np

import bayesmacro as bm

panel = bm.datasets.wage_panel()
paths = panel.pivot(index="year", columns="person", values="earnings")
paths.iloc[:, :30].plot(logy=True, legend=False, figsize=(8, 3), lw=0.8, ylabel="Dollars a year");

# %% [markdown]
# ## The model
#
# A person's earnings in year $k$ are the integral of a flow:
#
# $$
# S_k = \int_{k}^{k+1} e^{\mu + x(t)'\beta + \varepsilon + u(t)}\,dt, \qquad
# du = -\eta\, u\,dt + \sigma\,dW.
# $$
#
# The covariates $x$ are education, experience and a trend. $\varepsilon$ is the person's own
# lasting effect, with the standard deviation `sigma_effect`. The shock $u$ fades at the rate
# $\eta$, so half of it is gone after $\ln 2 / \eta$ years.
#
# ## What the priors expect
#
# They allow huge effects of the covariates, so they expect earnings to be more spread out than they
# are. With so many people that does no harm, as the last table shows. The line marks the real data.

# %%
model = bm.IncomeProcess(
    panel, "earnings", "person", "year", covariates=["education"], age="experience", trend=True
)


def changes(earnings):
    return np.log(earnings).groupby(panel["person"]).diff()


statistics = {
    "Sd of log earnings": lambda earnings: np.log(earnings).std(),
    "Sd of their changes": lambda earnings: changes(earnings).std(),
    "Kurtosis of changes": lambda earnings: changes(earnings).kurt(),
}
bm.plots.predictive_check(panel["earnings"], model.prior_predictive(100, seed=1), statistics);

# %% [markdown]
# ## The fit
#
# The chains agree, as `r_hat` shows. The warning is about the model, and we come back to it.

# %%
post = model.sample(500, 2, tune=200, seed=1)
post.summary().round(3)

# %% [markdown]
# ## Bayes against the classical estimates
#
# With over 4,000 observations the posterior sits on the MLE. The paper's GMM matches moments of
# earnings, where the likelihood matches those of their logs. If the model were right they would
# agree. They do not, and the J test rejects it.

# %%
gmm, mle = model.fit("gmm"), model.fit()
print(gmm.j_test().round(3).to_dict())
table = bm.compare(gmm, mle, post, derived=True).filter(regex="gmm$|mle$|_se|_mean|_sd")
table.loc[["eta", "sigma", "sigma_effect", "half_life"]].round(3)

# %% [markdown]
# ## Does the model fit?
#
# Here is the cause. Some men have a year with almost no earnings, which a lognormal flow does not
# produce. That is also why the posterior's standard deviation for `eta` is about half of the MLE's
# robust error.

# %%
replicas = post.posterior_predictive(50, seed=1)
bm.plots.predictive_check(panel["earnings"], replicas, statistics);

# %%
bm.plots.income_checks(post);

# %% [markdown]
# ## One man's next three years
#
# The forecast weighs his own history against what his education and experience predict.

# %%
post.forecast(3, unit=17).plot();

# %% [markdown]
# ## How much do the priors matter?
#
# `wider` and `narrower` are the posterior medians under other priors. They hardly move.

# %%
post.prior_sensitivity(derived=True).loc[["half_life", "cv_process", "cv_effect"]].round(3)

# %% [markdown]
# ## What to conclude
#
# Shocks to these men's earnings fade within months: the half-life is 0.4 to 0.6 years, depending on
# the estimator. What lasts is the difference between people. The doubt is about the model and not
# the priors, so quote the classical robust errors, and both estimators.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
assert 0.3 < mle.summary(derived=True).loc["half_life", "estimate"] < 0.45
assert 0.5 < table.loc["half_life", "gmm"] < 0.65
assert gmm.j_test()["pvalue"] < 0.01
assert changes(panel["earnings"]).kurt() > replicas.apply(statistics["Kurtosis of changes"]).max()
assert 0.35 < table.loc["eta", "post_sd"] / table.loc["eta", "mle_se"] < 0.65
