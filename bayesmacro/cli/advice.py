"""Reword the library's advice for a user of the command."""

import re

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
