# %% [markdown]
# # Which series leads?
#
# Two trending series always look related, so one first removes the trends. Stockhammar (2010) shows
# that the answer then depends on how. His pair is stock prices and GDP; ours is US consumption and
# investment. This method describes the data without a model, so it has no prior and makes no
# forecast.
#
# ## The data

# %%
import numpy as np

import bayesmacro as bm

logs = np.log(bm.datasets.us_macro()[["realcons", "realinv"]])
x, y = logs["realcons"], logs["realinv"]
change = 100 * (logs - logs.iloc[0])
change.plot(figsize=(8, 2.8), xlabel="", ylabel="100 x log change from 1959");

# %% [markdown]
# ## What a filter keeps
#
# A linear filter $c_t = \sum_j a_j x_{t-j}$ multiplies a cycle of frequency $\omega$ by its gain,
#
# $$
# G(\omega) = \Big|\sum_j a_j e^{-i \omega j}\Big|.
# $$
#
# Differences magnify the fastest wiggles, and so does the heteroscedasticity filter, which starts
# from them. The others pass business cycles nearly whole, but cut in at different places.

# %%
methods = ["difference", "moving-average", "hp", "baxter-king", "heteroscedasticity"]
bm.plots.gains(*(bm.filters.detrend(x, method) for method in methods));

# %% [markdown]
# ## Comovement, frequency by frequency
#
# From the two spectra $f_x$ and $f_y$ and the cross-spectrum $f_{xy}$ come the coherency and the
# phase:
#
# $$
# K(\omega) = \frac{|f_{xy}(\omega)|^2}{f_x(\omega) f_y(\omega)}, \qquad
# \varphi(\omega) = \arg f_{xy}(\omega).
# $$
#
# The first is a squared correlation for cycles of that length. A phase that rises with frequency
# means that the first series leads, by its slope.

# %%
cycles = [bm.filters.detrend(series, "hp").cycle for series in (x, y)]
bm.plots.cross_spectrum(bm.filters.cross_spectrum(*cycles));

# %% [markdown]
# ## Does the filter matter?
#
# The first two columns give the length, in quarters, of each series' strongest cycle. They change
# enormously from one filter to the next. The lead hardly does. The warnings come from the ARMA
# models behind the Beveridge-Nelson filter, whose row deserves the least trust.

# %%
table = bm.filters.comovement_table(x, y)
table[["x_period", "y_period", "coherency", "lead"]].round(2)

# %% [markdown]
# A Granger test asks whether one series' past helps to predict the other. It uses differences,
# because a two-sided filter mixes the future into the past.

# %%
granger = bm.filters.granger(x.diff(), y.diff())
granger.round(4)

# %% [markdown]
# ## What to conclude
#
# Consumption leads investment by about a quarter, under nearly every filter, and helps to predict
# it while the reverse is not so. The "length of the business cycle" is another matter: it is mostly
# a property of the filter, and should not be quoted without naming one.

# %% tags=["remove-cell"]
# What the text says, checked whenever the manual is built.
assert 0.9 < table["lead"].median() < 1.4
assert table["y_period"].max() > 5 * table["y_period"].min()
assert granger["pvalue"].iloc[0] < 0.01 < 0.1 < granger["pvalue"].iloc[1]
