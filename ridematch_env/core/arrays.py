"""Array types, and the decorator that compiles a hot loop."""

from collections import namedtuple
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` with Numba on first use, and cache the result on disk if possible."""
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the package folder nor the user's cache is writable.
        return cast(_Function, numba.njit(error_model="numpy")(function))


def positions(names: Collection[str]) -> Any:
    """Each name's position as an attribute, by which a kernel can name a row or a column."""
    return namedtuple("Positions", names)(*range(len(names)))


def freeze(*arrays: NDArray[Any]) -> None:
    """Make the arrays read-only, in place."""
    for array in arrays:
        array.setflags(write=False)
