"""Checks of scalar arguments, with messages that say what to pass."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from bayesmacro.errors import InputError

T = TypeVar("T")


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int between `low` and `high`, or raise InputError."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    if not low <= int(value) <= high:
        raise InputError(f"{name} is {value}, outside its limits. Use {low} to {high:,}.")
    return int(value)


def number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """Return `value` as a finite float strictly between the limits, or raise InputError."""
    try:
        array = np.asarray(value)
        result = math.nan if isinstance(value, str) or array.ndim else float(array.item())
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not above < result < below:
        sides = [f"above {above:g}"] * (above > -math.inf) + [f"below {below:g}"] * (
            below < math.inf
        )
        raise InputError(f"{name} is {result:g}. It must be {' and '.join(sides)}.")
    return result


def choice(name: str, value: object, options: Iterable[T]) -> T:
    """Return `value` if it is one of `options`, or raise InputError that lists them."""
    options = list(options)
    value = _plain(value)
    for option in options:
        if isinstance(value, type(_plain(option))) and value == option:
            return option
    close = difflib.get_close_matches(str(value), [str(option) for option in options], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {name} {value!r}. Choose from {listing(options, 30)}.{hint}")


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.number | np.bool_) else value


def generator(seed: object) -> np.random.Generator:
    """Return a random generator for a seed, which is None or a non-negative whole number."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(integer("seed", seed, 0, 2**128))


def recorded_seed(seed: object, rng: "np.random.Generator") -> int:
    """Return the seed as an int that can be saved. If it is no number, `rng` supplies one."""
    return int(seed) if isinstance(seed, numbers.Integral) else int(rng.integers(2**31))


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items for a message, and count the rest."""
    labels = [str(item).removesuffix(" 00:00:00") for item in items]
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest
