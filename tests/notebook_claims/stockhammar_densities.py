# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert tests.loc["raw", ["arch_lm", "breusch_pagan"]].max() < 0.05
assert tests.loc["filtered", ["arch_lm", "breusch_pagan"]].min() > 0.1
assert post.converged
assert not moments.converged
assert post.params["weight"] > 0.7
assert factor < 0
if RECENT:
    assert factor_today < 0
assert in_pymc.converged
assert ((in_pymc.draws - post.draws.mean()).mean().abs() < 0.25 * post.draws.std()).all()
