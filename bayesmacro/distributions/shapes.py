"""How the arguments of a series distribution broadcast. docs/pymc.md states the rules."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import get_support_shape_1d
from pytensor.graph.utils import MissingInputError

from bayesmacro.aliases import Tensor
from bayesmacro.errors import InputError

#: Lengths, with None for one that is not known until the graph runs.
Lengths = tuple[int | None, ...]


def _value(scalar: Tensor) -> int | None:
    """Evaluate a length. One that comes from `dims` or `pm.Data` is no constant of the graph."""
    if isinstance(scalar := pt.as_tensor(scalar), pt.TensorConstant):
        return int(scalar.data)
    try:
        return int(scalar.eval(mode="FAST_COMPILE"))
    except (MissingInputError, NotImplementedError):
        return None


def lengths(x: Tensor) -> Lengths:
    """Return a tensor's shape, as far as it can be found."""
    return tuple(_value(x.shape[axis]) if n is None else n for axis, n in enumerate(x.type.shape))


def floats(values: Tensor) -> Tensor:
    """Return numbers, a pandas object or a tensor as a float64 tensor."""
    if np.ma.isMaskedArray(values) or hasattr(values, "to_numpy"):
        values = np.ma.filled(np.ma.asarray(values, float), np.nan)
    elif isinstance(values, list | tuple) and not values:
        values = np.zeros(0)
    return pt.as_tensor(values).astype("float64")


@dataclass(frozen=True)
class SeriesShape:
    """The length of each series, its history (..., k), and the batch's shape if that is given."""

    steps: Tensor
    past: Tensor
    batch: Lengths | None

    @classmethod
    def of(cls, steps: Tensor, past: Tensor, options: Mapping[str, Tensor]) -> "SeriesShape":
        """Read the arguments of `dist`. In a model, `shape` comes from `observed` or `dims`."""
        shape, size = options.get("shape"), options.get("size")
        steps = get_support_shape_1d(steps, shape=shape)
        if steps is None:
            raise InputError(
                "The length of the series is unknown. Give steps=, shape= or observed=."
            )
        batch = None
        if shape is not None or size is not None:
            given = size if shape is None else shape
            given = given if isinstance(given, list | tuple) else pt.atleast_1d(pt.as_tensor(given))
            batch = tuple(map(_value, given))[: None if shape is None else -1]
        past = pt.atleast_1d(floats(() if past is None else past))
        return cls(pt.as_tensor(steps).astype("int64"), past, batch)

    @property
    def periods(self) -> int | None:
        """The length of the past and the series together."""
        parts = _value(self.steps), lengths(self.past)[-1]
        return None if None in parts else sum(filter(None, parts))

    def coefficients(self, name: str, values: Tensor, count: int | None = None) -> Tensor:
        """Return coefficients (..., p). In a list, each item is one of them, for every series."""
        nested = isinstance(values, list | tuple) and any(
            isinstance(x, list | tuple) for x in values
        )
        if nested or not isinstance(values, list | tuple) or not values:
            return pt.atleast_1d(floats(values))
        items = [floats(item) for item in values]
        if len(items) > 1 and all(item.ndim for item in items):
            # NumPy would read such a list as one row a series.
            width = lengths(items[0])[-1]
            as_items = self._fits(width) and count in (None, len(items))
            as_rows = self._fits(len(items)) and count in (None, width)
            if as_items == as_rows:
                raise InputError(
                    f"{name} is a list of {len(items)} vectors, which could each be one "
                    "coefficient or one series. Pass pt.stack([...], axis=-1) if they are "
                    "coefficients, and pt.stack([...]) if they are series."
                )
            if as_rows:
                return pt.stack(items)
        return (
            pt.stack(pt.broadcast_arrays(*items), axis=-1)
            if len(items) > 1
            else items[0][..., None]
        )

    def _fits(self, count: int | None) -> bool:
        return self.batch is None or self.batch[-1:] in ((count,), (None,))

    def mean(self, mu: Tensor, others: Mapping[str, tuple[Tensor, int]]) -> Tensor:
        """Return the mean with a last axis of time, and check that all arguments broadcast.

        `others` has each other argument with its number of core dimensions.
        """
        others = {**others, "past": (self.past, 1)}
        batches = {name: lengths(x)[: x.ndim - core] for name, (x, core) in others.items()}
        mu = floats(mu)
        shape = lengths(mu)
        periods = self.periods
        last = shape[-1] if shape else 0
        known = [self.batch] if self.batch is not None else batches.values()
        of_each_series = any(len(batch) >= len(shape) > 0 and batch[-1] == last for batch in known)
        if last == periods != 1 and of_each_series:
            raise InputError(
                f"mu has {last} values, and there are as many periods as series. Pass mu[:, None] "
                "for one mean a series, or mu[None, :] for one a period."
            )
        if shape and last not in (1, periods) and last == _value(self.steps) and not of_each_series:
            raise InputError(
                f"mu has {last} values, but needs the past's means too: {periods} in all."
            )
        if not shape or (periods is not None and last not in (1, None, periods)):
            mu = mu[..., None]
            shape = (*shape, 1)
        self.require_broadcast({"mu": shape[:-1], **batches})
        return mu

    def require_broadcast(self, batches: Mapping[str, Lengths]) -> None:
        """Refuse an argument whose leading axes do not match the others', or the data's."""
        whole = self.batch or ()
        for name, batch in batches.items():
            pairs = list(zip(batch[::-1], whole[::-1], strict=False))
            if self.batch is None:
                clash = any(len({a, b} - {1, None}) > 1 for a, b in pairs)
                whole = max(whole, batch, key=lambda axes: (len(axes), sum(filter(None, axes))))
            else:
                clash = len(batch) > len(whole) or any(
                    b and a not in (1, None, b) for a, b in pairs
                )
            if clash:
                raise InputError(
                    f"{name} describes a batch of shape {batch}, which does not fit the "
                    f"{f'batch of shape {whole}' if whole else 'single series'} here. Give it "
                    "one value a series. Only mu can change over time, with one value a period."
                )
