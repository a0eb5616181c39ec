"""The demonstration on GDP: the UK's to today if that is installed, and else the US's to 2009."""

from pathlib import Path

import bayesmacro as bm
from bayesmacro.cli.output import show
from bayesmacro.data import uk, wording
from bayesmacro.forecasting.exports import for_reading, readable
from bayesmacro.reporting.plots import style
from bayesmacro.workflows.pooled import PooledForecast

FILES = ("fan_chart.png", "impulse_response.png", "parameters.png", "report.html")


def run(folder: Path, seed: int) -> None:
    """Print a forecast and both fits of an ARMA(2,2), and write the plots and a report."""
    current = uk.is_installed()
    y = bm.growth(bm.datasets.uk_gdp() if current else bm.datasets.us_gdp(), scale=100)
    if not current:
        print("For data that include 2020, run: pip install 'bayesmacro[examples]'\n")
    forecast = bm.forecast(y, 8, seed=seed)
    assert isinstance(forecast, PooledForecast)
    percent = forecast.to("growth")
    facts = {"data": f"{y.name}, {wording.span(y.index)}", "units": percent.units}
    show(for_reading(readable(percent), growth=True), facts)
    show(None, {"record": forecast.verdict}, spaced=True)

    # A Gaussian model would read the collapse and rebound of 2020 as the usual dynamics.
    model = bm.ARMA(y, order=(2, 2), omit=["2020:2021"] if current else None)
    print(f"\nARMA(2,2) on {model.nobs} quarters{', without 2020 and 2021' * current}\n")
    mle, post = model.fit(), model.sample(seed=seed)
    table = bm.compare(mle, post, derived=True)
    columns = ["mle", "mle_se", "post_median", "post_lower", "post_upper"]
    print(table[columns].to_string(float_format="{:.2f}".format, na_rep="-"))
    print("\npersistence is the long-run effect of a 1% shock on the level of GDP, in percent.")
    worst = post.diagnostics["r_hat"].max(), post.diagnostics["ess_bulk"].min()
    print("Largest R-hat {:.3f}, smallest bulk ESS {:.0f}.\n".format(*worst))
    plots = percent.plot(), bm.plots.impulse_response(mle, post), bm.plots.compare(mle, post)
    for name, drawn in zip(FILES, plots, strict=False):
        style.save(drawn, folder / name)
        print(f"Wrote {folder / name}", flush=True)
    bm.report(y, folder / FILES[-1], seed=seed, settings={"Command": "bayesmacro demo"})
    print(f"Wrote {folder / FILES[-1]}")
