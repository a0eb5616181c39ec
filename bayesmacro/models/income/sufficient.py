"""Replace the people of each observation pattern by a few rows with the same cross products."""

from collections.abc import Mapping

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.runtime.padding import bucket, pad

# With fewer people a group than this, as under exact ages, there is little to gain.
_WORTHWHILE = 12
# Rows in a block. Every padded length is a multiple of it.
_BLOCK = 16


def statistics(data: Mapping[str, Array]) -> dict[str, Array]:
    """Return the arrays that `IncomeLikelihood.total` reads, or none if they would not help."""
    y = np.nan_to_num(data["y"])
    x = data["x"]
    group = data["group"].astype(int)
    people = np.bincount(group)
    spells = y.shape[1]
    if people.mean() < _WORTHWHILE:
        return {}
    columns = np.column_stack([np.ones(len(y)), y, x.reshape(len(y), -1)])
    roots = [_root(own) for own in np.split(columns[group.argsort()], people.cumsum()[:-1])]
    counts = [-(-len(root) // _BLOCK) for root in roots]
    filled = [pad(root, count * _BLOCK, 0.0) for root, count in zip(roots, counts, strict=True)]
    rows = pad(np.vstack(filled), bucket(sum(counts) * _BLOCK), 0.0)
    blocks = rows.reshape(-1, _BLOCK, rows.shape[1])
    return {
        "pooled_constant": blocks[..., 0],
        "pooled_y": blocks[..., 1 : 1 + spells],
        "pooled_x": blocks[..., 1 + spells :].reshape(len(blocks), _BLOCK, *x.shape[1:]),
        "pooled_group": pad(np.repeat(np.arange(len(roots)), counts), len(blocks), 0.0),
        "pooled_people": people.astype(float),
    }


def _root(columns: Array) -> Array:
    """Return R with R'R = Z'Z, and only as many rows as Z's rank."""
    sizes = np.linalg.norm(columns, axis=0)
    _, values, axes = np.linalg.svd(columns / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return (values[:, None] * axes * sizes)[values > 1e-13 * values[0]]
