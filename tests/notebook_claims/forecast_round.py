# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert informed["gdp"].quantile(0.5).iloc[0] < baseline["gdp"].quantile(0.5).iloc[0]
assert informed["unemployment"].mean.iloc[0] > baseline["unemployment"].mean.iloc[0]
assert slack.deviations().loc["gdp", "median"].iloc[:4].mean() < -1
assert slack.deviations().loc["rate", "median"].iloc[3] < 0
assert abs(second["prices"].quantile(0.5).iloc[4] - 2.5) < 1e-6
assert news["impact"].sum() > 0
