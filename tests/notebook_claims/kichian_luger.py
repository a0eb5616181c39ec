# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert mle.boundary
assert papers.pvalue < 0.05 < 0.15 < bootstrap.pvalue
assert -3 < factor < 0
if RECENT:
    assert -3 < factor_today < 0
assert in_pymc.converged
assert ((in_pymc.draws - post.draws.mean()).mean().abs() < 0.25 * post.draws.std()).all()
