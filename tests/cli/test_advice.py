"""The library's remedies reach a user of the command as flags that it has."""

import ast
import re
from pathlib import Path

import pytest
import typer

import bayesmacro as bm
from bayesmacro.cli.commands import app
from bayesmacro.cli.output import in_flags


def messages():
    """Yield every sentence-like string of the source, with {} for what is filled in."""
    for file in Path(bm.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            text = getattr(node, "value", None)
            if isinstance(text, str) and id(node) not in docstrings and ". " in text:
                # The flags of pip are its own.
                text = text.partition("pip install")[0]
                yield text


def test_every_flag_that_advice_names_exists():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in (*p.opts, *p.secondary_opts)}
    named = {flag for text in messages() for flag in re.findall(r"--[a-z-]+", in_flags(text))}
    assert len(named) > 20
    assert named <= flags | {"--help"}


@pytest.mark.parametrize(
    ("library", "command"),
    [
        ("It failed. Use method='mle'.", "It failed. Use --method mle."),
        ("Use regimes='both'.", "Use --set regimes=both."),
        ("Lower gamma, or pass gamma=None.", "Lower gamma, or pass --set gamma=null."),
        ("Odd. Raise target_accept=. Then go.", "Odd. In Python, raise target_accept=. Then go."),
        ("Use .fit(method='gmm').", "In Python, use .fit(method='gmm')."),
        ("Pass omit=['2020Q2', '2020Q3'].", "Pass --omit 2020Q2 --omit 2020Q3."),
    ],
)
def test_a_remedy_becomes_a_flag_or_is_marked_as_pythons(library, command):
    assert in_flags(library) == command


def test_a_remedy_can_be_typed_as_it_is_given(run):
    refused = run("fit jump gdp.csv --method moments", 2).err
    remedy = re.search(r"Use that, or (--method \w+)\.", refused)[1]
    assert "years_between_down" in run(f"fit jump gdp.csv {remedy}").out
