"""Campbell and Mankiw (1987), "Are output fluctuations transitory?": ARMA persistence."""

import argparse

import numpy as np
import pandas as pd
from common import QUARTERLY, announce, arguments, read, sensitivity, show
from statsmodels.tsa.arima_process import arma_acf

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
TABLE_VII = {
    "1869-1984": {10: 0.588, 20: 0.304, 30: 0.270},
    "1869-1929": {10: 0.293, 20: 0.096, 30: 0.102},
    "1930-1984": {10: 0.705, 20: 0.248, 30: 0.175},
}
# Section III: A(1) for annual GNP from 1869 to 1984.
ANNUAL = {(1, 0): 1.158, (2, 0): 1.077, (3, 0): 0.962, (0, 3): 0.852, (2, 1): 0.144, (2, 2): 0.161}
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


def implied_ratios(post: bm.PosteriorFit, windows: list[int]) -> pd.DataFrame:
    """Return the posterior of Cochrane's V, from each draw's autocorrelations."""
    draws, lags = post.draws[::10], np.arange(1, max(windows) + 1)
    pairs = zip(draws.filter(regex="^ar").values, draws.filter(regex="^ma").values, strict=True)
    rho = np.array([arma_acf([1, *-ar], [1, *ma], len(lags) + 1)[1:] for ar, ma in pairs])
    ratios = pd.DataFrame({k: 1 + 2 * rho @ np.maximum(1 - lags / (k + 1), 0) for k in windows})
    bands = ratios.quantile([0.5, 0.025, 0.975]).T
    return bands.set_axis(["post_V", "post_lower", "post_upper"], axis=1)


def persistence(y: pd.Series, order: tuple[int, int], options: argparse.Namespace) -> pd.Series:
    """Return A(1) by maximum likelihood and, unless in a hurry, its posterior."""
    model = bm.ARMA(y - y.mean(), order, fixed=NO_MEAN)
    fits = [
        model.fit(covariance="opg"),
        *([] if options.quick else [model.sample(seed=options.seed)]),
    ]
    row = bm.compare(*fits, derived=True).loc["persistence"]
    return row.filter(["mle", "mle_se", "post_median", "post_lower", "post_upper"])


def other_samples(quarterly: pd.Series, options: argparse.Namespace) -> None:
    """Print the subsamples, the annual results and table VII."""
    postwar = bm.growth(quarterly.resample("YS").mean())
    older, production = (
        bm.growth(read(options, "us_nelson_plosser_a", name)) for name in ("rgnp", "iprod")
    )
    annual = pd.concat([older[:"1947"], postwar[:"1984"]])
    samples = {
        "quarterly to 1972, AR(1)": (bm.growth(quarterly)[:"1972"], (1, 0)),
        "quarterly to 1972, ARMA(2,2)": (bm.growth(quarterly)[:"1972"], (2, 2)),
        "annual 1948-85, AR(1)": (postwar, (1, 0)),
        "annual 1910-29, AR(1)": (annual[:"1929"], (1, 0)),
        "production 1870-1929, AR(1)": (production["1870":"1929"], (1, 0)),
    }
    rows = {name: persistence(*sample, options) for name, sample in samples.items()}
    title = "Section III: A(1) (published: above 1 to 1972, 1 for post-war years, 0.858 to 1929)"
    show(title, pd.DataFrame(rows).T)
    table = pd.DataFrame({order: persistence(annual, order, options) for order in ANNUAL}).T
    show("Section III: A(1) for 1910-84, not 1869-1984", table.assign(published=pd.Series(ANNUAL)))

    stand_ins = {
        "1869-1984": ("GNP from 1910", annual),
        "1869-1929": ("industrial production", production["1870":"1929"]),
        "1930-1984": ("GNP", annual["1930":]),
    }
    for period, (name, y) in stand_ins.items():
        table = bm.variance_ratio(y, [10, 20, 30]).assign(published_V=pd.Series(TABLE_VII[period]))
        if not options.quick:
            post = bm.ARMA(y - y.mean(), (2, 1), fixed=NO_MEAN).sample(seed=options.seed)
            table = table.join(implied_ratios(post, [10, 20, 30]))
        show(f"Table VII, {period}: {name}", table)


def today(options: argparse.Namespace) -> None:
    """Ask the paper's question of GDP to 2025."""
    y = bm.growth(read(options, QUARTERLY, "GDPC1"), 100)
    for name, omit in (("with 2020", None), ("without 2020", ["2020Q1:2020Q4"])):
        model = bm.ARMA(y, (2, 2), omit=omit)
        mle, post = model.fit(), model.sample(seed=options.seed)
        draws = post.draws.eval("(1 + ma1 + ma2) / (1 - ar1 - ar2)")
        table = sensitivity(post, ["persistence"]).assign(
            mle=mle.persistence()["estimate"], above_one=(draws > 1).mean()
        )
        show(f"Beyond the paper: ARMA(2,2) of GDP to 2025, {name}", table, 2)


def main() -> None:
    """Print published, classical and posterior figures side by side."""
    options = arguments(__doc__, "CSV of real GNP levels, 1947Q1-1985Q4").parse_args()
    announce(options.data, "US real GDP 1959-2009")
    levels = bm.read_series(options.data) if options.data else bm.datasets.us_gdp()
    y = bm.growth(levels)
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
    largest = (1, 1) if options.quick else (3, 3)
    averaged = bm.arma_order_posterior(y, largest, fixed=NO_MEAN, seed=options.seed)
    unrestricted = averaged.table.xs(False, level="unit_root")[["log_evidence", "persistence"]]
    orders = orders.drop(columns="converged").join(unrestricted.add_prefix("post_"))
    show("Tables I and IV: every order", orders)
    show(f"All orders up to {largest} together", averaged)

    ratios = bm.variance_ratio(y, list(TABLE_VI)).join(implied_ratios(post, list(TABLE_VI)))
    show("Table VI: Cochrane's measures", ratios.assign(published_V=pd.Series(TABLE_VI)))

    count = 20 if options.quick else 500
    study = bm.replicate(table_v, count, seed=options.seed, label="Table V")
    shares = {"published (20)": [0.70, 0.0, 0.10, np.nan], f"here ({count})": study.results.mean()}
    shares["its Monte Carlo error"] = study.results.sem()
    show("Table V: Monte Carlo, share of samples", pd.DataFrame(shares))

    if options.folder and options.data:
        other_samples(levels, options)
    if options.folder and not options.quick:
        today(options)


if __name__ == "__main__":
    main()
