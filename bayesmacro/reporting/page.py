"""One self-contained HTML page with a whole analysis."""

import functools
import platform
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata, resources

import jinja2
import numpy as np

import bayesmacro
from bayesmacro import checks, limits
from bayesmacro.aliases import FilePath, Values
from bayesmacro.data import omissions
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import as_series, require_variation, warn_if_levels
from bayesmacro.errors import InputError, muted
from bayesmacro.files import atomic
from bayesmacro.models import IncomeProcess
from bayesmacro.reporting.sections import Analysis, Section
from bayesmacro.runtime.progress import bar

_LIBRARIES = ("pymc", "pytensor", "arviz", "jax", "blackjax", "numpy", "scipy", "pandas")


def report(
    data: Values | IncomeProcess,
    path: FilePath,
    *,
    switch: Values | None = None,
    omit: Omit = None,
    horizon: int = 8,
    seed: int = 0,
    settings: Mapping[str, object] | None = None,
    notes: Sequence[str] = (),
) -> list[str]:
    """Analyse a series with every model that applies, and write one HTML page.

    Parameters
    ----------
    data : Series or IncomeProcess
        Growth rates, best from `growth`; or an income model with its panel.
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

    Returns
    -------
    list of str
        The warnings on the page.
    """
    analysis = Analysis(
        checks.integer("seed", seed, 0, 2**63),
        checks.integer("horizon", horizon, 1, limits.HORIZON),
    )
    plan: dict[str, Callable[[Section], None]]
    if isinstance(data, IncomeProcess):
        name, plan = (
            data.contract.settings["value"],
            {"Income process": lambda section: analysis.income(section, data)},
        )
    else:
        y, omitted = omissions.apply(as_series(data), omit)
        settings = {**(settings or {}), **({"Omitted": omitted} if omitted else {})}
        require_variation(y, 30)
        warn_if_levels(y)
        steps: dict[str, Callable[..., None]] = {
            "Data": analysis.data,
            "Persistence": analysis.persistence,
            "Jumps": analysis.jumps,
        }
        steps |= {"Shape": analysis.shape, "Volatility": analysis.volatility}
        steps |= (
            {}
            if switch is None
            else {"Threshold": functools.partial(analysis.threshold, switch=switch)}
        )
        name = "Series" if y.name is None else y.name
        plan = {
            title: functools.partial(step, y=y)
            for title, step in {**steps, "Forecast": analysis.forecast}.items()
        }

    sections = [Section(title) for title in plan]
    with atomic(path) as temporary, muted(), bar("Report", len(plan)) as advance:
        for section in sections:
            try:
                plan[section.title](section)
            except InputError as error:
                section.warnings.append(f"This analysis was not completed. {error}")
            advance(1)
        warnings = [*notes, *(f"{s.title}. {note}" for s in sections for note in s.warnings)]
        versions = {"bayesmacro": bayesmacro.__version__, "Python": platform.python_version()}
        versions |= {library: metadata.version(library) for library in _LIBRARIES}
        record = {**(settings or {}), "Seed": seed, "Horizon": horizon}
        record["Models"] = "; ".join(model for section in sections for model in section.models)
        record["Versions"] = ", ".join(f"{key} {value}" for key, value in versions.items())
        temporary.write_text(
            _template().render(name=name, sections=sections, warnings=warnings, record=record),
            encoding="utf-8",
        )
    return warnings


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = lambda value: "\u2013" if np.isnan(value) else f"{value:.4g}"
    environment.filters["label"] = lambda value: checks.listing([value])
    return environment.from_string(
        resources.files(__package__).joinpath("page.html").read_text("utf-8")
    )
