# What the notebook's text says. notebooks/run.py runs this after its last cell.
persistence = post.summary(derived=True).loc["persistence"]
assert post.converged
assert 1.1 < persistence["lower"] < 1.55 < persistence["median"] < 1.9 < persistence["upper"] < 3.3
assert mle.persistence()["estimate"] > 1
assert y.kurt() > replicas.kurt().quantile(0.9)
if RECENT:
    assert np.allclose(sensitivity[["median", "wider", "narrower"]], 1.72, atol=0.2)
assert mle.persistence()["lower"] < 1
assert abs(in_pymc.persistence()["estimate"] - persistence["median"]) < 0.1
