"""The demonstration on GDP: the UK's to today if that is installed, and else the US's to 2009."""

from pathlib import Path

import bayesmacro as bm
from bayesmacro.cli.output import show
from bayesmacro.data import datasets, wording
from bayesmacro.errors import muted
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.reporting import questions
from bayesmacro.reporting.plots import style
from bayesmacro.workflows.overview import for_reading, readable

FILES = ("fan_chart.png", "impulse_response.png", "parameters.png", "report.html")


def run(folder: Path, seed: int) -> None:
    """Print a forecast and both fits of an ARMA model, and write the plots and a report."""
    current = datasets.is_installed()
    y = bm.growth(bm.datasets.uk_gdp() if current else bm.datasets.us_gdp(), scale=100)
    if not current:
        print("For data that include 2020, run: pip install 'bayesmacro[examples]'\n")
    forecast = bm.forecast(y, 8, seed=seed)
    assert isinstance(forecast, Forecast)
    percent = forecast.to("growth")
    facts = {"data": wording.sample(y), "units": percent.units}
    show(for_reading(readable(percent), growth=True), facts)
    show(None, {"record": forecast.verdict}, spaced=True)

    # The report asks the same question with the same seed, so the two agree.
    with muted():
        answer, omitted, whole = questions.settled(questions.persistence, y, seed)
    mle, post = answer.mle, answer.post
    show(None, {"model": answer.picture.source}, spaced=True)
    table = bm.compare(mle, post, derived=True)
    columns = ["mle", "mle_se", "post_median", "post_lower", "post_upper"]
    print("", table[columns].to_string(float_format="{:.2f}".format, na_rep="-"), "", sep="\n")
    print(answer.finding)
    if omitted:
        print(f"Those few periods would decide the answer. With them: {whole.finding}")
    for note in (*post.warnings, *mle.warnings):
        print(f"Warning: {note}")
    worst = post.diagnostics["r_hat"].max(), post.diagnostics["ess_bulk"].min()
    print("Largest R-hat {:.3f}, smallest bulk ESS {:.0f}.\n".format(*worst))
    pictures = [
        (percent.plot(), f"{wording.sample(y)}: bm.forecast"),
        (answer.picture.draw(), answer.picture.source),
        (bm.plots.compare(mle, post), answer.picture.source),
    ]
    for name, (drawn, source) in zip(FILES, pictures, strict=False):
        style.source(drawn, source)
        style.save(drawn, folder / name)
        print(f"Wrote {folder / name}", flush=True)
    bm.report(y, folder / FILES[-1], seed=seed, settings={"Command": "bayesmacro demo"})
    print(f"Wrote {folder / FILES[-1]}")
