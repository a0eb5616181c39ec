# What the notebook's text says. notebooks/run.py runs this after its last cell.
rmse = league["rmse"].droplevel("horizon")
assert rmse["pandemic", "Bank of England"] < 0.5 * rmse["pandemic", "bm.forecast"]
assert rmse["calm", "bm.forecast"] < 1.6 * rmse["calm", "Bank of England"]
assert chances["downside"] > 1.5 * chances["baseline"]
assert (slack["gdp"].quantile(0.5) < forecasts["gdp"].quantile(0.5)).iloc[2:].all()
