"""The arguments, and the groups of options, that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmacro.errors import InputError

if TYPE_CHECKING:
    from bayesmacro.core.model import AnyModel
    from bayesmacro.core.results.classical import ClassicalFit
    from bayesmacro.core.results.posterior import PosteriorFit


Kind = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="adaptive, arma, argarch, density, income, jump, sv, threshold or trendcycle. "
        "fit also takes var.",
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


def estimate(
    model: "AnyModel", method: str, draws: int | None, seed: int
) -> "ClassicalFit | PosteriorFit":
    """Fit a model by this method, which may be "posterior"."""
    from bayesmacro import checks

    checks.choice("method", method, ("posterior", *model.contract.estimation.estimators))
    return (
        model.sample(1000 if draws is None else draws, seed=seed)
        if method == "posterior"
        else model.fit(method, seed=seed)
    )


def refuse(reason: str, **flags: object) -> None:
    """Refuse any of these flags that is set, since it would have no effect."""
    for flag, value in flags.items():
        if value is not None:
            raise InputError(f"--{flag} has no effect {reason}. Leave it out.")


def option(panel: str, text: str, *flags: str) -> typer.models.OptionInfo:
    """Describe an option, in a panel of the help."""
    return typer.Option(*flags, help=text, rich_help_panel=panel, show_default=False)


_data, _model, _answer, _many, _judgement, _league, _output = (
    functools.partial(option, name)
    for name in ("Data", "Model", "Answer", "Many series", "Judgement", "League table", "Output")
)


@dataclass(frozen=True)
class DataOptions:
    """What to read from the file, and how to transform it."""

    column: Annotated[str | None, _data("Which series of the file.")] = None
    where: Annotated[list[str] | None, _data("A filter such as geo=DE. Repeatable.")] = None
    first: Annotated[str | None, _data("First date used, such as 1960 or 1960Q1.", "--from")] = None
    last: Annotated[str | None, _data("Last date used.", "--to")] = None
    transform: Annotated[
        list[str] | None,
        _data(
            "growth or diff to show those; none or log to model the series so, and show it as it "
            "is. By default, levels are shown as growth, and rates stay. Or COLUMN=diff. "
            "Repeatable."
        ),
    ] = None
    scale: Annotated[float | None, _data("Multiplies log growth: 100 by default, 1 for jump.")] = (
        None
    )
    frequency: Annotated[
        str | None, _data("monthly, quarterly or annual, if the file stacks them.")
    ] = None
    date: Annotated[str | None, _data("Header of the date column.")] = None
    dayfirst: Annotated[bool | None, _data("Order in 01/02/2000.", "--dayfirst/--monthfirst")] = (
        None
    )
    decimal: Annotated[str | None, _data("The decimal mark: . or ,")] = None
    dash: Annotated[float | None, _data("The value of a lone dash.")] = None
    sheet: Annotated[str | None, _data("The Excel sheet, or the file in a zip archive.")] = None
    encoding: Annotated[str | None, _data("The text's encoding.")] = None
    drop_missing: Annotated[bool, _data("Close up empty days, as holidays.", "--drop-missing")] = (
        False
    )
    vintages: Annotated[
        bool, _data("FILE holds vintages. Use the latest, and backtest in real time.", "--vintages")
    ] = False

    def transform_of(self, column: object) -> str:
        """Return the transform for a column: its own, or the last one given for all."""
        words = [word.rpartition("=") for word in self.transform or []]
        shared = [kind for name, _, kind in words if not name]
        kinds_named = [kind for name, _, kind in words if name == str(column)]
        return ["auto", *shared, *kinds_named][-1]


@dataclass(frozen=True)
class ModelOptions:
    """The specification."""

    order: Annotated[str | None, _model("arma: p,q, by default 1,1. trendcycle: p.")] = None
    jumps: Annotated[str | None, _model("jump: two-sided, up or none.")] = None
    family: Annotated[str | None, _model("density: nal, normal, t and others.")] = None
    lags: Annotated[int | None, _model("adaptive, argarch, sv, var: the AR order.")] = None
    errors: Annotated[
        str | None, _model("adaptive, arma, argarch, sv, trendcycle: a distribution, such as t.")
    ] = None
    switch: Annotated[str | None, _model("threshold: a column of FILE, or another file.")] = None
    consumption: Annotated[str | None, _model("jump: the same, for the exact approach.")] = None
    value: Annotated[str | None, _model("income: the column of earnings.")] = None
    unit: Annotated[str | None, _model("income: the column of people.")] = None
    time: Annotated[str | None, _model("income: the column of years.")] = None
    covariate: Annotated[list[str] | None, _model("income: a covariate. Repeatable.")] = None
    predictors: Annotated[
        str | None, _model("auto, adaptive: a column of FILE, or another file.")
    ] = None
    seasonal: Annotated[
        bool | None, _model("auto, adaptive: detected by default.", "--seasonal/--no-seasonal")
    ] = None
    omit: Annotated[
        list[str] | None, _model("Treat as missing, such as 2020Q1:2020Q4. Repeatable.")
    ] = None
    bounds: Annotated[
        list[str] | None, _model("auto: the range, as 0:100 or 0:. Or COLUMN=0:100. Repeatable.")
    ] = None
    settings: Annotated[
        list[str] | None, _model("Any other argument, such as delay=2.", "--set")
    ] = None
    fix: Annotated[list[str] | None, _model("A fixed parameter, such as mu=0. Repeatable.")] = None


@dataclass(frozen=True)
class AnswerOptions:
    """What a forecast shows."""

    show: Annotated[
        str | None,
        _answer(
            "level, change, growth, annualised, year-on-year, calendar-year, fourth-quarter or "
            "year-average."
        ),
    ] = None
    annualised: Annotated[
        bool,
        _answer("Compound growth over a year. Rates stay as they are.", "--annualised"),
    ] = False
    record: Annotated[
        bool | None,
        _answer(
            "The past record against a benchmark. By default, for one series.",
            "--record/--no-record",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.show is not None:
            from bayesmacro import checks
            from bayesmacro.data.units import NAMES

            checks.choice("--show", self.show, NAMES)
        if self.annualised and self.show not in (None, "annualised"):
            raise InputError("--annualised and --show ask for different units. Drop one.")

    @property
    def units(self) -> str | None:
        """The units that were asked for, if any."""
        return "annualised" if self.annualised else self.show


@dataclass(frozen=True)
class TableOptions:
    """How `bm.forecast` takes a file of many series."""

    every: Annotated[
        bool, _many("Use every series of FILE. With --column, show only that one.", "--all")
    ] = False
    series: Annotated[list[str] | None, _many("With --all, use only this one. Repeatable.")] = None
    separate: Annotated[bool, _many("Keep the series from informing each other.", "--separate")] = (
        False
    )
    checkpoint: Annotated[Path | None, _many("A file from which to resume.")] = None


@dataclass(frozen=True)
class JudgementOptions:
    """What turns a forecast into a scenario."""

    given: Annotated[
        list[str] | None,
        _judgement("An outcome, such as 2026Q1=-1. With --all, RATE:2026Q1=5 or =4:5. Repeatable."),
    ] = None
    view: Annotated[
        list[str] | None,
        _judgement(
            "2026Q1:mean=0.4, 2026Q1:negative=0.3, or a quantile, 2026Q1:0.5=0.4. Repeatable."
        ),
    ] = None


@dataclass(frozen=True)
class LeagueOptions:
    """What turns a track record into a league table."""

    rival: Annotated[
        list[str] | None,
        _league("Outside forecasts, as NAME=FILE, by date and horizon. Repeatable."),
    ] = None
    tails: Annotated[str | None, _league("normal continues the rivals' quantiles and bins.")] = None
    period: Annotated[
        list[str] | None, _league("Such as calm=1985:2019,2021:2025. Repeatable.")
    ] = None
    plot: Annotated[Path | None, _league("Draw the fluctuation test against the rivals.")] = None


@dataclass(frozen=True)
class OutputOptions:
    """Where the result goes."""

    json: Annotated[bool, _output("Print JSON instead of a table.", "--json")] = False
    csv: Annotated[Path | None, _output("Write the table to this file, or - to print it.")] = None
    force: Annotated[bool, _output("Overwrite existing files.", "--force")] = False

    def __post_init__(self) -> None:
        if self.json and str(self.csv) == "-":
            raise InputError("--json and --csv - would both print. Give --csv a file, or drop one.")
        if self.csv is not None:
            require_csv_name(self.csv)


def require_csv_name(path: Path) -> None:
    """Refuse to write CSV under the name of another format."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".dta", ".json", ".gz", ".zip"):
        raise InputError(f"The table is written as CSV, so {path} would not open. End it in .csv.")


_GROUPS = (
    DataOptions,
    ModelOptions,
    AnswerOptions,
    TableOptions,
    JudgementOptions,
    LeagueOptions,
    OutputOptions,
)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Present each dataclass argument of a command to Typer as its separate fields."""
    declared = list(inspect.signature(command).parameters.values())
    groups = {p.name: p.annotation for p in declared if p.annotation in _GROUPS}
    flat = [p for p in declared if p.name not in groups]
    flat += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]

    def run(**values: object) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
        command(**values)

    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    run.__name__ = command.__name__
    run.__doc__ = command.__doc__
    run.__annotations__ = {p.name: p.annotation for p in flat}
    vars(run)["__signature__"] = signature
    return run
