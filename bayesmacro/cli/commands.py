"""The commands. Heavy imports wait inside them, so that --help answers at once."""

import dataclasses
import functools
import hashlib
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesmacro as bm
from bayesmacro.cli import forecasting
from bayesmacro.cli.options import (
    AnswerOptions,
    DataOptions,
    Draws,
    File,
    Force,
    Horizon,
    JudgementOptions,
    Kind,
    ModelOptions,
    OutputOptions,
    Seed,
    TableOptions,
    estimate,
    grouped,
    refuse,
)
from bayesmacro.cli.output import emit, in_flags, session
from bayesmacro.errors import InputError

if TYPE_CHECKING:
    pass

app = typer.Typer(
    help="Bayesian and classical macroeconometrics, side by side.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


@app.command()
@grouped
def fit(
    kind: Kind,
    file: File,
    data: DataOptions,
    spec: ModelOptions,
    output: OutputOptions,
    method: Annotated[str, typer.Option(help="both, mle, posterior, moments or gmm.")] = "both",
    save: Annotated[
        Path | None, typer.Option(help="Save the fit; with both, the posterior.")
    ] = None,
    draws: Draws = None,
    seed: Seed = 0,
) -> None:
    """Estimate a model, by default classically and by its posterior, side by side."""
    from bayesmacro import checks
    from bayesmacro.cli import inputs

    with session(output.force, output.csv, save) as notes:
        refuse("without a posterior", draws=draws if method not in ("both", "posterior") else None)
        methods = ["mle", "posterior"] if method == "both" else [method]
        model: Any
        fits: list[Any]
        if kind.lower() == "var":
            model, description = inputs.var(file, data, spec)
            sample = functools.partial(model.sample, draws or 1000)
            estimators = {"mle": model.fit, "posterior": sample}
            fits = [estimators[checks.choice("method", m, estimators)](seed=seed) for m in methods]
        else:
            model, description = inputs.model(kind, file, data, spec)
            fits = [estimate(model, m, draws, seed) for m in methods]
        table = bm.compare(*fits, derived=True)
        facts = {
            "data": description,
            "model": repr(model),
            "observations": model.nobs,
            "seed": seed,
        }
        facts |= {"loglike": fits[0].loglike} if isinstance(fits[0], bm.ClassicalFit) else {}
        if save is not None:
            fits[-1].save(save)
        emit(table, {**facts, "converged": all(one.converged for one in fits)}, notes, output)


app.command()(grouped(forecasting.forecast))
app.command()(grouped(forecasting.nowcast))
app.command()(grouped(forecasting.backtest))


@app.command()
@grouped
def filter(
    file: File,
    data: DataOptions,
    output: OutputOptions,
    method: Annotated[
        str,
        typer.Option(
            help="heteroscedasticity, garch, egarch; or, on log levels, hp, baxter-king, "
            "beveridge-nelson, moving-average or difference."
        ),
    ] = "heteroscedasticity",
    settings: Annotated[
        list[str] | None, typer.Option("--set", help="Such as k=15 or ends=fill.")
    ] = None,
) -> None:
    """Remove changing volatility from growth, or the trend from levels."""
    from bayesmacro.cli import inputs

    with session(output.force, output.csv) as notes:
        table, description = inputs.filtered(file, data, method, settings)
        emit(table, {"data": description, "filter": method}, notes, output)


def _for_a_report(message: str) -> str:
    """Name flags, and leave more draws to the command that takes them."""
    return in_flags(message).replace("Raise --draws", "Run bayesmacro fit with more --draws")


@app.command()
@grouped
def report(
    file: File,
    data: DataOptions,
    spec: ModelOptions,
    many: TableOptions,
    judgement: JudgementOptions,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The page. Default: FILE's name with .html, here."),
    ] = None,
    horizon: Horizon = 8,
    annualised: Annotated[
        bool,
        typer.Option("--annualised", help="Compound the forecast over a year."),
    ] = False,
    show: Annotated[str | None, typer.Option(help="The units, as in forecast.")] = None,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Write a whole analysis as one HTML page. For a panel, give --value, --unit and --time."""
    from bayesmacro.cli import inputs, rounds
    from bayesmacro.data import wording
    from bayesmacro.reporting import page

    out = out or Path(f"{file.stem}.html")
    units = AnswerOptions(show, annualised).units
    with session(force, out) as notes:
        switch = None
        if not many.every:
            inputs.refuse_unused("without --all", many, "separate", "checkpoint", "series")
            refuse("on a report without --all", **vars(judgement))
        subject: Any
        if many.every:
            refuse("on a report with --all", column=data.column)
            table, description = rounds.automatic(
                file, data, spec, many, judgement, units, horizon=horizon, seed=seed
            )
            assert not isinstance(table, bm.Forecast)
            subject, _ = rounds.judged_together(table, judgement, False, seed)
        elif spec.value is not None:
            refuse("on a panel", horizon=None if horizon == 8 else horizon)
            # Nominal earnings grow, and a model without a trend takes that for persistence.
            settings_given = ["trend=true", *(spec.settings or [])]
            spec = dataclasses.replace(spec, settings=settings_given)
            subject, description = inputs.model("income", file, data, spec)
        elif spec != ModelOptions(switch=spec.switch, omit=spec.omit):
            raise InputError("A report chooses its own models, and takes only --switch and --omit.")
        else:
            subject, description = inputs.series(file, data, dates=wording.span)
            if spec.switch is not None:
                switch, how = inputs.second_series(file, spec.switch, data, data.scale or 100.0)
                description += f"; switch: {how}"
        print(f"Data: {description}")
        digest = hashlib.sha256(file.read_bytes()).hexdigest()
        settings = {
            "Command": shlex.join(["bayesmacro", *sys.argv[1:]]),
            "Data": description,
            "SHA-256 of the file": digest,
        }
        found = page.write(
            subject,
            out,
            switch=switch,
            omit=None if many.every else spec.omit,
            horizon=horizon,
            units=None if many.every else units,
            seed=seed,
            settings=settings,
            notes=notes,
            reword=_for_a_report,
        )
        print(f"Wrote {out}, with {len(found)} warning(s).")


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="Folder for the plots and the report.")] = Path(
        "output"
    ),
    seed: Seed = 1,
    force: Force = False,
) -> None:
    """Forecast GDP, fit it classically and by its posterior, and draw the results."""
    from bayesmacro.cli import demo as example

    out.mkdir(parents=True, exist_ok=True)
    with session(force, *(out / name for name in example.FILES)):
        example.run(out, seed)
