# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert post.converged
assert 3 < 1 / post.params["leave"] < 5
assert y.kurt() > replicas.kurt().quantile(0.9)
assert league["log_score_p"].min() > 0.1
assert league["coverage_90"].min() > 0.93
