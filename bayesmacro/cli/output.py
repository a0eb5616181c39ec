"""Show a result as a table, JSON or CSV, with its warnings in the command's own terms."""

import contextlib
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmacro.cli.options import OutputOptions
from bayesmacro.errors import BayesMacroWarning, InputError
from bayesmacro.files import csv_text, write_text

if TYPE_CHECKING:
    import pandas as pd


_FLAGS = (
    "column|where|frequency|date|dayfirst|decimal|dash|sheet|encoding|draws|method|jumps|"
    "consumption|predictors|vintages|outcome|time|transform"
)
# These arguments of the models and filters are given with --set.
_SETTINGS = "trend|drop|dt|approach|regimes|box_cox|stationary|form|ends|gamma|start|end"
_PHRASES = {
    "dayfirst=True or dayfirst=False": "--dayfirst or --monthfirst",
    "seasonal=True": "--seasonal",
    "together=False": "--separate",
    "Pass bm.growth(y) or bm.change(y)": "Pass --transform growth or diff",
    "Pass bm.growth(y)": "Pass --transform growth",
    "use bm.growth(levels) without a scale": "pass --transform growth without --scale",
    "with bm.growth": "with --transform growth",
    "call .dropna()": "pass --drop-missing",
    "Raise particles=": "Raise --draws to 10000 or more",
    "bm.ARMA with errors='t'": "arma with --errors t",
    "such as bm.AdaptiveAR": "such as adaptive",
    "call bm.nowcast(y, indicators)": "run bayesmacro nowcast",
    "or use bm.forecast": "or run bayesmacro forecast",
    "Pass it to bm.forecast": "Pass it to bayesmacro forecast",
    "or drop the dates with .reset_index": "or in Python drop the dates with .reset_index",
    "or measure the bias with .bootstrap()": "or in Python measure the bias with .bootstrap()",
    "needs more starts=": "needs more starts",
    "estimator='posterior'": "--method posterior",
    "Pass unit= as": "Pass --person as",
    "dt=1/12": "dt=0.0833",
}
_REMEDY = re.compile(
    r"(?:(?<=\. )|^)(?:Pass|Use|Raise|Lower|Call|See|Give|Take|Compare|Convert|Download|Bring) "
    r".*?(?:\.(?= [A-Z])|$)"
)
_PYTHON = re.compile(r"(?<!--set )(?<![-\w:])[a-z_]+=|\bbm\.\w|(?<=[ (])\.[a-z_]+")


def in_flags(message: object) -> str:
    """Put a message on one line, naming flags where the library names arguments.

    A remedy that the command has no flag for is marked as one for Python.
    """
    text = " ".join(str(message).split())
    for library, command in _PHRASES.items():
        text = text.replace(library, command)
    text = re.sub(r"omit=\[(.*?)\]", _omissions, text)
    text = re.sub(rf"(?<![-\w(])({_FLAGS})=['\"]([\w-]+)['\"]", r"--\1 \2", text)
    text = re.sub(rf"(?<![-\w(])({_FLAGS})=(?=['\d])", r"--\1 ", text)
    text = re.sub(rf"(?<![-\w(])({_FLAGS})=", r"--\1", text)
    text = re.sub(rf"(?<!--set )(?<![-\w(])({_SETTINGS})=('[\w-]+'|\w*)", _setting, text)
    return printable(_REMEDY.sub(_marked, text))


def _omissions(found: re.Match[str]) -> str:
    return " ".join(f"--omit {period}" for period in found[1].replace("'", "").split(", "))


def _setting(found: re.Match[str]) -> str:
    value = {"True": "true", "False": "false", "None": "null"}.get(found[2], found[2].strip("'"))
    return f"--set {found[1]}={value}"


def _marked(found: re.Match[str]) -> str:
    remedy = found[0]
    if "--" in remedy or "Python" in remedy or not _PYTHON.search(remedy):
        return remedy
    return f"In Python, {remedy[0].lower()}{remedy[1:]}"


def printable(text: str) -> str:
    """Blank the control characters, which a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


@contextlib.contextmanager
def session(force: bool, *paths: Path | None) -> Iterator[list[str]]:
    """Check the output paths before any work, then print and collect the package's warnings."""
    files = [path for path in paths if path is not None and str(path) != "-"]
    if len({os.path.normcase(path.resolve()) for path in files}) < len(files):
        raise InputError("Two outputs would go to the same file. Give each a name of its own.")
    for path in files:
        if path.exists() and not force:
            raise InputError(
                f"{path} exists. Pass --force to overwrite it, or choose another name."
            )
        if not path.resolve().parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    notes: list[str] = []

    def show(message: object, category: type[Warning], *where: object, **more: object) -> None:
        if issubclass(category, BayesMacroWarning) and in_flags(message) not in notes:
            notes.append(in_flags(message))
            print(f"Warning: {notes[-1]}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", BayesMacroWarning)
        warnings.showwarning = show
        yield notes


def _label(label: object) -> str:
    from bayesmacro.checks import listing

    return " ".join(listing([x]) for x in (label if isinstance(label, tuple) else [label]))


def emit(
    table: "pd.DataFrame", facts: Mapping[str, object], notes: list[str], options: OutputOptions
) -> None:
    """Print a table of numbers under its facts, in the form asked for."""
    printed = str(options.csv) == "-"
    if options.csv is not None and not printed:
        write_text(options.csv, csv_text(table))
    if options.json:
        rows = table.set_axis([_label(label) for label in table.index])
        records = json.loads(rows.to_json(orient="index", double_precision=15))
        print(json.dumps({**facts, "table": records, "warnings": notes}, indent=2))
    elif printed:
        with contextlib.redirect_stdout(sys.stderr):
            show(None, facts)
        sys.stdout.write(csv_text(table))
    else:
        show(table.map(_cell), facts)


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return "-" if math.isnan(value) else f"{value:.{4 if abs(value) < 1e4 else 8}g}"


def show(table: "pd.DataFrame | None", facts: Mapping[str, object], spaced: bool = False) -> None:
    """Print facts, a line each, and then any table of text. With `spaced`, a gap comes first."""
    from rich.console import Console
    from rich.table import Table

    width = None if sys.stdout.isatty() else 200
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    if spaced:
        console.print()
    for name, value in facts.items():
        # A phrase holds a series' name, which is shown as it is.
        label = name if " " in name else name.replace("_", " ").capitalize()
        console.print(printable(f"{label}: {value}"), soft_wrap=True)
    if table is None:
        return
    headers = [printable(str(name)).replace("_", "\n") for name in table.columns]
    gap = 3 if any(" " in header for header in headers) else 1
    shown = Table(box=None, header_style="bold", pad_edge=False, padding=(0, gap, 0, 0))
    for header in [" ".join(filter(None, table.index.names)), *headers]:
        shown.add_column(header, justify="right" if shown.columns else "left", overflow="fold")
    for label, row in table.iterrows():
        shown.add_row(printable(_label(label)), *row)
    console.print()
    console.print(shown)
