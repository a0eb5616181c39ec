import numpy as np
import pytest
from scipy.special import logsumexp
from statsmodels.tsa.stattools import acf

import bayesmacro as bm

# From an independent prototype on the 1986Q2 vintage.
TWICE_LOGLIKE = [
    [953.572, 969.817, 981.174, 983.262],
    [976.503, 977.830, 982.458, 983.307],
    [979.040, 980.268, 985.815, 986.593],
    [982.313, 983.955, 986.711, 987.706],
]


@pytest.fixture(scope="module")
def gnp(read):
    y = bm.growth(read("us_real_gnp_q_1986q2_vintage"))
    return y - y.mean()


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.slow
def test_the_order_table(gnp, seed):
    with pytest.warns(bm.BoundaryWarning, match=r"\(3, 3\)"):
        table = bm.arma_orders(gnp, fixed={"mu": 0}, seed=seed)
    np.testing.assert_allclose(table["two_loglike"].unstack(), TWICE_LOGLIKE, atol=6e-4)
    persistence = table.loc[[(1, 0), (0, 2), (2, 2), (3, 3)], "persistence"]
    np.testing.assert_allclose(persistence, [1.587, 1.571, 1.524, 0], atol=6e-4)
    assert (table["aic"].idxmax(), table["schwarz"].idxmax()) == ((2, 2), (1, 0))
    assert table.loc[(3, 3), "lr"] == pytest.approx(0, abs=1e-6)


def test_variance_ratios(gnp):
    table = bm.variance_ratio(gnp)
    np.testing.assert_allclose(table["V"], [1.681, 1.312, 0.909], atol=6e-4)
    np.testing.assert_allclose(table[["V_se", "A"]].iloc[0], [0.515, 1.392], atol=0.01)


def test_variance_ratio_against_statsmodels_autocorrelations(gdp):
    rho = acf(gdp, nlags=3, adjusted=True)
    expected = 1 + 2 * (0.75 * rho[1] + 0.5 * rho[2] + 0.25 * rho[3])
    assert bm.variance_ratio(gdp, 3)["V"].item() == pytest.approx(expected)


def test_order_probabilities_against_quadrature():
    y = np.convolve(np.random.default_rng(0).normal(size=31), [1, -0.8], "valid")
    found = bm.arma_order_posterior(y, (0, 1), fixed={"mu": 0, "sigma": 1}, seed=1)

    def loglike(ma):
        covariance = (1 + ma**2) * np.eye(30) + ma * (np.eye(30, k=1) + np.eye(30, k=-1))
        quadratic = y @ np.linalg.solve(covariance, y)
        return -0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + quadratic)

    nodes, weights = np.polynomial.legendre.leggauss(200)
    curve = np.array([loglike(node) for node in nodes])
    exact = np.array([loglike(0), logsumexp(curve, b=weights / 2), loglike(-1)])
    np.testing.assert_allclose(found.table["log_evidence"], exact, atol=0.06)
    probabilities = np.exp(exact) * [0.25, 0.25, 0.5] / (np.exp(exact) @ [0.25, 0.25, 0.5])
    assert found.trend_stationary == pytest.approx(probabilities[2], abs=0.015)
    inner = np.average(1 + nodes, weights=weights * np.exp(curve))
    average = probabilities @ [1, inner, 0]
    assert found.persistence()["estimate"] == pytest.approx(average, abs=0.01)
    assert found.impulse_response(3)["estimate"].iloc[-1] == pytest.approx(average, abs=0.01)
    assert found.probabilities.to_numpy().sum() == pytest.approx(1)
