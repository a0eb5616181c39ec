"""Type aliases shared by the package. Those that are `Any` mark the edge of an untyped library."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from typing_extensions import TypeAliasType

# A TypeAliasType shows in help() by its name, where a plain alias would be spelled out.
#: A NumPy array.
Array = TypeAliasType("Array", NDArray[Any])
#: A NumPy, JAX or PyTensor value. Code that takes one uses only what all three share.
Tensor: TypeAlias = Any
#: A JAX pytree of tensors.
Tree: TypeAlias = Any
#: A value that JSON can hold.
Json: TypeAlias = Any
#: Keyword arguments that are passed on, and checked where they arrive.
Options: TypeAlias = Mapping[str, Any]
#: Parameter values by name, each of shape (sets,).
Batch = TypeAliasType("Batch", Mapping[str, Array])
#: One value of each parameter, by name.
Params: TypeAlias = Mapping[str, Tensor]
#: The arrays that a likelihood reads. The observations are under "y".
Data: TypeAlias = Mapping[str, Tensor]
#: Values with or without dates, as a user passes them.
Values = TypeAliasType("Values", pd.Series | pd.DataFrame | ArrayLike)
Table = TypeAliasType("Table", pd.Series | pd.DataFrame)
Seed = TypeAliasType("Seed", int | np.random.Generator | None)
FilePath = TypeAliasType("FilePath", str | os.PathLike[str])
Shape: TypeAlias = int | tuple[int, ...]
