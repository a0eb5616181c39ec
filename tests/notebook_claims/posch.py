# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert factor > 3
assert 0.6 < post.draws["jump_rate"].median() < 1.6
assert y.autocorr() > replicas.apply(lambda own: own.autocorr()).max()
assert 0.02 < (replicas.kurt() > y.kurt()).mean() < 0.98
if RECENT:
    assert today.log_bayes_factor() > factor
    assert 0.4 < today.draws["jump_rate"].median() < 1.1
assert in_pymc.converged
assert ((in_pymc.draws - post.draws.mean()).mean().abs() < 0.25 * post.draws.std()).all()
