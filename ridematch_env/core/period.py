"""A simulator's period as arrays, which become a `View` only if somebody asks for one."""

from typing import Any

from numpy.typing import NDArray

from .arrays import freeze
from .instance import Instance
from .roster import COST, DELAY, DRIVER, KEY, LAST_PERIOD, PROFIT, RIDER, SAVINGS, Shown
from .view import View, ViewArrays, view_of

_new = tuple.__new__  # in half the time of a named tuple's own


class Stage:
    """Room in which any period of a day can be shown."""

    def __init__(self, instance: Instance) -> None:
        requests, pairs = instance.peak_open
        self.shown = Shown.of(requests, instance.requests.table.shape[1], pairs)
        self.fields = _read_only_fields(*(array.view() for array in self.shown))


class Period:
    """`arrays` are its own, or lent by a `Stage` until that shows another period."""

    __slots__ = ("_delay", "arrays", "stage", "view")

    def __init__(
        self, number: int, size: int, count: int, source: Shown | Stage, rates: tuple[Any, ...]
    ) -> None:
        """`source` has just been filled in for `size` open requests and `count` pairs."""
        self.view: View | None = None
        if isinstance(source, Stage):
            self.stage: Stage | None = source
            table, keys, matched, pair, driver, rider, last = source.fields[:7]
            savings, profit, cost, active, delay = source.fields[7:]
            r, p = slice(size), slice(count)
            places = number, table[r], keys[r], matched[r], pair[p], driver[p], rider[p], last[p]
            fields = (*places, savings[p], profit[p], cost[p], active[p], *rates)
        else:
            own = _read_only_fields(*source)
            self.stage, fields, delay = None, (number, *own[:-1], *rates), own[-1]
        self.arrays, self._delay = _new(ViewArrays, fields), delay

    def __deepcopy__(self, memo: dict[int, object]) -> "Period":
        return self  # Its simulator has made the view, after which it never changes.

    def make_view(self, ids: NDArray[Any], known: dict[str, Any]) -> View:
        """`ids` are those of the day's requests, and `known` has the view's other fields."""
        if self.stage:
            period, lent, rates = self.arrays[0], self.arrays[1:12], self.arrays[12:]
            own = [array.copy() for array in (*lent, self._delay[: len(self.arrays.active)])]
            freeze(*own)
            self.arrays = _new(ViewArrays, (period, *own[:-1], *rates))
            self.stage, self._delay = None, own[-1]
        ids = ids.take(self.arrays.request_key)
        freeze(ids)
        self.view = view_of(self.arrays, ids, self._delay, known)
        return self.view


def _read_only_fields(*shown: Any) -> tuple[Any, ...]:
    """The arrays of `ViewArrays`, and then the pairs' delays."""
    freeze(*shown)
    table, keys, matched, whole, real, active = shown
    places = table, keys, matched, whole[KEY], whole[DRIVER], whole[RIDER], whole[LAST_PERIOD]
    return *places, real[SAVINGS], real[PROFIT], real[COST], active, real[DELAY]
