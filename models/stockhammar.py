"""Stockhammar (2010): four papers on heteroscedastic series, their densities and comovement."""

from pathlib import Path

import numpy as np
import stockhammar_growth
import stockhammar_stocks
from arch.data import sp500
from common import announce, arguments, show

import bayesmacro as bm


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
    first, second = stockhammar_growth.countries(options) if options.folder else ({}, {})
    stockhammar_growth.paper_1({"US": y[:"2005"], **first}, options.quick)
    noise = bm.filters.white_noise_experiment(50 if options.quick else 10_000)
    show("I, table 4.2: white noise", noise, 4)
    stockhammar_growth.paper_2({"US": y, **second}, options)
    stockhammar_stocks.paper_3(bm.growth(stocks), bool(options.stocks), options)

    if options.stocks:
        leader = stocks.resample("QS").mean()
    else:
        print("\nThe example stock series is too short for paper IV, so US consumption stands in.")
        leader = bm.datasets.us_macro()["realcons"]
    stockhammar_stocks.paper_4(np.log(leader), np.log(gdp))
    if options.folder and not options.quick:
        stockhammar_growth.today(options)


if __name__ == "__main__":
    main()
