"""Stockhammar's papers I and II, on the GDP of several countries. stockhammar.py runs them."""

import argparse

import numpy as np
import pandas as pd
from common import QUARTERLY, read, sensitivity, show
from scipy import stats
from statsmodels.stats.diagnostic import lilliefors, normal_ad

import bayesmacro as bm

# Table I.5.1, by holdout: ARMA, filtered ARMA, ARFIMA and GARCH.
TABLE_I_5_1 = {
    "US": [
        [25.5, 25.3, 37.7, 25.6],
        [24.6, 36.4, 27.2, 36.0],
        [46.3, 45.9, 48.6, 41.7],
        [80.5, 69.8, 71.5, 97.9],
    ],
    "UK": [
        [51.2, 40.8, 55.7, 61.2],
        [47.4, 38.3, 49.1, 46.5],
        [39.8, 36.7, 40.2, 38.2],
        [36.9, 36.3, 46.2, 98.2],
    ],
    "Australia": [
        [27.8, 19.3, 42.7, 36.7],
        [50.2, 42.1, 40.0, 46.7],
        [53.7, 50.8, 44.9, 50.2],
        [50.6, 45.5, 42.3, 95.4],
    ],
}
# Table II.5.2: weight, mu, sigma, scale_left and scale_right.
TABLE_II_5_2 = {
    "US": [0.711, 0.0156, 0.012, 0.006, 0.014],
    "UK": [0.828, 0.0203, 0.015, 0.018, 0.017],
}
# Table II.5.4: the MdAPE of each family.
FAMILIES = ["normal", "normal-mixture", "nal", "convoluted-nal"]
TABLE_II_5_4 = {"US": [16.65, 13.98, 9.07, 14.25], "UK": [13.00, 15.46, 9.47, 15.02]}
# Where table II.3.1 ends its first period. The G7's members take the date of their sum.
SPLITS = {"US": "1977-06", "UK": "1980-06"}
MOMENTS = ["mean", "std", "skew", "kurt"]


def countries(options: argparse.Namespace) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """Return growth for the other countries of paper I, and of paper II."""
    canada = [read(options, "canada_gdp_deflator_q", n) for n in ("real_gdp", "gdp_deflator")]
    uk = read(options, "uk_nominal_gdp_q")
    first = {"UK": uk, "Australia": read(options, "australia_gdp_q", "nominal_gdp")}
    second = {
        "UK": uk,
        "Canada": (canada[0] * canada[1]).dropna(),
        "France, real": read(options, "europe_gdp_q", "FR")["1978":],
        "Germany, real": read(options, "europe_gdp_q", "DE"),
    }
    return (
        {name: bm.growth(levels[:"2005"]) for name, levels in first.items()},
        {name: bm.growth(levels[:"2007"]) for name, levels in second.items()},
    )


def paper_1(growth: dict[str, pd.Series], quick: bool) -> None:
    """Print the filter's effects, and the forecast competition."""
    moments, tests = {}, {}
    for name, y in growth.items():
        filtered, kind = bm.filters.moving_filter(y), "garch" if name == "Australia" else "egarch"
        moments[name] = (y - y.rolling(15, center=True).mean()).agg(MOMENTS)
        tests[name] = bm.filters.stationarity_tests(
            raw=y,
            filtered=filtered.filtered,
            filtered_without_hp=bm.remove_heteroscedasticity(y, gamma=None),
            garch=bm.filters.garch_filter(y, kind, gamma=1600).filtered,
            garch_without_hp=bm.filters.garch_filter(y, kind).filtered,
        )
    show("I, table 4.1 (published kurtosis: 2.36, 4.68, 0.93)", pd.DataFrame(moments))
    show("I, tables 4.3 and 4.4 (published ARCH-LM, filtered: 0.71, 0.90, 0.63)", pd.concat(tests))

    # The thesis does not print its orders. It names the AR(1), and chooses other models by AIC.
    for largest in [(1, 0)] if quick else [(1, 0), (3, 3)]:
        competition(growth, largest)


def competition(growth: dict[str, pd.Series], largest: tuple[int, int]) -> None:
    """Print table I.5.1, and the tests that pool its errors."""
    accuracy, errors = {}, {}
    for name, y in growth.items():
        contest = bm.filters.forecast_competition(y, max_order=largest, criterion="aic")
        ours = contest.accuracy
        published = pd.DataFrame(TABLE_I_5_1[name], ours.index, ours.columns)
        accuracy[name] = ours.join(published.add_prefix("published "))
        errors[name] = contest.errors / y.std()
    show(f"I, table 5.1, with orders up to {largest} by AIC", pd.concat(accuracy), 1)
    losses = (pd.concat(errors) ** 2).groupby("date").mean()
    own = losses.pop("filtered ARMA")
    pooled = {name: bm.diebold_mariano(rival, own, 3) for name, rival in losses.items()}
    show(
        "Pooled tests against the filtered ARMA (published p: 0.02, 0.04, 0.01)",
        pd.DataFrame(pooled).T,
    )


def normality(x: pd.Series) -> dict[str, float]:
    """Return the p-values of table II.3.2."""
    return {
        "A-D": normal_ad(x)[1],
        "S-W": stats.shapiro(x).pvalue,
        "K-S": lilliefors(x)[1],
        "J-B": stats.jarque_bera(x).pvalue,
    }


def paper_2(growth: dict[str, pd.Series], options: argparse.Namespace) -> None:
    """Print the moments and normality of each series, and the laws fitted to it."""
    filtered = {name: bm.remove_heteroscedasticity(y) for name, y in growth.items()}
    moments, tests = {}, {}
    for name in growth:
        end = pd.Timestamp(SPLITS.get(name, "1983-12"))
        for kind, x in (("raw", growth[name]), ("filtered", filtered[name])):
            periods = {"all": x, "first": x[x.index <= end], "second": x[x.index > end]}
            moments |= {(name, kind, n): p.agg(MOMENTS) for n, p in periods.items() if len(p) > 9}
            tests[name, kind] = normality(x)
    show("II, tables 2.1 and 3.1", pd.DataFrame(moments).T)
    show("II, table 3.2: p-values of normality", pd.DataFrame(tests).T)

    for name, z in filtered.items():
        tables = {}
        for family in ["nal"] if options.quick else FAMILIES[1:]:
            model = bm.Density(z, family)
            estimates = {"moments": model.fit("moments").params, "mle": model.fit().params}
            post = model.sample(seed=options.seed).summary()[["mean", "sd"]].add_prefix("post_")
            tables[family] = pd.DataFrame(estimates).join(post)
        tables["nal"]["published"] = TABLE_II_5_2.get(name, np.nan)
        show(f"II, tables 5.1 to 5.3: {name}", pd.concat(tables), 4)
        ranking = bm.rank_densities(z, FAMILIES, "moments", posterior=not options.quick)
        ranking["published_mdape"] = pd.Series(TABLE_II_5_4.get(name, np.nan), FAMILIES)
        shown = ranking.filter(regex="rmse|mdape|mase|chi2|elpd|log_evidence")
        show(f"II, tables 5.4 and 5.5: {name}", shown, 2)


def today(options: argparse.Namespace) -> None:
    """Ask whether filtered nominal growth to 2025 is still better described by the NAL."""
    nominal = read(options, QUARTERLY, "GDPC1") * read(options, QUARTERLY, "GDPCTPI")
    for end in ("2019", "2025"):
        z = bm.remove_heteroscedasticity(bm.growth(nominal[:end], 100), gamma=None)
        nal, normal = (
            bm.Density(z, family).sample(seed=options.seed) for family in ("nal", "normal")
        )
        title = f"Beyond the thesis: the NAL for US nominal GDP to {end}"
        show(title, sensitivity(nal, ["weight", "skewness", "excess_kurtosis"]), 2)
        show(
            "Log Bayes factor over the normal", f"{nal.log_evidence() - normal.log_evidence():.1f}"
        )
