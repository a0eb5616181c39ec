"""Stockhammar's papers III and IV, on the Dow Jones. stockhammar.py runs them."""

import argparse

import numpy as np
import pandas as pd
from common import show
from scipy import stats

import bayesmacro as bm

BANDS = {"low": (0, 0.0044), "medium": (0.0095, 0.0097), "high": (0.03, 1)}
# Table III.5.3: each law's family and fixed values, and its published Kolmogorov-Smirnov distances.
LAWS = {
    "N": ("normal", None, [0.045, 0.060, 0.038]),
    "NM(1)": ("normal-mixture", None, [0.099, 0.092, 0.071]),
    "NM(2)": ("normal-mixture", {"weight": 0.8}, [0.079, 0.062, 0.064]),
    "NAL(1)": ("nal", None, [0.028, 0.041, 0.027]),
    "NAL(2)": ("nal", {"weight": 0.8}, [0.028, 0.046, 0.025]),
}
FILTERS = [
    ("difference", {}),
    *(("moving-average", {"k": k}) for k in (3, 9, 15)),
    *(("hp", {"gamma": gamma}) for gamma in (100, 1600, 50_000)),
    *(("baxter-king", {"low": low, "p": p}) for low in (6, 2) for p in (12, 16, 24, 36)),
    ("beveridge-nelson", {}),
    *(("heteroscedasticity", {"k": k}) for k in (5, 15, 25)),
]
PERIODS = [("1947", "2007"), ("1947", "1960"), ("1961", "1983"), ("1984", "2007")]


def goodness(fit: bm.ClassicalFit, values: np.ndarray) -> dict[str, float]:
    """Return one cell of table III.5.3, which counts fixed parameters as estimated."""
    pit = fit.law.cdf(values)
    counts = {bins: np.histogram(pit, bins, (0, 1))[0] for bins in (10, 20)}
    tests = {
        f"chi2_p_{n}": stats.chisquare(x, ddof=len(fit.params)).pvalue for n, x in counts.items()
    }
    return {"ks": stats.kstest(pit, "uniform").statistic, **tests}


def paper_3(returns: pd.Series, whole: bool, options: argparse.Namespace) -> None:
    """Print the laws of calm and wild days. `whole` says that the data are the thesis's."""
    split = "2009-01-31" if whole else "2015-12-31"
    known = returns[:split]
    groups = bm.VolatilityGroups(known, BANDS if whole else 3, fixed={"weight": 0.8})
    moments = known.groupby(groups.membership).agg(["count", "mean", "std", "skew", pd.Series.kurt])
    show("III, table 3.1 (published sd: high 0.0325, low 0.0039, medium 0.0088)", moments, 4)
    show("III, table 5.2 by MLE (published sigma: low 0.0041, medium 0.0088, high 0.0321)", groups)
    later = returns[returns.index > split]
    show("Later days", groups.evaluate(later).groupby("group")[["pit", "log_score"]].mean())
    if options.quick:
        return
    cells, estimates = {}, {}
    for label, (family, fixed, published) in LAWS.items():
        for group, distance in zip(BANDS, published, strict=True):
            values = known[groups.membership == group].to_numpy()
            model = bm.Density(values, family, fixed=fixed)
            fit, post = model.fit("moments"), model.sample(500, 2, seed=options.seed)
            cells[label, group] = {
                "published_ks": distance,
                **goodness(fit, values),
                "log_evidence": float(post.log_evidence()),
            }
            estimates |= {
                (label, group, "moments"): fit.params,
                (label, group, "posterior"): post.params,
            }
    show("III, tables 5.1 and 5.2", pd.DataFrame(estimates).T, 4)
    show("III, table 5.3", pd.DataFrame(cells).T)


def paper_4(leader: pd.Series, gdp: pd.Series) -> None:
    """Print how the log levels of a leading series and of GDP move together."""
    leader = leader[gdp.index[0] : gdp.index[-1]]
    show(
        "IV, tables 3.1 and 4.1 (published, differences: coherency 0.26, lead 0.45)",
        bm.filters.comovement_table(leader, gdp, FILTERS).filter(regex="period|coh|lead"),
        2,
    )
    cycles = [bm.filters.detrend(x, "heteroscedasticity").cycle for x in (leader, gdp)]
    tests = {lags: bm.filters.granger(*cycles, lags)["pvalue"] for lags in range(1, 9)}
    title = "IV, table 4.2 (published: x -> y at most 0.01; y -> x under 0.05 at lags 2, 3 and 5)"
    show(title, pd.DataFrame(tests), 2)

    rows = {}
    for method, settings in FILTERS:
        x, y = (bm.filters.detrend(series, method, **settings) for series in (leader, gdp))
        pairs = pd.DataFrame({"x": x.cycle.shift(), "y": y.cycle})
        rows[x.label] = {f"{a}-{b}": pairs[a:b].corr(min_periods=8).iloc[0, 1] for a, b in PERIODS}
    title = "IV, table 4.3 (published, differences: 0.173, 0.534, 0.167, 0.125)"
    show(title, pd.DataFrame(rows).T)
