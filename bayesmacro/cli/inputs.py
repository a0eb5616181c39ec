"""From a file and options to a series and a model."""

import inspect
import json
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmacro as bm
from bayesmacro import checks
from bayesmacro.cli.options import DataOptions, ModelOptions
from bayesmacro.data.series import looks_like_levels, span
from bayesmacro.errors import InputError

MODELS = {
    "arma": "ARMA",
    "jump": "JumpDiffusion",
    "density": "Density",
    "threshold": "ThresholdARMA",
    "argarch": "ARGARCH",
    "income": "IncomeProcess",
}


def pairs(flag: str, words: list[str] | None, parse: bool = True) -> dict[str, Any]:
    """Read name=value words. Values are JSON where they can be, and text otherwise."""
    result = {}
    for word in words or []:
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"{flag} takes name=value, not {word!r}.")
        try:
            result[name] = (
                json.loads({"True": "true", "False": "false"}.get(text, text)) if parse else text
            )
        except ValueError:
            result[name] = text
    return result


def _format(data: DataOptions) -> dict[str, Any]:
    return {name: getattr(data, name) for name in ("dayfirst", "decimal", "sheet", "encoding")}


def _transformed(raw: pd.Series, transform: str, scale: float) -> tuple[pd.Series, str]:
    if checks.choice("transform", transform, ("auto", "growth", "diff", "none")) == "auto":
        transform = "growth" if looks_like_levels(raw) else "none"
    if transform == "growth":
        return bm.growth(raw, scale), f"log growth x {scale:g}"
    return (
        (raw.diff().iloc[1:], "first differences")
        if transform == "diff"
        else (raw, "not transformed")
    )


def series(file: Path, data: DataOptions, scale: float = 100.0) -> tuple[pd.Series, str]:
    """Return the transformed sample, and a line that says what it is."""
    where = pairs("--where", data.where, parse=False)
    raw = bm.read_series(
        file,
        data.column,
        where=where,
        frequency=data.frequency,
        date=data.date,
        dash=data.dash,
        **_format(data),
    )
    try:
        rows = raw.index.slice_indexer(data.first, data.last)
    except (TypeError, ValueError, KeyError) as error:
        raise InputError("--from and --to take dates, such as 1960, 1960Q1 or 1960-01.") from error
    chosen = raw.iloc[rows]
    if len(chosen) < 2:
        raise InputError(f"The sample range holds no data. The file covers {span(raw.index)}.")
    # The period before the range gives its first growth rate.
    y, how = _transformed(
        raw.iloc[max(rows.start - 1, 0) : rows.stop],
        data.transform,
        scale if data.scale is None else data.scale,
    )
    y = y.loc[chosen.index[0] :]
    return y, f"{raw.name}, {how}, {span(y.index)}"


def second_series(
    file: Path, source: str, data: DataOptions, scale: float
) -> tuple[pd.Series, str]:
    """Read a companion series, from another file or a column of this one. Levels become growth."""
    if Path(source).is_file():
        raw = bm.read_series(source, dayfirst=data.dayfirst, decimal=data.decimal)
    else:
        raw = bm.read_series(
            file, source, frequency=data.frequency, date=data.date, **_format(data)
        )
    values, how = _transformed(raw, "none" if data.transform == "none" else "auto", scale)
    return values, f"{raw.name}, {how}"


def model(kind: str, file: Path, data: DataOptions, spec: ModelOptions) -> tuple[Any, str]:
    """Return the model, and a line that describes its data."""
    kind = checks.choice(
        "model",
        {v.lower(): k for k, v in MODELS.items()}.get(kind.lower().replace("-", ""), kind),
        MODELS,
    )
    given = {
        n: getattr(spec, n)
        for n in (
            "order",
            "jumps",
            "family",
            "lags",
            "errors",
            "switch",
            "consumption",
            "value",
            "unit",
            "time",
        )
    }
    given = {
        name: value
        for name, value in {**given, "covariates": spec.covariate or None}.items()
        if value is not None
    }
    given |= pairs("--set", spec.settings)
    if kind == "income":
        first, description = _panel(file, data, spec)
    else:
        first, description = series(file, data, 1.0 if kind == "jump" else 100.0)
    build = getattr(bm, MODELS[kind])
    accepted = list(inspect.signature(build).parameters.values())[1:]
    for name in given:
        checks.choice(
            f"option of {kind}",
            name,
            [p.name for p in accepted if p.name not in ("fixed", "priors")],
        )
    if kind == "arma":
        words = str(given.get("order", "1,1")).strip("()[]").split(",")
        given["order"] = tuple(int(word) if word.strip().isdigit() else word for word in words)
    for name in given.keys() & {"switch", "consumption"}:
        given[name], how = second_series(
            file, given[name], data, 1.0 if kind == "jump" else data.scale or 100.0
        )
        description += f"; {name}: {how}"
    if "consumption" in given:
        given.setdefault("approach", "exact")
    if lacking := [p.name for p in accepted if p.default is p.empty and p.name not in given]:
        raise InputError(f"The {kind} model needs {' and '.join('--' + name for name in lacking)}.")
    return build(first, **given, fixed=pairs("--fix", spec.fix)), description


def _panel(file: Path, data: DataOptions, spec: ModelOptions) -> tuple[pd.DataFrame, str]:
    panel = bm.read_panel(file, **_format(data))
    for name, value in pairs("--where", data.where, parse=False).items():
        panel = panel[panel[checks.choice("column", name, panel.columns)].astype(str) == value]
    if data.first or data.last:
        time = panel[checks.choice("--time column", spec.time, panel.columns)]
        years = time.dt.year if time.dtype.kind == "M" else time
        if not all(end.isdigit() for end in (data.first or "0", data.last or "0")):
            raise InputError("For a panel, --from and --to take years.")
        panel = panel[years.between(int(data.first or 0), int(data.last or 9999))]
    return panel, f"{file.name}, {len(panel):,} rows, not transformed"
