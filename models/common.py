"""Options and printing that the replication scripts share."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayesmacro as bm

QUARTERLY, MONTHLY = "us_panel_q_2026_02_vintage", "us_panel_m_2026_02_vintage"


def arguments(description: str | None, data: str) -> argparse.ArgumentParser:
    """Return a parser with the options that every script takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help=data)
    parser.add_argument(
        "--folder", type=Path, help="the series for the remaining tables; see docs/replication.md"
    )
    parser.add_argument("--quick", action="store_true", help="shrink the slow parts")
    parser.add_argument("--seed", type=int, default=1, help="seed of the samplers")
    warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\n"
    return parser


def read(options: argparse.Namespace, name: str, column: str | None = None) -> pd.Series:
    """Return the levels of a series in the folder of further data."""
    return bm.read_series(options.folder / f"{name}.csv", column).dropna()


def sensitivity(post: bm.PosteriorFit, names: list[str]) -> pd.DataFrame:
    """Return 95% intervals of some quantities, and their medians under other priors."""
    medians = post.prior_sensitivity(derived=True)[["median", "wider", "narrower"]]
    return post.summary(derived=True).loc[names, ["lower", "upper"]].join(medians)


def announce(path: Path | None, example: str) -> None:
    """Say which data the figures below come from."""
    if path is None:
        print(f"Data: example data, {example}. The published figures are for other data.")
    else:
        print(f"Data: {path.name}")


def show(title: str, result: object, digits: int = 3) -> None:
    """Print a table or any other result under a title."""
    if isinstance(result, pd.DataFrame | pd.Series):
        result = result.to_string(float_format=f"{{:.{digits}f}}".format, na_rep="-")
    print(f"\n{title}\n{'-' * len(title)}\n{result}", flush=True)
