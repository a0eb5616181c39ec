"""The forecast, nowcast and backtest commands. Heavy imports wait inside them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesmacro as bm
from bayesmacro.cli.options import (
    AnswerOptions,
    DataOptions,
    Draws,
    File,
    Horizon,
    JudgementOptions,
    LeagueOptions,
    ModelOptions,
    OutputOptions,
    Seed,
    TableOptions,
    estimate,
    refuse,
    require_csv_name,
)
from bayesmacro.cli.output import emit, session, show
from bayesmacro.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesmacro.workflows.nowcasting.result import Nowcast


_SHOWN = ["forecasts", "log_score", "crps", "coverage_90", "rmse", "mae", "bias", "mcs_p"]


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
    from bayesmacro.cli import inputs, rounds
    from bayesmacro.data import wording
    from bayesmacro.reporting.plots import style

    require_picture(plot)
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
            earlier = run(since) if is_data(since) else in_units(_saved(since))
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
        rounds.of_one(result, result, facts, notes, wanted, output)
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


def forecast(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A data file alone, for the best forecast; a model as in fit; or a saved result.",
        ),
    ],
    data: DataOptions,
    spec: ModelOptions,
    shown: AnswerOptions,
    many: TableOptions,
    judgement: JudgementOptions,
    output: OutputOptions,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The data, for a model.")
    ] = None,
    horizon: Horizon = 8,
    method: Annotated[str | None, typer.Option(help="posterior, the default, or mle.")] = None,
    person: Annotated[str | None, typer.Option(help="income: whose earnings.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Write a fan chart: .png, .pdf or .svg.")
    ] = None,
    save: Annotated[Path | None, typer.Option(help="Save the forecast as it is shown.")] = None,
    draws: Draws = None,
    seed: Seed = 0,
) -> None:
    """Forecast the density of the coming periods, from a file, a model or a saved result."""
    from bayesmacro import checks, limits
    from bayesmacro.cli import inputs, rounds

    checks.integer("--horizon", horizon, 1, limits.HORIZON)
    require_picture(plot)
    if shown.annualised and "diff" in (data.transform or ()):
        raise InputError(
            "--annualised compounds growth, and --transform asks for changes. Drop one."
        )
    if file is None and is_data(Path(source)):
        source, file = rounds.AUTO, Path(source)
    with session(output.force, output.csv, plot, save) as notes:
        result: Any
        if source == rounds.AUTO and file is not None:
            refuse("on bm.forecast", method=method, person=person, draws=draws)
            result, description = rounds.automatic(
                file, data, spec, many, judgement, shown.units, horizon=horizon, seed=seed
            )
            facts: dict[str, object] = {"data": description, "model": "bm.forecast"}
        else:
            inputs.refuse_unused("on a named model", many, *vars(many))
            inputs.refuse_unused("on a named model", shown, "record")
            result, description = _fit(source, file, data, spec, method, draws, seed)
            facts = {"data": description}
            if isinstance(result, bm.Forecast | bm.Forecasts):
                refuse(
                    "on a saved forecast", horizon=None if horizon == 8 else horizon, person=person
                )
            else:
                facts |= {"model": repr(result.model), "method": result.method}
                result = result.forecast(horizon, seed=seed, **_whose(result, person))
            if isinstance(result, bm.Forecast):
                result = rounds.shown_as(result, shown.units)
            else:
                result = rounds.table_as(result, shown.units, {})
        facts |= {"seed": seed, **_stated(judgement)}
        baseline = rounds.selected(result, data.column)
        if isinstance(result, bm.Forecasts):
            alone = data.column is not None
            result, judgement = rounds.judged_together(result, judgement, alone, seed)
            facts |= {"series": data.column} if alone else {}
            facts |= rounds.of_scenario(result)
            result = rounds.selected(result, data.column)
        if isinstance(result, bm.Forecast):
            result = rounds.judged(result, judgement, seed)
        if save is not None:
            result.save(save)
        if isinstance(result, bm.Forecasts):
            rounds.of_all(result, facts, notes, shown, output, plot)
            return
        rounds.draw(result, plot)
        if source == rounds.AUTO:
            rounds.of_one(baseline, result, facts, notes, shown, output)
        else:
            emit(result.risks(0.9), {**facts, "units": result.units}, notes, output)


def _stated(judgement: JudgementOptions) -> dict[str, object]:
    return {name: ", ".join(words) for name, words in vars(judgement).items() if words}


def require_picture(path: Path | None) -> None:
    """Refuse a plot file of an unknown format, before any work."""
    from bayesmacro import checks

    if path is not None:
        checks.choice("plot format", path.suffix.lower(), (".png", ".pdf", ".svg"))


def is_data(path: Path) -> bool:
    """Say whether a path is a file that is no saved fit, not even a damaged one."""
    if not path.is_file() or path.suffix == ".nc":
        return False
    with path.open("rb") as handle:
        return handle.read(4) != b"\x89HDF"


def _fit(
    source: str,
    file: Path | None,
    data: DataOptions,
    spec: ModelOptions,
    method: str | None,
    draws: int | None,
    seed: int,
) -> "tuple[bm.ClassicalFit | bm.PosteriorFit | bm.Forecast | bm.Forecasts, str]":
    """Return the fit or saved forecast that the arguments name, and a line on its data."""
    from bayesmacro.cli import inputs

    if file is not None:
        model, description = inputs.model(source, file, data, spec)
        refuse("without a posterior", draws=draws if method not in (None, "posterior") else None)
        return estimate(model, method or "posterior", draws, seed), description
    if inputs.model_class(source) or (data, spec) != (DataOptions(), ModelOptions()):
        raise InputError(
            f"{source} is no data file. Give FILE, MODEL FILE, or a saved fit without data and "
            "model options."
        )
    refuse("on a saved fit", method=method, draws=draws)
    fit = bm.load(source)
    if not isinstance(fit, bm.ClassicalFit | bm.PosteriorFit | bm.Forecast | bm.Forecasts):
        raise InputError(
            f"{source} holds a VAR or several series' fits. Open it in Python, with bm.load."
        )
    return fit, f"as saved in {source}"


def _whose(fit: "bm.ClassicalFit | bm.PosteriorFit", person: str | None) -> "dict[str, Any]":
    from bayesmacro import checks

    if not isinstance(fit.model, bm.IncomeProcess):
        refuse("on a model of one series", person=person)
        return {}
    people = {str(label): label for label in fit.contract.labels}
    return {"unit": people[checks.choice("--person", person, people)]}


def backtest(
    kind: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model as in fit, or auto for bm.forecast.")
    ],
    file: File,
    data: DataOptions,
    spec: ModelOptions,
    many: TableOptions,
    league: LeagueOptions,
    output: OutputOptions,
    start: Annotated[
        str | None,
        typer.Option(
            help="First date forecast. Default: the last quarter of the sample; for auto, half."
        ),
    ] = None,
    horizon: Horizon = 1,
    method: Annotated[
        str | None, typer.Option(help="mle, the default, posterior or sequential.")
    ] = None,
    window: Annotated[int | None, typer.Option(help="Length of a rolling training sample.")] = None,
    refit_every: Annotated[int, typer.Option(help="Origins between estimations.")] = 1,
    outcome: Annotated[
        str | None, typer.Option(help="With --vintages: first, the default, latest or a number.")
    ] = None,
    scores: Annotated[
        Path | None, typer.Option(help="Write every forecast's scores as CSV.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Score a model's forecasts of the past, each made from the data before it."""
    from bayesmacro import checks
    from bayesmacro.cli import inputs, rounds
    from bayesmacro.files import csv_text, write_text

    if scores is not None:
        require_csv_name(scores)
    require_picture(league.plot)
    if not league.rival:
        inputs.refuse_unused("without --rival", league, "tails", "plot")
    with session(output.force, output.csv, scores, league.plot) as notes:
        shared: dict[str, Any] = {"horizon": horizon, "seed": seed}
        if data.vintages:
            release = int(outcome) if outcome and outcome.isdigit() else outcome
            shared |= {"vintages": inputs.vintages(file, data), "outcome": release}
        else:
            refuse("without --vintages", outcome=outcome)
        if kind == rounds.AUTO:
            every = {"refit-every": None if refit_every == 1 else refit_every}
            refuse("on bm.forecast", method=method, window=window, **every)
            if many.every and data.column is None:
                raise InputError("A record is that of one series. Choose it with --column.")
            result, description = rounds.automatic(file, data, spec, many, start=start, **shared)
            record = rounds.selected(result, data.column).record
            name = "bm.forecast"
            method = "sequential"
        else:
            inputs.refuse_unused("on a named model", many, *vars(many))
            model, description = inputs.model(kind, file, data, spec)
            first = start or model.contract.labels[len(model.contract.labels) * 3 // 4]
            method = method or "mle"
            shared |= {"window": window, "refit_every": refit_every, "estimator": method}
            record = bm.backtest(model, first, **shared)
            name = repr(model)
        if scores is not None:
            write_text(scores, csv_text(record.scores))
        facts = {"data": description, "model": name, "method": method, "seed": seed}
        facts["start"] = checks.listing(record.scores.index[:1])
        facts |= {"outcome": f"release {outcome or 'first'}"} if data.vintages else {}
        table = record.summary()
        if league.rival or league.period:
            records = rounds.with_rivals(record, kind, league)
            periods = inputs.pairs("--period", league.period, parse=False)
            ranges = {label: text.split(",") for label, text in periods.items()}
            table = bm.league_table(records, periods=ranges or None)
            facts["ranked_by"] = table.attrs["loss"]
            if league.plot is not None:
                from bayesmacro.reporting.plots import style

                style.save(bm.plots.fluctuation(records), league.plot)
            table = table if output.json or output.csv else table[_SHOWN]
        elif not (output.json or output.csv):
            table = table.loc[:, :"bias"]
        emit(table, facts, notes, output)
