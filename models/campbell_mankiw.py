"""Campbell and Mankiw (1987), "Are output fluctuations transitory?": ARMA persistence."""

import numpy as np
import pandas as pd
from common import announce, arguments, show

import bayesmacro as bm

ORDERS = pd.MultiIndex.from_product([range(4), range(4)], names=["p", "q"])
TABLE_I = [
    *(952.558, 968.034, 979.983, 981.305, 974.678, 976.112, 980.952, 982.297),
    *(977.522, 979.294, 983.797, 984.372, 981.392, 982.725, 984.428, 985.842),
]
TABLE_II = {
    "ar1": (0.626, 0.216),
    "ar2": (-0.462, 0.171),
    "ma1": (-0.325, 0.201),
    "ma2": (0.592, 0.122),
    "persistence": (1.517, 0.161),
}
TABLE_IV = {1: 1.302, 2: 1.621, 4: 1.572, 8: 1.532, 16: 1.517, 20: 1.517, 40: 1.517, 80: 1.517}
TABLE_IV_LONG_RUN = [
    *(1.0, 1.261, 1.573, 1.754, 1.571, 1.719, 1.734, 0.026),
    *(1.812, 1.772, 1.517, 0.004, 1.571, 1.360, 1.597, 0.026),
]
TABLE_VI = {10: 1.676, 20: 1.302, 30: 1.131, 40: 0.882, 50: 0.689, 60: 0.732, 75: 0.784}
# The paper removes the sample mean and estimates none.
NO_MEAN = {"mu": 0.0}


def table_v(number: int, rng: np.random.Generator) -> dict[str, float]:
    """Fit an ARMA(2,2) to the differences of a stationary AR(2), whose true A(1) is zero."""
    truth = {"mu": 0, "sigma": 1, "ar1": 1.34, "ar2": -0.42}
    levels = bm.ARMA(rng.normal(size=156), (2, 0)).simulate(truth, seed=int(rng.integers(2**31)))
    fit = bm.ARMA(levels.diff().dropna(), (2, 2), fixed=NO_MEAN).fit(covariance="opg")
    persistence = fit.persistence()
    return {
        "on the unit root": persistence["estimate"] == 0,
        "LR test rejects at 5%": fit.unit_root_test().pvalue < 0.05,
        "95% interval excludes zero": persistence["lower"] > 0,
        "did not converge": not fit.converged,
    }


def main() -> None:
    """Print published, classical and posterior figures side by side."""
    options = arguments(__doc__, "CSV of real GNP levels, 1947Q1-1985Q4").parse_args()
    announce(options.data, "US real GDP 1959-2009")
    y = bm.growth(bm.read_series(options.data) if options.data else bm.datasets.us_gdp())
    y -= y.mean()

    model = bm.ARMA(y, order=(2, 2), fixed=NO_MEAN)
    mle, post = model.fit(covariance="opg"), model.sample(seed=options.seed)
    published = pd.DataFrame(TABLE_II, ["published", "published_se"]).T
    estimates = bm.compare(mle, post, derived=True)[
        ["mle", "mle_se", "post_median", "post_lower", "post_upper"]
    ]
    show("Table II: ARMA(2,2)", published.join(estimates))
    show("Table III: roots (published: AR 0.677 +/- 1.306i, MA 0.274 +/- 1.270i)", mle.roots())

    responses = pd.DataFrame({"published": TABLE_IV})
    for name, fit in (("mle", mle), ("posterior", post)):
        responses[[name, f"{name}_se"]] = fit.impulse_response(80)[["estimate", "std_error"]]
    show("Table IV: response of the level", responses)

    orders = bm.arma_orders(y, fixed=NO_MEAN)
    orders.insert(0, "published", pd.Series(TABLE_I, ORDERS))
    orders.insert(7, "published_A(1)", pd.Series(TABLE_IV_LONG_RUN, ORDERS))
    show("Tables I and IV: every order", orders.drop(columns="converged"))

    ratios = bm.variance_ratio(y, list(TABLE_VI))
    show("Table VI: Cochrane's measures", ratios.assign(published_V=pd.Series(TABLE_VI)))

    count = 20 if options.quick else 1000
    study = bm.replicate(table_v, count, seed=options.seed, label="Table V")
    shares = {"published (20)": [0.70, 0.0, 0.10, np.nan], f"here ({count})": study.results.mean()}
    show("Table V: Monte Carlo, share of samples", pd.DataFrame(shares))

    largest = (1, 1) if options.quick else (3, 3)
    averaged = bm.arma_order_posterior(y, largest, fixed=NO_MEAN, seed=options.seed)
    show(f"Beyond the paper: all orders up to {largest} together", averaged)


if __name__ == "__main__":
    main()
