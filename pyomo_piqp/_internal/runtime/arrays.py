"""Array types. Their tags tell `compiler` each kernel's signature."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], "float64", 1]
FloatTable = Annotated[NDArray[np.float64], "float64", 2]
Singles = Annotated[NDArray[np.float32], "float32", 1]
SingleTable = Annotated[NDArray[np.float32], "float32", 2]
Ints = Annotated[NDArray[np.int64], "int64", 1]
IntTable = Annotated[NDArray[np.int64], "int64", 2]
Bytes = Annotated[NDArray[np.int8], "int8", 1]
ByteTable = Annotated[NDArray[np.int8], "int8", 2]
Indices = Annotated[NDArray[np.uint32], "uint32", 1]  # unsigned: no wrap-around test in kernels
Mask = Annotated[NDArray[np.bool_], "boolean", 1]

FREE = -1  # in a partial assignment, beside 0 and 1
EPSILON = 2.0**-52  # twice the relative error of one float64 operation


def writable(array: NDArray[Any]) -> NDArray[Any]:
    """The array, or a copy if it is read-only, as joblib passes it. Kernels refuse those."""
    return np.require(array, requirements=["C_CONTIGUOUS", "WRITEABLE", "ALIGNED", "ENSUREARRAY"])


def selection(size: int, items: Any = ()) -> Mask:
    """The 0/1 vector that holds exactly `items`."""
    x = np.zeros(size, dtype=np.bool_)
    x[np.asarray(items, dtype=np.int64)] = True
    return x


def per_group(operation: np.ufunc, values: Any, group: Ints) -> Any:
    """Reduce the lines of `values` to one for each group. The groups are numbered without gaps."""
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return operation.reduceat(values[order], starts, axis=0)
