# What the notebook's text says. notebooks/run.py runs this after its last cell.
scores = league["log_score"]
assert post.converged
assert scores.idxmin() == "ARMA"
assert scores.drop("ARMA").min() > scores["ARMA"] + 0.1
assert scores["bm.forecast"] > scores.max() - 0.03
assert league["rmse"].max() < 1.05 * league["rmse"].min()
assert league.loc["ARMA", "coverage_50"] > 0.65
assert 0.02 < (replicas.kurt() > y.kurt()).mean() < 0.98
