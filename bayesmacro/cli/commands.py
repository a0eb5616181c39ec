"""The commands. Heavy imports wait inside them, so that --help answers at once."""

import hashlib
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bayesmacro as bm
from bayesmacro.cli.options import (
    DataOptions,
    ModelOptions,
    OutputOptions,
    grouped,
    require_csv_name,
)
from bayesmacro.cli.output import emit, session
from bayesmacro.errors import InputError

app = typer.Typer(
    help="Bayesian and classical macroeconometrics, side by side.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

if TYPE_CHECKING:
    from bayesmacro.core.classical import ClassicalFit
    from bayesmacro.core.model import AnyModel
    from bayesmacro.core.posterior import PosteriorFit

Kind = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="adaptive, arma, argarch, density, income, jump, sv or threshold."
    ),
]
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, TSV, Excel, Stata or Parquet, or a zip of one.")
]
Seed = Annotated[int, typer.Option(help="Seeds the search and the sampler.")]
Draws = Annotated[
    int | None, typer.Option(help="Posterior draws in each of four chains. Default: 1000.")
]
Horizon = Annotated[int, typer.Option(help="Periods ahead.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing files.")]


def _estimate(
    model: "AnyModel", method: str, draws: int | None, seed: int
) -> "ClassicalFit | PosteriorFit":
    from bayesmacro import checks

    checks.choice("method", method, ("posterior", *model.contract.estimation.estimators))
    return (
        model.sample(1000 if draws is None else draws, seed=seed)
        if method == "posterior"
        else model.fit(method, seed=seed)
    )


def _refuse(reason: str, **flags: object) -> None:
    """Refuse any of these flags that is set, since it would have no effect."""
    for flag, value in flags.items():
        if value is not None:
            raise InputError(f"--{flag} has no effect {reason}. Leave it out.")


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
    from bayesmacro.cli import inputs

    with session(output.force, output.csv, save) as notes:
        _refuse("without a posterior", draws=draws if method not in ("both", "posterior") else None)
        model, description = inputs.model(kind, file, data, spec)
        fits = [
            _estimate(model, m, draws, seed)
            for m in (["mle", "posterior"] if method == "both" else [method])
        ]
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


@app.command()
@grouped
def forecast(
    source: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model as in fit, or a saved fit.")
    ],
    data: DataOptions,
    spec: ModelOptions,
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
    draws: Draws = None,
    seed: Seed = 0,
) -> None:
    """Forecast the density of the coming periods, from a model and a file or from a saved fit."""
    from bayesmacro import checks, limits
    from bayesmacro.cli import inputs

    checks.integer("--horizon", horizon, 1, limits.HORIZON)
    if plot is not None:
        checks.choice("plot format", plot.suffix.lower(), (".png", ".pdf", ".svg"))
    with session(output.force, output.csv, plot) as notes:
        if file is not None:
            model, description = inputs.model(source, file, data, spec)
            _refuse(
                "without a posterior", draws=draws if method not in (None, "posterior") else None
            )
            result = _estimate(model, method or "posterior", draws, seed)
        elif inputs.model_class(source) or (data, spec) != (DataOptions(), ModelOptions()):
            raise InputError("Give MODEL FILE, or a saved fit without data and model options.")
        else:
            _refuse("on a saved fit", method=method, draws=draws)
            result, description = bm.load(source), f"as saved in {source}"
        extra = {}
        if result.contract.predictor is None:
            people = {str(label): label for label in result.model.contract.labels}
            extra["unit"] = people[checks.choice("--person", person, people)]
        else:
            _refuse("on a model of one series", person=person)
        predicted = result.forecast(horizon, seed=seed, **extra)
        if plot is not None:
            from bayesmacro.reporting.plots import style

            style.save(predicted.plot(), plot)
        facts = {
            "data": description,
            "model": repr(result.model),
            "method": result.method,
            "seed": seed,
        }
        emit(predicted.risks(0.9), facts, notes, output)


@app.command()
@grouped
def backtest(
    kind: Kind,
    file: File,
    data: DataOptions,
    spec: ModelOptions,
    output: OutputOptions,
    start: Annotated[
        str | None,
        typer.Option(help="First date forecast. Default: the last quarter of the sample."),
    ] = None,
    horizon: Horizon = 1,
    method: Annotated[str, typer.Option(help="mle, posterior or sequential.")] = "mle",
    window: Annotated[int | None, typer.Option(help="Length of a rolling training sample.")] = None,
    refit_every: Annotated[int, typer.Option(help="Origins between estimations.")] = 1,
    scores: Annotated[
        Path | None, typer.Option(help="Write every forecast's scores as CSV.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Score a model's forecasts of the past, each made from the data before it."""
    from bayesmacro.cli import inputs
    from bayesmacro.files import csv_text, write_text

    if scores is not None:
        require_csv_name(scores)
    with session(output.force, output.csv, scores) as notes:
        model, description = inputs.model(kind, file, data, spec)
        first = start or model.contract.labels[len(model.contract.labels) * 3 // 4]
        record = bm.backtest(
            model, first, horizon, method, window=window, refit_every=refit_every, seed=seed
        )
        if scores is not None:
            write_text(scores, csv_text(record.scores))
        facts = {"data": description, "model": repr(model), "method": method, "seed": seed}
        emit(
            record.summary(), {**facts, "start": str(record.scores.index[0].date())}, notes, output
        )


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
    from bayesmacro.cli import filtering

    with session(output.force, output.csv) as notes:
        table, description = filtering.run(file, data, method, settings)
        emit(table, {"data": description, "filter": method}, notes, output)


@app.command()
@grouped
def report(
    file: File,
    data: DataOptions,
    spec: ModelOptions,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The page. Default: FILE's name with .html, here."),
    ] = None,
    horizon: Horizon = 8,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Write a whole analysis as one HTML page. For a panel, give --value, --unit and --time."""
    from bayesmacro.cli import inputs

    out = out or Path(f"{file.stem}.html")
    with session(force, out) as notes:
        switch = None
        if spec.value is not None:
            _refuse("on a panel", horizon=None if horizon == 8 else horizon)
            subject, description = inputs.model("income", file, data, spec)
        elif spec != ModelOptions(switch=spec.switch, omit=spec.omit):
            raise InputError("A report chooses its own models, and takes only --switch and --omit.")
        else:
            subject, description = inputs.series(file, data)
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
        found = bm.report(
            subject,
            out,
            switch=switch,
            omit=spec.omit,
            horizon=horizon,
            seed=seed,
            settings=settings,
            notes=notes,
        )
        print(f"Wrote {out}, with {len(found)} warning(s) at the top.")


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="Folder for the plots and the report.")] = Path(
        "output"
    ),
    seed: Seed = 1,
    force: Force = False,
) -> None:
    """Fit US GDP by maximum likelihood and by posterior sampling, and draw the results."""
    from bayesmacro.cli import demo as example

    out.mkdir(parents=True, exist_ok=True)
    with session(force, *(out / name for name in example.FILES)):
        example.run(out, seed)
