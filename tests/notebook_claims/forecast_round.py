# What the notebook's text says. notebooks/run.py runs this after its last cell.
rmse = league["rmse"].droplevel("horizon")
assert rmse["pandemic", "Bank of England"] < 0.5 * rmse["pandemic", "bm.forecast"]
assert rmse["calm", "bm.forecast"] < 1.6 * rmse["calm", "Bank of England"]
assert slack.deviations().loc["gdp", "median"].iloc[:5].sum() < -0.5
assert abs(second["prices"].quantile(0.5).iloc[4] - 2.5) < 1e-6
impacts = news.set_index("indicator")["impact"]
assert abs(impacts["unemployment"]) > abs(impacts.sum()) / 2
