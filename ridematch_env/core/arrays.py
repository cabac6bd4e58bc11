"""Array types, and the decorator that compiles a hot loop."""

import contextlib
import os
from collections import namedtuple
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a full disk costs only the next start's time."""

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            # The index is written first, and could now point to the code of an older source.
            with contextlib.suppress(OSError):
                os.unlink(self._cache_file._index_path)


def kernel(function: _Function) -> _Function:
    """Compile `function` with Numba on first use, and cache the result on disk if possible."""
    compiled = numba.njit(error_model="numpy")(function)
    with contextlib.suppress(RuntimeError):  # No folder for the cache is writable.
        compiled._cache = _OptionalCache(function)
    return cast(_Function, compiled)


def positions(names: Collection[str]) -> Any:
    """Each name's position as an attribute, by which a kernel can name a row or a column."""
    return namedtuple("Positions", names)(*range(len(names)))


def freeze(*arrays: NDArray[Any]) -> None:
    """Make the arrays read-only, in place."""
    for array in arrays:
        array.setflags(write=False)
