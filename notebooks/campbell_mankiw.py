# %% [markdown]
# # Are output fluctuations transitory?
#
# If GDP turns out 1% lower than expected, how much lower should you expect it to be in ten years?
# On the textbook view a recession is a dip below a trend, and the answer is zero. Campbell and
# Mankiw (1987) found that it is more than 1%. We repeat their exercise, and ask how sure one can
# be.
#
# ## The data
#
# This is quarterly US real GDP from 1959 to 2009. The eye cannot tell whether the level returns to
# a line.

# %%
import numpy as np
import pandas as pd

import bayesmacro as bm

gdp = bm.datasets.us_gdp()
y = bm.growth(gdp, scale=100)
shown = pd.DataFrame({"100 x log level": 100 * np.log(gdp), "Growth, % a quarter": y})
shown.plot(subplots=True, figsize=(8, 4), xlabel="");

# %% [markdown]
# ## The model
#
# Growth follows an ARMA(2,2) around its mean:
#
# $$
# y_t - \mu = \phi_1 (y_{t-1} - \mu) + \phi_2 (y_{t-2} - \mu)
# + e_t + \theta_1 e_{t-1} + \theta_2 e_{t-2}, \qquad e_t \sim N(0, \sigma^2).
# $$
#
# The level is the sum of growth rates, so a shock of 1 moves it in the long run by
#
# $$
# A(1) = \frac{1 + \theta_1 + \theta_2}{1 - \phi_1 - \phi_2}.
# $$
#
# That is `persistence`: 0 if output returns to trend, and 1 for a random walk.
#
# ## What the priors expect
#
# The priors are flat over all stationary and invertible models. Data simulated from them have
# almost any autocorrelation, so the answer is not built in. The line marks the real data.

# %%
model = bm.ARMA(y, order=(2, 2))
bm.plots.predictive_check(y, model.prior_predictive(seed=1));

# %% [markdown]
# ## The fit
#
# The posterior has several modes, so it is sampled by sequential Monte Carlo. Its four runs agree:
# every `r_hat` is under 1.01.

# %%
mle, post = model.fit(), model.sample(seed=1)
post.summary().round(2)

# %% [markdown]
# ## Bayes against maximum likelihood
#
# The two disagree about the coefficients. The likelihood has a narrow peak, where the MLE sits,
# beside a broad ridge that holds most of the probability. They agree that persistence is above one.

# %%
bm.plots.compare(mle, post);

# %%
bm.plots.impulse_response(mle, post);

# %% [markdown]
# The order is a choice too. The paper tries them all and tests each for a return to trend. A
# Bayesian can weigh them by their evidence, here with half the prior probability on a return to
# trend.

# %%
orders = bm.arma_order_posterior(y, max_order=(2, 1), seed=1)
orders

# %% [markdown]
# ## Does the model fit?
#
# Simulations from the posterior match the autocorrelation, which is what persistence rests on. They
# have thinner tails than the data, so the model will understate the risk of a deep recession.

# %%
replicas = post.posterior_predictive(seed=1)
bm.plots.predictive_check(y, replicas);

# %% [markdown]
# ## The forecast
#
# Because shocks last, the fan around the level keeps widening, and its centre does not climb back
# to the path from before 2008.

# %%
post.forecast(12).levels(gdp).plot();

# %% [markdown]
# ## Does it hold to 2025?
#
# The collapse and rebound of 2020 look like one huge transitory shock, so that year is left out.
# `wider` and `narrower` are the posterior medians under other priors.

# %% tags=["recent"]
import os


def recent(name):
    """Return a series from the February 2026 vintage if it is at hand, or else from FRED."""
    folder = os.environ.get("BAYESMACRO_TEST_DATA")
    path = f"{folder}/series/us_panel_q_2026_02_vintage.csv"
    return (bm.read_series(path, name) if folder else bm.datasets.fred(name))[:"2025"]


today = bm.ARMA(bm.growth(recent("GDPC1"), 100), (2, 2), omit=["2020"]).sample(seed=1)
sensitivity = today.prior_sensitivity(derived=True).loc[["persistence"]]
sensitivity.join(today.summary(derived=True)[["lower", "upper"]]).round(2)

# %% [markdown]
# ## What to conclude
#
# The finding holds. A surprise of 1% moves output by about 1.7% for good, on the data to 2009 and
# on those to 2025, and the priors hardly matter. The size is uncertain, from roughly 1.3 to nearly
# 3. One caution: a short ARMA infers the long run from a few quarters' autocorrelation, and could
# miss a return to trend that takes decades.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
persistence = post.summary(derived=True).loc["persistence"]
assert post.converged
assert 1.1 < persistence["lower"] < 1.55 < persistence["median"] < 1.9 < persistence["upper"] < 3.3
assert mle.persistence()["estimate"] > 1
assert y.kurt() > replicas.kurt().quantile(0.9)

# %% tags=["remove-cell", "recent"]
# What the text says, checked whenever the manual is built.
assert np.allclose(sensitivity[["median", "wider", "narrower"]], 1.72, atol=0.2)
