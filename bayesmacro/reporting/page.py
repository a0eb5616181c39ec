"""One self-contained HTML page with a whole analysis."""

import functools
import platform
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata, resources

import jinja2
import pandas as pd

import bayesmacro
from bayesmacro import checks, limits
from bayesmacro.aliases import FilePath, Values
from bayesmacro.data import omissions, series
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import as_series, require_variation, warn_if_levels
from bayesmacro.errors import InputError, collected, muted
from bayesmacro.files import atomic
from bayesmacro.models import IncomeProcess
from bayesmacro.reporting import questions
from bayesmacro.reporting.outlook import Outlook, Published, table_sections
from bayesmacro.reporting.section import Section
from bayesmacro.runtime.progress import bar, thread_map
from bayesmacro.workflows.forecast import forecast
from bayesmacro.workflows.forecasts import Forecasts

_LIBRARIES = ("pymc", "pytensor", "arviz", "jax", "blackjax", "numpy", "scipy", "pandas")
#: What fills each section, by its title.
Steps = Mapping[str, Callable[[Section], None]]


def report(
    data: Values | IncomeProcess | Forecasts,
    path: FilePath,
    *,
    switch: Values | None = None,
    omit: Omit = None,
    horizon: int = 8,
    seed: int = 0,
    settings: Mapping[str, object] | None = None,
    notes: Sequence[str] = (),
    annualised: bool = False,
) -> list[str]:
    """Write one HTML page: the forecast and its record, and then each paper's question.

    Parameters
    ----------
    data : Series, IncomeProcess, DataFrame, or the forecasts of a table
        Growth rates, best from `growth`; or an income model with its panel. For a table the page
        has each series' forecast, and for a scenario from `condition` or `tilt` its baseline too.
    path : path
        The file, which is written atomically.
    switch : Series, optional
        A threshold variable, which adds the threshold ARMA.
    omit : list, optional
        Periods that every model treats as missing, such as ``["2020Q1:2020Q4"]``.
    horizon : int, default 8
        Periods to forecast.
    seed : int, default 0
        Seeds every fit.
    settings : dict, optional
        Anything else to record, such as the source of the data.
    notes : sequence of str
        Warnings about the data, to show with the fits' own.
    annualised : bool, default False
        Whether growth is shown compounded over a year.

    Returns
    -------
    list of str
        The warnings on the page.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> bm.report(y, "report.html")  # doctest: +SKIP
    """
    units = "annualised" if annualised else None
    return write(data, path, switch, omit, horizon, seed, settings, notes, units, reword=str)


def write(
    data: Values | IncomeProcess | Forecasts,
    path: FilePath,
    switch: Values | None,
    omit: Omit,
    horizon: int,
    seed: int,
    settings: Mapping[str, object] | None,
    notes: Sequence[str],
    units: str | None,
    reword: Callable[[str], str],
) -> list[str]:
    """Do the work of `report`. With `reword`, the command line names its flags in warnings."""
    seed = checks.integer("seed", seed, 0, 2**63)
    horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
    record = dict(settings or {})
    if isinstance(data, IncomeProcess):
        if units is not None:
            raise InputError(f"{units} is for a series of growth rates. Leave it out.")
        name = data.contract.arguments.settings["value"]
        plan: list[Steps] = [
            {"Income process": functools.partial(questions.income, model=data, seed=seed)}
        ]
    elif isinstance(data, Forecasts) or series.columns_of(data) is not None:
        if switch is not None or omit is not None:
            raise InputError("switch and omit are for a report on one series. Leave them out.")
        with muted():
            forecasts = data if isinstance(data, Forecasts) else forecast(data, horizon, seed=seed)
        assert isinstance(forecasts, Forecasts)
        name = "Forecast round" if forecasts.baseline is None else "Scenario"
        horizon = int(forecasts.summary()["horizon"].max())
        plan = [table_sections(forecasts, units == "annualised")]
    else:
        y, omitted = omissions.apply(as_series(data), omit)
        record |= {"Omitted": omitted} if omitted else {}
        name = "Series" if y.name is None else y.name
        with collected(emit=True) as more:
            require_variation(y, 30)
            warn_if_levels(y)
        notes = list(dict.fromkeys([*notes, *map(reword, more)]))
        plan = _plan(y, switch, horizon, units, seed)

    with atomic(path) as temporary, muted():
        lead, *sections = _carry_out(plan)
        for section in (lead, *sections):
            section.warnings = list(map(reword, section.warnings))
        versions = {"bayesmacro": bayesmacro.__version__, "Python": platform.python_version()}
        versions |= {library: metadata.version(library) for library in _LIBRARIES}
        record |= {
            "Seed": seed,
            "Horizon": horizon,
            "Models": "; ".join(model for part in (lead, *sections) for model in part.models)
            or "bm.forecast",
            "Versions": ", ".join(f"{key} {value}" for key, value in versions.items()),
        }
        page = _template().render(
            name=name, lead=lead, sections=sections, notes=list(notes), record=record
        )
        temporary.write_text(page, encoding="utf-8")
    return [*notes, *(f"{s.title}. {note}" for s in (lead, *sections) for note in s.warnings)]


def _plan(
    y: pd.Series, switch: Values | None, horizon: int, units: str | None, seed: int
) -> list[Steps]:
    """Return the sections in the order of the page, in groups that share no work."""
    published = Published.of(y, units == "annualised")
    outlook = Outlook(y, horizon, published, seed, units)
    asked: dict[str, Callable[[pd.Series, int], questions.Answer]] = {
        "Do shocks last?": questions.persistence,
        "Does it jump?": questions.jumps,
        "Are its tails fat?": questions.shape,
    }
    if switch is not None:
        asked["Is there a threshold?"] = functools.partial(questions.threshold, switch=switch)
    forecasting = {
        "Forecast": outlook.answer,
        "The forecast in figures": outlook.path,
        "Trend and volatility": outlook.trend,
        "Unusual periods": outlook.unusual,
    }
    answers: list[Steps] = [
        {title: functools.partial(questions.ask, question=question, y=y, seed=seed)}
        for title, question in asked.items()
    ]
    data = {"The data": functools.partial(questions.describe, published=published)}
    return [forecasting, *answers, data]


def _carry_out(plan: list[Steps]) -> list[Section]:
    """Fill the sections, with the groups side by side, and draw each group's as it ends."""

    def fill(steps: Steps) -> list[Section]:
        sections = [Section(title) for title in steps]
        for section in sections:
            try:
                steps[section.title](section)
            except InputError as error:
                section.warnings.append(f"This analysis was not completed. {error}")
            advance(1)
        return sections

    def draw(sections: list[Section]) -> None:
        for section in sections:
            for picture in section.pictures:
                picture.render()

    with bar("Report", sum(map(len, plan))) as advance:
        return [section for group in thread_map(fill, plan, then=draw) for section in group]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(
        resources.files(__package__).joinpath("page.html").read_text("utf-8")
    )
