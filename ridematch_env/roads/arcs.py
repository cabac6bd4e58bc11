"""Arcs and their costs, as every stage of routing holds them.

A cost is a complex number: whole nanoseconds, and whole micrometres as its imaginary part. One
addition then sums both exactly, and of two equally fast routes the shorter wins.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core import Floats, Ints, kernel

Costs = NDArray[np.complex128]
PER_SECOND, PER_METRE = 1e9, 1e6
NO_ROUTE = complex(np.inf, np.inf)
OUT, IN = 0, 1

# An arc as one of its ends sees it. `side` is OUT if it leads from `node` to `other`, or else IN.
ARC = np.dtype([("node", np.int64), ("side", np.int8), ("other", np.int64), ("cost", complex)])
Arcs = NDArray[np.void]


class Lists(NamedTuple):
    """Two lists of nodes with costs for each node. List 2 × node + OUT leads away from it."""

    start: Ints  # (lists + 1,)
    node: NDArray[np.int32]  # (entries,)
    cost: Costs  # (entries,)


def as_costs(seconds: Floats, metres: Floats) -> Costs:
    return np.rint(seconds * PER_SECOND) + 1j * np.rint(metres * PER_METRE)


@kernel
def cheaper(a: complex, b: complex) -> bool:
    return a.real < b.real or (a.real == b.real and a.imag < b.imag)
