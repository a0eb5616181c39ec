"""Kichian and Luger: inflation thresholds and the persistence of shocks to Canadian output."""

import argparse

import pandas as pd
from common import QUARTERLY, announce, arguments, read, sensitivity, show

import bayesmacro as bm

TABLE_1 = {
    "mu": 4.13,
    "sigma": 3.31,
    "threshold": 4.40,
    "ar_high_pos": 0.86,
    "ar_high_neg": -0.31,
    "ar_low_pos": -0.56,
    "ar_low_neg": 0.96,
    "ma_high_pos": -0.99,
    "ma_high_neg": 0.98,
    "ma_low_pos": 0.99,
    "ma_low_neg": -0.99,
}
LONG_RUN = {"high_pos": 0.07, "high_neg": 1.51, "low_pos": 1.28, "low_neg": 0.25}


def today(options: argparse.Namespace) -> None:
    """Ask the paper's question of US output and its deflator to 2025."""
    y, inflation = (bm.growth(read(options, QUARTERLY, n), 400) for n in ("GDPC1", "GDPCTPI"))
    post = bm.ThresholdARMA(y[1:], inflation, omit=["2020"]).sample(seed=options.seed)
    names = ["threshold", *(f"persistence_{regime}" for regime in LONG_RUN)]
    show("Beyond the paper: the US to 2025, without 2020", sensitivity(post, names), 2)
    show("Log Bayes factor for threshold", repr(post.log_bayes_factor()))


def main() -> None:
    """Print published, classical and posterior figures side by side."""
    options = arguments(__doc__, "CSV of Canadian real_gdp and gdp_deflator").parse_args()
    announce(options.data, "US real GDP and consumer prices 1959-2009")
    if options.data:
        y, inflation = (
            bm.growth(bm.read_series(options.data, n), 400) for n in ("real_gdp", "gdp_deflator")
        )
        y = y["1965":"2000-09"]
    else:
        y, inflation = (bm.growth(bm.datasets.us_macro()[n], 400) for n in ("realgdp", "cpi"))
        y = y[1:]

    model, count = bm.ThresholdARMA(y, inflation, initial="zero"), 9 if options.quick else 199
    mle = model.fit(starts=128 if options.quick else None)
    post = model.sample(seed=options.seed, particles=1000 if options.quick else None)
    mle.bootstrap(count)
    table = bm.compare(mle, post, derived=True)[["mle", "mle_se", "post_mean", "post_sd"]]
    table.insert(
        0, "published", pd.Series(TABLE_1 | {f"persistence_{k}": v for k, v in LONG_RUN.items()})
    )
    show(
        f"Table 1: ln L = {mle.loglike:.2f}; at the published values {model.loglike(TABLE_1):.2f}",
        table,
        2,
    )
    tests = mle.residual_tests().join(post.residual_tests().add_prefix("post_"))
    show("Table 2: residuals (published Bowman-Shenton: 6.50)", tests)
    show("Threshold, by the bootstrap", mle.threshold_test(replications=count))
    show(
        "Threshold, by the paper's method (published: significant)",
        mle.threshold_test("hansen", 999),
    )
    if not options.quick:
        show("Symmetry (published: LR 10.26, p 0.0375)", mle.symmetry_test())
        kept = mle.threshold_set().index
        show(
            "95% set for the threshold",
            f"{len(kept)} values from {kept.min():.2f} to {kept.max():.2f}",
        )
        for effect in ("threshold", "asymmetry"):
            show(f"Log Bayes factor for {effect}", repr(post.log_bayes_factor(effect)))
        if options.folder:
            today(options)


if __name__ == "__main__":
    main()
