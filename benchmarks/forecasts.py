"""Out-of-sample scores of the default pool, beside statsmodels' ARIMA and arch's AR-GARCH-t.

It needs BAYESMACRO_TEST_DATA. Every model forecasts one step ahead, and all are
re-estimated at the same origins.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import arima_scores, garch_t_scores

import bayesmacro as bm

# File, column, first date used, first date forecast, periods between estimations.
SERIES = {
    "US GDP": ("us_gdp_q_2008_vintage", "real_gdp", None, "1985", 12),
    "UK GDP": ("uk_nominal_gdp_q", None, None, "1990", 12),
    "Canada GDP": ("canada_gdp_deflator_q", "real_gdp", None, "1990", 12),
    "Australia GDP": ("australia_gdp_q", "real_gdp", None, "1990", 12),
    "US production": ("us_ip_consumption_m_2024_03_vintage", "INDPRO", "1980", "2005", 48),
    "Dow Jones": ("djia_daily_weekdays_1928_2009", None, "2004", "2007-07", 250),
}


def peer_scores(y, start, every):
    """Return the log scores of ARIMA(2,0,0) and of AR(2)-GARCH-t."""
    values, first, scores = y.to_numpy(), y.index.searchsorted(pd.Timestamp(start)), []
    for origin in range(first, len(y), every):
        seen = values[: origin + every]
        scores.append(np.c_[arima_scores(seen, origin), garch_t_scores(seen, origin)])
    return pd.DataFrame(np.vstack(scores), y.index[first:], ["ARIMA", "arch"])


def evidence():
    folder, rows = Path(os.environ["BAYESMACRO_TEST_DATA"]) / "series", {}
    for name, (file, column, begin, start, every) in SERIES.items():
        y = bm.growth(bm.read_series(folder / f"{file}.csv", column)[begin:], 100)
        scores = peer_scores(y, start, every)
        for estimator in ("mle", "posterior"):
            records = {
                k: bm.backtest(m, start, 1, estimator, refit_every=every)
                for k, m in bm.default_models(y).items()
            }
            scores[f"pool, {estimator}"] = bm.pool_backtests(records).scores["log_score"]
        scores = scores.assign(**{k: record.scores["log_score"] for k, record in records.items()})
        samples = {name: scores}
        if name == "US production":
            samples["US production to 2019"] = scores[:"2019"]
        for label, table in samples.items():
            tests = {
                f"p vs {k}": bm.diebold_mariano(table["pool, posterior"], table[k])["pvalue"]
                for k in ("ARIMA", "arch")
            }
            rows[label] = {"to": table.index[-1].year, "n": len(table), **table.mean(), **tests}
            print(label, {k: round(v, 3) for k, v in rows[label].items()}, flush=True)
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    evidence()
