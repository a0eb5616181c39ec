"""Type aliases shared by the package. Those that are `Any` mark the edge of an untyped library."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

#: A NumPy array.
Array: TypeAlias = NDArray[Any]
#: A NumPy, JAX or PyTensor value. Code that takes one uses only what all three share.
Tensor: TypeAlias = Any
#: A JAX pytree of tensors.
Tree: TypeAlias = Any
#: A module or class of `bayesmacro.kernels`, or one of its functions.
Kernel: TypeAlias = Any
#: A value that JSON can hold.
Json: TypeAlias = Any
#: Parameter values by name, each of shape (sets,).
Batch: TypeAlias = Mapping[str, Array]
#: One value of each parameter, by name.
Params: TypeAlias = Mapping[str, Tensor]
#: The arrays that a likelihood reads. The observations are under "y".
Data: TypeAlias = Mapping[str, Tensor]
#: Values with or without dates, as a user passes them.
Values: TypeAlias = pd.Series | pd.DataFrame | ArrayLike
Table: TypeAlias = pd.Series | pd.DataFrame
Seed: TypeAlias = int | np.random.Generator | None
FilePath: TypeAlias = str | os.PathLike[str]
