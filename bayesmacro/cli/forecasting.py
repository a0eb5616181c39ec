"""The forecast and backtest commands. Heavy imports wait inside them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from bayesmacro.cli.output import emit, session
from bayesmacro.errors import InputError

if TYPE_CHECKING:
    from bayesmacro.aliases import Json

_SHOWN = ["forecasts", "log_score", "crps", "coverage_90", "rmse", "mae", "bias", "mcs_p"]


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
    from bayesmacro.cli import answer, inputs, rounds

    checks.integer("--horizon", horizon, 1, limits.HORIZON)
    require_picture(plot)
    if shown.annualised and "diff" in (data.transform or ()):
        raise InputError(
            "--annualised compounds growth, and --transform asks for changes. Drop one."
        )
    if file is None and is_data(Path(source)):
        source, file = rounds.AUTO, Path(source)
    with session(output.force, output.csv, plot, save) as notes:
        result: Json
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
            facts |= answer.of_scenario(result)
            result = rounds.selected(result, data.column)
        if isinstance(result, bm.Forecast):
            result = rounds.judged(result, judgement, seed)
        if save is not None:
            result.save(save)
        if isinstance(result, bm.Forecasts):
            answer.of_all(result, facts, notes, shown, output, plot)
            return
        answer.draw(result, plot)
        if source == rounds.AUTO:
            answer.of_one(baseline, result, facts, notes, shown, output)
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


def _whose(fit: "bm.ClassicalFit | bm.PosteriorFit", person: str | None) -> "dict[str, Json]":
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
        shared: dict[str, Json] = {"horizon": horizon, "seed": seed}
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
