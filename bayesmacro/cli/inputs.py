"""From a file and options to a series, a model, or a filter's output."""

import dataclasses
import inspect
import json
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesmacro as bm
from bayesmacro import checks, filters, models
from bayesmacro.cli.options import DataOptions, ModelOptions
from bayesmacro.core.model import AnyModel
from bayesmacro.data import calendar, marks, matching, transforms, wording
from bayesmacro.data.series import looks_like_levels, span, trimmed, warn_if_seasonal
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import DataWarning, InputError, warn

TRANSFORMS = ("auto", "growth", "diff", "log", "none")
_LOG_OF_A_RATE = (
    "is taken in log growth. If it is a rate or a share, pass --transform diff or --transform none."
)
_VOLATILITY = ("heteroscedasticity", "garch", "egarch")
_TREND = ("hp", "baxter-king", "beveridge-nelson", "moving-average", "difference")


class InputSeries(NamedTuple):
    """A series and what was done to it in words.

    One that is as published has the `transform` that `bm.forecast` gets, and any units to show.
    """

    y: pd.Series
    how: str
    transform: str = "none"
    shown: str | None = None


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


def refuse_unused(reason: str, options: object, *names: str) -> None:
    """Refuse any of these options that the user has set, since it would have no effect."""
    for name in names:
        if getattr(options, name) != getattr(type(options), name):
            flag = {"first": "from", "last": "to", "every": "all"}.get(name, name).replace("_", "-")
            raise InputError(f"--{flag} has no effect {reason}. Leave it out.")


def _is_levels(raw: pd.Series) -> bool:
    """Say whether to take growth. A short run of levels may not trend, but it hardly varies."""
    steady = raw.min() > 0 and raw.std() < 0.05 * raw.mean()
    return looks_like_levels(raw) or bool(steady and raw.diff().pow(2).mean() < raw.var())


def _may_be_a_rate(raw: pd.Series) -> bool:
    """Say whether a series could be in percent, and lacks the steady growth of a quantity."""
    steps = np.log(raw.where(raw > 0)).diff()
    return bool(raw.max() <= 100 and not steps.mean() > 3 * steps.sem())


def _transformed(
    raw: pd.Series, transform: str, scale: float, published: bool = False
) -> InputSeries:
    """Transform a series. With `published`, it goes to `bm.forecast`, which can take levels."""
    checks.choice("--transform", transform, TRANSFORMS)
    automatic = transform == "auto"
    rate = automatic and _may_be_a_rate(raw)
    if published:
        grows = automatic and _is_levels(raw) and not (rate and transforms.wanders(raw))
        shown = "growth" if grows else {"growth": "growth", "diff": "change"}.get(transform)
        return InputSeries(raw, "as published", transform.replace("growth", "log"), shown)
    if automatic:
        transform = "growth" if _is_levels(raw) else "none"
    elif transform == "none":
        raw = raw.copy()
        marks.mark(raw, LEVEL if transforms.wanders(raw) else None)
    if transform in ("growth", "log"):
        if rate:
            warn(DataWarning(f"{raw.name} {_LOG_OF_A_RATE}"))
        return InputSeries(bm.growth(raw, scale), f"log growth x {scale:g}")
    if transform == "diff":
        return InputSeries(bm.change(raw), "first differences")
    return InputSeries(raw, "not transformed")


def _check_columns(data: DataOptions, columns: Iterable[Hashable]) -> None:
    for word in data.transform or []:
        if name := word.rpartition("=")[0]:
            checks.choice("column in --transform", name, list(map(str, columns)))


def vintages(file: Path, data: DataOptions) -> bm.Vintages:
    """Read a file of vintages."""
    refuse_unused("on vintages", data, "frequency", "date", "dash", "drop_missing")
    where = pairs("--where", data.where, parse=False)
    found = bm.read_vintages(file, data.column, where=where, **_format(data))
    if isinstance(found, dict):
        raise InputError(f"{file} holds {checks.listing(found, 30)}. Choose one with column=.")
    return found


def _selection(data: DataOptions) -> dict[str, Any]:
    chosen = {name: getattr(data, name) for name in ("frequency", "date", "dash")}
    return {"where": pairs("--where", data.where, parse=False), **chosen, **_format(data)}


def _read(file: Path, column: str | None, data: DataOptions) -> pd.Series:
    if data.vintages:
        return vintages(file, dataclasses.replace(data, column=column)).release("latest")
    raw = bm.read_series(file, column, **_selection(data))
    if not data.drop_missing:
        return raw
    if str(calendar.infer(raw.index)) != "daily":
        raise InputError(
            "--drop-missing closes up holidays, and this series is not daily. Leave it out."
        )
    return raw.dropna()


def series(
    file: Path, data: DataOptions, scale: float = 100.0, dates: Callable[[pd.Index], str] = span
) -> tuple[pd.Series, str]:
    """Return the transformed sample, and a line that describes it, with `dates` for its range."""
    y, how, *_ = one(file, data, scale)
    return y, f"{y.name}, {how}, {dates(y.index)}"


def log_levels(file: Path, data: DataOptions) -> tuple[pd.Series, str]:
    """Return 100 times the log of a series, unless --transform is none, and a line on that."""
    as_given = (
        checks.choice("--transform", data.transform_of(data.column), ("auto", "log", "none"))
        == "none"
    )
    plain = dataclasses.replace(data, transform=["none"], scale=data.scale if as_given else None)
    x, description = series(file, plain)
    if as_given:
        return x, description
    if (x <= 0).any():
        raise InputError("The series is not positive, so it has no log. Pass --transform none.")
    scale = data.scale or 100.0
    return scale * np.log(x), description.replace("not transformed", f"log x {scale:g}")


def one(file: Path, data: DataOptions, scale: float, published: bool = False) -> InputSeries:
    """Read and transform the one series that the options select."""
    raw = _read(file, data.column, data)
    _check_columns(data, [raw.name])
    sample = _sample(raw, data, scale, published)
    if not sample.how.startswith("log"):
        refuse_unused(
            f"on a series that is taken as {sample.how.removeprefix('as ')}", data, "scale"
        )
    return sample


def table(
    file: Path, data: DataOptions, wanted: list[str] | None
) -> tuple[dict[Hashable, InputSeries], str]:
    """Return every series of a file, or those `wanted`, and a line on them."""
    refuse_unused("with --all", data, "vintages", "drop_missing", "scale")
    samples = {}
    whole = bm.read_table(file, **_selection(data))
    _check_columns(data, whole)
    whole = whole[[checks.choice("--series", name, whole) for name in wanted or whole]]
    for name, column in whole.items():
        checks.choice("--transform", data.transform_of(name), TRANSFORMS)
        try:
            samples[name] = _sample(trimmed(column), data, 100.0, published=True)
        except InputError as error:
            warn(DataWarning(f"{name} is left out. {error}"))
    if len(samples) < 2:
        raise InputError(f"--all needs several usable series, and {file} has {len(samples)}.")
    dates = pd.concat([sample.y for sample in samples.values()], axis=1, sort=True).index
    return samples, f"{len(samples)} series, {wording.extent(dates)}: {checks.listing(samples, 30)}"


def _sample(raw: pd.Series, data: DataOptions, scale: float, published: bool) -> InputSeries:
    try:
        start = matching.rows(raw.index, data.first)[0] if data.first else 0
        stop = matching.rows(raw.index, data.last)[1] if data.last else len(raw)
    except (TypeError, ValueError) as error:
        raise InputError("--from and --to take dates, such as 1960, 1960Q1 or 1960-01.") from error
    if stop - start < 2:
        raise InputError(f"The sample range holds no data. The file covers {span(raw.index)}.")
    # The period before the range gives its first growth rate.
    sample = raw.iloc[start if published else max(start - 1, 0) : stop]
    scale = scale if data.scale is None else data.scale
    whole = _transformed(sample, data.transform_of(raw.name), scale, published)
    return whole._replace(y=whole.y.loc[raw.index[start] :])


def second_series(
    file: Path, source: str, data: DataOptions, scale: float
) -> tuple[pd.Series, str]:
    """Read a companion series, from another file or a column of this one. Levels become growth."""
    if Path(source).is_file():
        raw = bm.read_series(source, dayfirst=data.dayfirst, decimal=data.decimal)
    else:
        raw = _read(file, source, data)
    values, how, *_ = _transformed(
        raw, "none" if data.transform_of(None) == "none" else "auto", scale
    )
    return values, f"{raw.name}, {how}"


def model_class(kind: str) -> "type[AnyModel] | None":
    """Return the built-in model that the command or its class calls `kind`, if there is one."""
    wanted = kind.lower().replace("-", "")
    named = (m for m in _models().values() if wanted in (m.usage.name, m.__name__.lower()))
    return next(named, None)


def _models() -> "dict[str, type[AnyModel]]":
    classes = (getattr(models, name) for name in dir(models))
    return {model.usage.name: model for model in classes}


def _arguments(spec: ModelOptions) -> dict[str, Any]:
    """Return the model's arguments that the user gave, under the constructor's names."""
    flags = dataclasses.asdict(spec)
    settings = flags.pop("settings")
    covariates = flags.pop("covariate")
    flags |= {"covariates": covariates or None, "omit": flags["omit"] or None, "fix": None}
    given = {name: value for name, value in flags.items() if value is not None}
    given |= pairs("--set", settings)
    if "order" in given:
        words = str(given["order"]).strip("()[]").split(",")
        order = tuple(int(word) if word.strip().isdigit() else word for word in words)
        given["order"] = order[0] if len(order) == 1 else order
    return given


def model(kind: str, file: Path, data: DataOptions, spec: ModelOptions) -> tuple[AnyModel, str]:
    """Return the model, and a line that describes its data."""
    build = model_class(kind) or _models()[checks.choice("model", kind, _models())]
    usage = build.usage
    given = _arguments(spec)
    data_argument, *accepted = inspect.signature(build).parameters.values()
    options = [p.name for p in accepted if p.name not in ("fixed", "priors")]
    if usage.scale is None:
        first, description = _panel(file, data, spec)
    elif usage.of_levels:
        first, description = log_levels(file, data)
    else:
        first, description = series(file, data, usage.scale)
    for name in given:
        checks.choice(f"option of {usage.name}", name, options)
    defaults = dict(usage.defaults)
    for name in given.keys() & usage.companions.keys():
        given[name], how = second_series(file, given[name], data, data.scale or usage.scale or 1.0)
        description += f"; {name}: {how}"
        defaults |= usage.companions[name]
    given = {**defaults, **given}
    if lacking := [p.name for p in accepted if p.default is p.empty and p.name not in given]:
        flags = " and ".join(f"--{name}" for name in lacking)
        raise InputError(f"The {usage.name} model needs {flags}.")
    arguments = {data_argument.name: first, **given, "fixed": pairs("--fix", spec.fix)}
    return build.from_arguments(arguments), description


def var(file: Path, data: DataOptions, spec: ModelOptions) -> "tuple[bm.VAR, str]":
    """Return a VAR of a file's series, each as it is unless --transform says otherwise."""
    refuse_unused("on a VAR", data, "column", "scale", "vintages", "drop_missing")
    options = _arguments(spec)
    for name in options:
        checks.choice("option of var", name, ("lags", "errors", "constant"))
    whole = bm.read_table(file, **_selection(data))
    _check_columns(data, whole)
    columns, notes = {}, []
    for name, raw in whole.items():
        transform = data.transform_of(name)
        as_read = transform in ("auto", "log")
        y, how, *_ = _sample(
            raw,
            dataclasses.replace(data, transform=["none" if as_read else transform]),
            100.0,
            False,
        )
        columns[name] = 100 * np.log(y) if transform == "log" else y
        notes.append(f"{name}, {'log x 100' if transform == 'log' else how}")
    table = marks.as_columns(columns)
    return bm.VAR(table.loc[table.dropna().index[0] :], **options), "; ".join(notes)


def _panel(file: Path, data: DataOptions, spec: ModelOptions) -> tuple[pd.DataFrame, str]:
    unused = ("column", "transform", "scale", "frequency", "date", "dash", "drop_missing")
    refuse_unused("on a panel", data, *unused, "vintages")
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


def filtered(
    file: Path, data: DataOptions, method: str, words: list[str] | None
) -> tuple[pd.DataFrame, str]:
    """Return the filtered table, and a line that describes the data."""
    settings = pairs("--set", words)
    if checks.choice("method", method, _VOLATILITY + _TREND) in _VOLATILITY:
        y, description = series(file, data)
        function: Callable[..., filters.Filtered] = (
            filters.moving_filter if method == _VOLATILITY[0] else filters.garch_filter
        )
        for name in settings:
            checks.choice(
                "setting", name, inspect.signature(function).parameters.keys() - {"growth", "kind"}
            )
        result = function(y, **settings, **({} if method == _VOLATILITY[0] else {"kind": method}))
        names = ("growth", "filtered", "local_mean", "volatility")
        return pd.DataFrame({name: getattr(result, name) for name in names}), description
    transform = checks.choice("--transform", data.transform_of(data.column), TRANSFORMS)
    if transform in ("growth", "diff"):
        x, description = series(file, data)
        warn_if_seasonal(x)
    else:
        x, description = log_levels(file, data)
    return pd.DataFrame(
        {"series": x, "cycle": filters.detrend(x, method, **settings).cycle}
    ), description
