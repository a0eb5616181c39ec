"""Type aliases shared by the package."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from numpy.typing import NDArray

#: A NumPy array.
Array: TypeAlias = NDArray[Any]
#: A NumPy, JAX or PyTensor value. Code that takes one uses only what all three share.
Tensor: TypeAlias = Any
#: Parameter values by name, each of shape (sets,).
Batch: TypeAlias = Mapping[str, Array]
#: The arrays that a likelihood reads. The observations are under "y".
Data: TypeAlias = Mapping[str, Tensor]
