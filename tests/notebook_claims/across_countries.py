# What the notebook's text says. notebooks/run.py runs this after its last cell.
import numpy as np

spreads = [np.std([fit.params["ar1"] for fit in fits.values()]) for fits in (us_post, us_mle)]
assert 0.6 * spreads[1] < spreads[0] < spreads[1]
if RECENT:
    assert (table["post_lower"] > 0.4).all()
    assert (table["post_lower"] > 1).sum() > 5
    centre = jump_post.population["median"].xs("centre", level="quantity")
    assert 5 < 1 / centre["jump_rate"] < 10
    assert centre["p_up"] < 0.5
    assert 0.025 < centre["jump_down"] < 0.035
    assert sum(not fit.conf_int().loc["jump_rate", "upper"] < 10 for fit in jump_mle.values()) >= 2
    assert (pooled.summary() - alone.summary()).abs().max(axis=None) < 0.2
