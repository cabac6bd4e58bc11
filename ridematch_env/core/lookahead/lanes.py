"""The arithmetic of messages for several requests at once, with each in one lane of a vector.

Arrays here are flat, with `LANES` numbers a row. Python runs each function's body, and a kernel the
equal instructions below it: written as loops, they would not be kept in registers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from ..arrays import Floats

LANES = 8
# Only a request's best few options are kept. At the paper's mean probability of 0.38, all of
# the best ten fail to appear less than 1% of the time.
OPTIONS = 10
Unsigned = NDArray[np.uint32]


def keep_best(best: Floats, best_entry: Unsigned, gain: Floats, entry: Unsigned) -> None:
    """Merge the rows of `gain` into those of `best`, lane by lane. The earlier wins a tie.

    `best` and `best_entry` have `OPTIONS` rows, best first.
    """
    both = (np.append(*rows).reshape(-1, LANES) for rows in ((best, gain), (best_entry, entry)))
    gains, entries = both
    order = (-gains).argsort(axis=0, kind="stable")[:OPTIONS]
    best[:], best_entry[:] = (np.take_along_axis(a, order, 0).ravel() for a in (gains, entries))


def expect_best(best: Floats, chance: Floats, total: Floats, loss: Floats) -> None:
    """Set the expected value of the best option that appears, and its `loss` without each option.

    An option adds to that value when it appears and no better one does.
    """
    best, chance, loss = (array.reshape(OPTIONS, LANES) for array in (best, chance, loss))
    total[:], none_better = 0.0, np.ones(LANES)
    for rank in reversed(range(OPTIONS)):
        loss[rank] = best[rank] - total
        total += chance[rank] * loss[rank]
    for rank in range(OPTIONS):
        loss[rank] *= none_better * chance[rank]
        none_better *= 1.0 - chance[rank]


class _Rows:
    """Loads and stores the rows of one of a kernel's arrays."""

    def __init__(self, builder: Any, array: Any) -> None:
        self._builder, self.vector = builder, ir.VectorType(array.data.type.pointee, LANES)
        self._first = builder.bitcast(array.data, self.vector.as_pointer())
        size = builder.extract_value(array.shape, 0)
        self.count = builder.udiv(size, size.type(LANES))

    def __getitem__(self, row: Any) -> Any:
        return self._builder.load(cgutils.gep(self._builder, self._first, row), align=1)

    def __setitem__(self, row: Any, value: Any) -> None:
        self._builder.store(value, cgutils.gep(self._builder, self._first, row), align=1)


def _in_kernels(function: Callable[..., None]) -> Callable[[Callable[..., None]], None]:
    """Have the decorated function emit what a kernel runs for `function`, of four arrays."""

    def register(emit: Callable[..., None]) -> None:
        type_callable(function)(lambda _: lambda first, second, third, fourth: types.none)

        @lower_builtin(function, *[types.Array] * 4)
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            typed = zip(signature.args, args, strict=True)
            arrays = [context.make_array(kind)(context, builder, value) for kind, value in typed]
            emit(builder, *(_Rows(builder, array) for array in arrays))
            return context.get_dummy_value()

    return register


@_in_kernels(keep_best)
def _keep_best(builder: Any, best: _Rows, best_entry: _Rows, gain: _Rows, entry: _Rows) -> None:
    """An insertion sort in registers, without a branch."""
    held = [
        [cgutils.alloca_once_value(builder, rows[rank]) for rows in (best, best_entry)]
        for rank in range(OPTIONS)
    ]
    with cgutils.for_range(builder, gain.count) as loop:
        new = moving = [gain[loop.index], entry[loop.index]]
        for places in held:
            old = [builder.load(place) for place in places]
            wins = builder.fcmp_ordered(">", new[0], old[0])
            for place, one, other in zip(places, moving, old, strict=True):
                builder.store(builder.select(wins, one, other), place)
            moving = [builder.select(wins, *both) for both in zip(old, moving, strict=True)]
    for rank, places in enumerate(held):
        best[rank], best_entry[rank] = map(builder.load, places)


@_in_kernels(expect_best)
def _expect_best(builder: Any, best: _Rows, chance: _Rows, total: _Rows, loss: _Rows) -> None:
    expected, excess = best.vector([0.0] * LANES), {}
    for rank in reversed(range(OPTIONS)):
        excess[rank] = builder.fsub(best[rank], expected)
        expected = builder.fadd(expected, builder.fmul(chance[rank], excess[rank]))
    total[0] = expected
    none_better = one = best.vector([1.0] * LANES)
    for rank in range(OPTIONS):
        loss[rank] = builder.fmul(excess[rank], builder.fmul(none_better, chance[rank]))
        none_better = builder.fmul(none_better, builder.fsub(one, chance[rank]))
