"""The nowcast command. Heavy imports wait inside it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bayesmacro as bm
from bayesmacro.cli.options import AnswerOptions, DataOptions, Horizon, OutputOptions, Seed
from bayesmacro.cli.output import emit, session, show
from bayesmacro.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesmacro.workflows.nowcasting.result import Nowcast


def nowcast(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The series to nowcast.")],
    indicators: Annotated[
        Path, typer.Argument(metavar="INDICATORS", help="A table of indicators, as published.")
    ],
    data: DataOptions,
    shown: AnswerOptions,
    output: OutputOptions,
    since: Annotated[
        Path | None,
        typer.Option(help="Explain the change since an earlier INDICATORS file or saved nowcast."),
    ] = None,
    horizon: Horizon = 1,
    save: Annotated[Path | None, typer.Option(help="Save the nowcast, for --since.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Write a fan chart or, with --since, the news.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Nowcast the first period that FILE lacks. The data options are for FILE."""
    from bayesmacro.cli import answer, forecasting, inputs
    from bayesmacro.data import wording
    from bayesmacro.reporting.plots import style

    forecasting.require_picture(plot)
    inputs.refuse_unused("on a nowcast", data, "vintages")
    with session(output.force, output.csv, plot, save) as notes:
        y, how, transform, usual = inputs.one(file, data, 100.0, published=True)

        def in_units(made: "Nowcast") -> "Nowcast":
            units = shown.units or usual
            return made if units is None else made.to(units)

        def run(path: Path) -> "Nowcast":
            table = bm.read_table(path, dayfirst=data.dayfirst, decimal=data.decimal)
            made = bm.nowcast(y, table, horizon, seed=seed, transform=transform)
            assert isinstance(made, bm.Nowcast)
            return in_units(made)

        earlier = None
        if since is not None:
            earlier = run(since) if forecasting.is_data(since) else in_units(_saved(since))
        result = run(indicators)
        news = None if earlier is None else result.news(earlier)
        if save is not None:
            result.save(save)
        if plot is not None:
            style.save(result.plot_news(earlier) if earlier else result.plot(), plot)
        latest = result.latest
        facts: dict[str, object] = {
            "data": f"{y.name}, {how}, {wording.span(y.index)}",
            "indicators": f"{len(latest)} from {indicators.name}, to {latest.max()}",
            "model": "bm.nowcast",
            "seed": seed,
        }
        if news is not None and output.csv:
            emit(news.set_index("indicator"), facts | {"units": result.units}, notes, output)
            return
        if news is not None and output.json:
            facts["news"] = news.astype(object).where(news.notna(), None).to_dict("records")
        wanted = AnswerOptions(record=bool(shown.record))
        answer.of_one(result, result, facts, notes, wanted, output)
        if since and news is not None and not output.json:
            change = f"the mean moved by {news['impact'].sum():+.3g} ({result.units})"
            show(_readable(news), {f"News since {since.name}": change}, spaced=True)


def _saved(path: Path) -> "Nowcast":
    from bayesmacro.workflows.nowcasting.result import Nowcast

    if not isinstance(saved := bm.load(path), Nowcast):
        raise InputError(f"{path} holds no nowcast. Save one with nowcast --save.")
    return saved


def _readable(news: "pd.DataFrame") -> "pd.DataFrame":
    """Write the releases from the largest impact, and all the revisions as one row."""
    import pandas as pd

    from bayesmacro.data import wording

    releases = news[news["kind"] == "release"].sort_values("impact", key=abs, ascending=False)
    rest = news[news["kind"] != "release"].groupby("kind", sort=False)["impact"].sum()
    rest = rest.rename({"revision": "Revisions", "re-estimation": "Re-estimation"})
    table = pd.concat([releases.set_index("indicator"), rest.to_frame()])
    places = wording.decimals(table["impact"].abs().max())
    text = {"Period": table["period"].fillna("")}
    for column in ("expected", "actual"):
        text[column.capitalize()] = table[column].map(lambda x: "" if pd.isna(x) else f"{x:,.6g}")
    text["Impact"] = table["impact"].map(lambda x: f"{x:+z.{places}f}")
    return pd.DataFrame({name: cells.to_numpy() for name, cells in text.items()}, table.index)
