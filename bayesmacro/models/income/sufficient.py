"""Replace the people of each observation pattern by a few rows with the same cross products."""

from collections.abc import Mapping

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.runtime.padding import bucket, pad

# With fewer people a group than this, as under exact ages, there is little to gain.
_WORTHWHILE = 12


def statistics(data: Mapping[str, Array]) -> dict[str, Array]:
    """Return the arrays that `IncomeLikelihood.total` reads, or none if they would not help."""
    y, x, group = np.nan_to_num(data["y"]), data["x"], data["group"].astype(int)
    people, spells = np.bincount(group), y.shape[1]
    if people.mean() < _WORTHWHILE:
        return {}
    columns = np.column_stack([np.ones(len(y)), y, x.reshape(len(y), -1)])
    roots = [_root(own) for own in np.split(columns[group.argsort()], people.cumsum()[:-1])]
    owners = np.repeat(np.arange(len(roots)), [len(root) for root in roots])
    size = bucket(len(owners))
    rows = pad(np.vstack(roots), size, 0.0)
    return {
        "pooled_constant": rows[:, 0],
        "pooled_y": rows[:, 1 : 1 + spells],
        "pooled_x": rows[:, 1 + spells :].reshape(size, *x.shape[1:]),
        "pooled_group": pad(owners, size, 0.0),
        "pooled_people": people.astype(float),
    }


def _root(columns: Array) -> Array:
    """Return R with R'R = Z'Z, and only as many rows as Z's rank."""
    sizes = np.linalg.norm(columns, axis=0)
    _, values, axes = np.linalg.svd(columns / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return (values[:, None] * axes * sizes)[values > 1e-13 * values[0]]
