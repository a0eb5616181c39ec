# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert 0.3 < mle.summary(derived=True).loc["half_life", "estimate"] < 0.45
assert 0.5 < table.loc["half_life", "gmm"] < 0.65
assert gmm.j_test()["pvalue"] < 0.01
assert changes(panel["earnings"]).kurt() > replicas.apply(statistics["Kurtosis of changes"]).max()
assert 0.35 < table.loc["eta", "post_sd"] / table.loc["eta", "mle_se"] < 0.65
assert in_pymc.converged
assert ((in_pymc.draws - post.draws.mean()).mean().abs() < 0.25 * post.draws.std()).all()
