"""The demonstration on US GDP."""

from pathlib import Path

import bayesmacro as bm
from bayesmacro.reporting.plots import style

FILES = ("fan_chart.png", "impulse_response.png", "parameters.png", "report.html")


def run(folder: Path, seed: int) -> None:
    """Print both fits of an ARMA(2,2), and write the plots and a report."""
    model = bm.ARMA(bm.growth(bm.datasets.us_gdp(), scale=100), order=(2, 2))
    print(f"ARMA(2,2) for quarterly US real GDP growth in percent, {model.nobs} observations\n")
    mle, post = model.fit(), model.sample(seed=seed)
    print(bm.compare(mle, post, derived=True).to_string(float_format="{:.3f}".format, na_rep="-"))
    print("\npersistence is the long-run effect of a 1% shock on the level of GDP, in percent.")
    print("The AR and MA roots nearly cancel, so the coefficients are far less certain than it is.")
    worst = post.diagnostics["r_hat"].max(), post.diagnostics["ess_bulk"].min()
    print("Largest R-hat {:.3f}, smallest bulk ESS {:.0f}.\n".format(*worst))
    plots = (
        post.forecast(12).plot(),
        bm.plots.impulse_response(mle, post),
        bm.plots.compare(mle, post),
    )
    for name, drawn in zip(FILES, plots, strict=False):
        style.save(drawn, folder / name)
        print(f"Wrote {folder / name}", flush=True)
    bm.report(model.y, folder / FILES[-1], seed=seed, settings={"Command": "bayesmacro demo"})
    print(f"Wrote {folder / FILES[-1]}")
