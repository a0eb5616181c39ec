import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from bayesmacro.inference import diagnostics


@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.9, 0.999])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (3, 10)])
def test_diagnostics_are_arvizs(rho, shape):
    noise = np.random.default_rng(shape[1]).standard_t(4, shape)
    # Rounding makes ties, as resampling does.
    draws = lfilter([1], [1, -rho], noise).round(1)
    ours = diagnostics.table({"x": 1e-9 * draws}).loc["x"]
    assert ours["r_hat"] == pytest.approx(float(arviz.rhat(draws)), rel=2e-3)
    assert ours["ess_bulk"] == pytest.approx(float(arviz.ess(draws, method="bulk")))
    assert diagnostics.effective_size(draws) == pytest.approx(
        float(arviz.ess(draws, method="mean"))
    )
    draws = draws + 1e-3 * noise
    tail = float(arviz.ess(draws, method="tail", prob=(0.05, 0.95)))
    ours = diagnostics.table({"x": draws}).loc["x"]
    assert ours["ess_tail"] == pytest.approx(tail)
    assert ours["r_hat"] == pytest.approx(float(arviz.rhat(draws)))
