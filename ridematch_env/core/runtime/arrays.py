"""Array types, and names for their rows and columns."""

from collections import namedtuple
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .kernels import kernel as kernel  # It was released under this module's name.

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# An unsigned position spares a kernel the check for negative ones. Adding the two gives a float.
unsigned: Any = np.uint64
signed: Any = np.int64


def positions(names: Collection[str]) -> Any:
    """Each name's position as an attribute, by which a kernel can name a row or a column."""
    return namedtuple("Positions", names)(*range(len(names)))


def freeze(*arrays: NDArray[Any]) -> None:
    """Make the arrays read-only, in place."""
    for array in arrays:
        array.setflags(False)  # type: ignore[call-arg]  # Naming `write` doubles the time.


def stable_order(keys: Ints) -> Ints:
    """A stable `argsort` of keys from 0 up. Sorting them with their positions is much quicker."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return keys.argsort(kind="stable")
    packed = keys << bits | np.arange(len(keys))
    packed.sort()
    return packed & (1 << bits) - 1
