"""Stockhammar (2010): four papers on heteroscedastic series, their densities and comovement."""

from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500
from common import announce, arguments, show

import bayesmacro as bm

TABLE_II_5_2 = {
    "weight": 0.711,
    "mu": 0.0156,
    "sigma": 0.012,
    "scale_left": 0.006,
    "scale_right": 0.014,
}
TABLE_II_5_4 = {"normal": 16.65, "normal-mixture": 13.98, "nal": 9.07, "convoluted-nal": 14.25}
BANDS = {"low": (0, 0.0044), "medium": (0.0095, 0.0097), "high": (0.03, 1)}


def main() -> None:
    """Print published, classical and posterior figures side by side."""
    parser = arguments(__doc__, "CSV of US GDP with a column nominal_gdp, from 1947")
    parser.add_argument("--stocks", type=Path, help="CSV of daily Dow Jones closes, from 1928")
    options = parser.parse_args()
    announce(options.data, "US real GDP 1959-2009")
    print(f"Stocks: {options.stocks.name if options.stocks else 'example data, S&P 500 1999-2018'}")
    gdp = (
        bm.read_series(options.data, "nominal_gdp")[:"2007"]
        if options.data
        else bm.datasets.us_gdp()
    )
    stocks = bm.read_series(options.stocks) if options.stocks else sp500.load()["Close"]

    y = bm.growth(gdp)
    z, egarch = bm.remove_heteroscedasticity(y), bm.filters.garch_filter(y, "egarch").filtered
    tests = bm.filters.stationarity_tests(raw=y, filtered=z, egarch=egarch)
    show("I, table 4.3: p-values (published, filtered: 0.00, 0.00, 0.71, 0.31)", tests)
    show(
        "I, table 4.2: white noise",
        bm.filters.white_noise_experiment(50 if options.quick else 10_000),
    )
    contest = bm.filters.forecast_competition(
        y[:"2005"], max_order=(1, 1) if options.quick else (2, 2)
    )
    show("I, table 5.1 (published, 20 quarters: 80.5, 69.8, 71.5, 97.9)", contest.accuracy, 1)
    show("Diebold-Mariano tests against the filtered ARMA", contest.tests)

    model = bm.Density(z, "nal")
    table = pd.DataFrame(
        {
            "published": TABLE_II_5_2,
            "moments": model.fit("moments").params,
            "mle": model.fit().params,
        }
    )
    show(
        "II, table 5.2: the NAL",
        table.join(model.sample(seed=options.seed).summary()[["mean", "sd"]]),
        4,
    )
    ranking = bm.rank_densities(z, list(TABLE_II_5_4), "moments", posterior=not options.quick)
    ranking.insert(1, "published_mdape", pd.Series(TABLE_II_5_4))
    show("II, tables 5.4 and 5.5", ranking.T.astype(float), 2)

    returns = bm.growth(stocks)
    split = "2009-01-31" if options.stocks else "2015-12-31"
    groups = bm.VolatilityGroups(
        returns[:split], BANDS if options.stocks else 3, fixed={"weight": 0.8}
    )
    show("III, table 5.2 (published sigma: low 0.0041, medium 0.0088, high 0.0321)", groups)
    later = returns[returns.index > split]
    if len(later):
        show("Later days", groups.evaluate(later).groupby("group")[["pit", "log_score"]].mean())

    if options.stocks:
        leader = stocks.resample("QS").mean()
    else:
        print("\nThe example stock series is too short for paper IV, so US consumption stands in.")
        leader = bm.datasets.us_macro()["realcons"]
    comovement = bm.filters.comovement_table(np.log(leader), np.log(gdp))
    show(
        "IV, tables 3.1 and 4.1 (published, differences: coherency 0.26, lead 0.45)",
        comovement.filter(regex="period|coh|lead"),
        2,
    )


if __name__ == "__main__":
    main()
