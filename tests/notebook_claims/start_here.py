# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert naive.params["ar1"] < 0 < post.summary().loc["ar1", "lower"]
assert "2020Q2" in naive.warnings[0]
assert post.converged
ours, theirs = (record.scores["crps"] for record in forecast.verdict.records.values())
assert (theirs - ours)["2020":"2021"].sum() > 0.5 * (theirs - ours).sum()
assert forecast.verdict.figures["pvalue"] > 0.05
assert abs(post.params["ar1"] - mle.params["ar1"]) < 0.05
assert model.y.kurt() > replicas.kurt().quantile(0.99)
