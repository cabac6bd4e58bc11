"""The pairs that forecast requests would form, with each other and with the open requests."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiling import step_kernel
from ..errors import RideMatchError
from ..pairs import Side, straight_line, sweep, sweep_into
from ..requests import Requests
from ..rules import match_profit
from ..timetable import DEPARTURE, FIRST, IS_DRIVER, WIDTH, schedule
from ..view import View, ViewArrays

# Sweeping forecast requests whose time has passed is wasted work, and so is pruning too often.
_PRUNE_EVERY = 4
_FIRST_ROOM = 4096  # for a period's new pairs


class FuturePairs(NamedTuple):
    """Pairs with at least one end that is not released yet, so none is open before next period.

    Node n is forecast request n if n is below `Outlook.size`, and otherwise the released request
    whose key is n − `Outlook.size`. The pairs begin with those that were there at the last call,
    in the same order; `kept` holds their positions then, so that state can follow them.
    """

    driver: Ints  # (pairs,) nodes
    rider: Ints  # (pairs,)
    first_period: Ints  # (pairs,)
    profit: Floats  # (pairs,) in the first period, and above zero
    kept: Ints


class NewPairs(NamedTuple):
    """The `FuturePairs` that were not there at the last call."""

    ends: Ints  # (pairs, 2) the driver and the rider
    profit: Floats  # (pairs,)


class _Room(NamedTuple):
    """For one period's new requests, and for finding their pairs."""

    new: Side  # the drivers and then the riders
    ranges: Ints
    ends: Ints  # (pairs, 2)
    value: Floats  # (pairs,)

    @staticmethod
    def of(pool: int, requests: int, pairs: int) -> "_Room":
        new = Side(np.empty(requests, np.int64), np.empty((requests, WIDTH)))
        ranges = np.empty((pool + requests, 3), np.int64)
        return _Room(new, ranges, np.empty((pairs, 2), np.int64), np.empty(pairs))


class Outlook:
    """Follows one day, overwriting a pool of forecast requests with the facts.

    A forecast request drops out in the period of its release, when the real ones take its place.
    So it makes no difference whether the pool contains today's requests, as the generator's
    does, or other days', as a history does.
    """

    def __init__(self, pool: Requests, view: View) -> None:
        self._play_id, self._period = view.play_id, view.period
        self.size = len(pool)
        self.pool = schedule(pool, view.rules.period_minutes, view.travel, view.periods)
        # By node, with room to spare for the requests to come.
        self.release = self.pool.first_period
        self.alive = np.zeros(self.size, np.bool_)  # open, or still to come
        self.nodes = self.size  # one more than the highest node so far
        to_come, is_driver = self.release > view.period, self.pool.is_driver
        self._drivers = Side.of(self.pool, np.flatnonzero(to_come & is_driver))
        self._riders = Side.of(self.pool, np.flatnonzero(to_come & ~is_driver))
        nothing = np.zeros(0, np.int64)
        self._pairs = FuturePairs(nothing, nothing, nothing, np.zeros(0), nothing)
        self._unseen = [sweep(self._drivers, self._riders, view.travel)]
        self._line, self._room = straight_line(view.travel), _Room.of(self.size, 0, _FIRST_ROOM)
        self.pairs_found = len(self._unseen[0][0])  # among the forecast requests

    def advance(self, view: View) -> FuturePairs:
        """The future pairs as of `view`. Periods may be skipped, but never go back."""
        old, (ends, profit) = self._pairs, self.discover(view)
        kept = (self.alive.take(old.driver) & self.alive.take(old.rider)).nonzero()[0]
        first = np.maximum(*self.release.take(ends.T))
        added = zip(old, (*ends.T, first, profit), strict=False)
        self._pairs = FuturePairs._make([*(np.append(a.take(kept), b) for a, b in added), kept])
        return self._pairs

    def discover(self, view: View) -> NewPairs:
        """In place of `advance`, for a caller who keeps the pairs while both ends are `alive`.

        The next call overwrites the arrays.
        """
        if view.play_id != self._play_id or view.period < self._period:
            raise RideMatchError("An Outlook follows one day forwards; make a new one for each.")
        arrays, keys = view.arrays, view.arrays.request_key
        self.nodes = max(self.nodes, self.size + keys.item(-1) + 1 if len(keys) else 0)
        self.prepare(view.period, self.nodes, len(keys))
        room = self._room
        split, count = _admit(arrays, self.size, self.alive, self.release, room.new)
        ends, value, found = room.ends, room.value, -1
        if self._line and not self._unseen:
            found = _sweep_new(self._drivers, self._riders, split, count, self._line, room)
            if found < 0:
                self._room = _Room.of(self.size, len(room.new.label), 2 * len(value))
        if found < 0:
            ends, value = self._sweep_any(view, room.new, split, count)
            found = len(value)
        found = _price(ends, value, found, self.alive, self.release, arrays.profit_decay)
        return NewPairs(ends[:found], value[:found])

    def prepare(self, period: int, nodes: int, requests: int) -> None:
        """Make room for a period with so many nodes and open requests."""
        self._period = period
        if nodes > len(self.alive):
            self.alive = np.concatenate([self.alive, np.zeros(nodes, np.bool_)])
            self.release = np.concatenate([self.release, np.zeros(nodes, np.int64)])
        if requests > len(self._room.new.label):
            self._room = _Room.of(self.size, 2 * requests, len(self._room.value))
        if period % _PRUNE_EVERY == 0:
            self._drivers = self._drivers.released_after(period)
            self._riders = self._riders.released_after(period)

    def _sweep_any(self, view: View, new: Side, split: int, count: int) -> tuple[Ints, Floats]:
        """`_sweep_new` for any travel model and any number of pairs."""
        (label, table), found, self._unseen = new, self._unseen, []
        found.append(sweep(Side(label[:split], table[:split]), self._riders, view.travel))
        found.append(
            sweep(self._drivers, Side(label[split:count], table[split:count]), view.travel)
        )
        driver, rider, savings = map(np.concatenate, zip(*found, strict=True))
        return np.column_stack([driver, rider]), savings


@step_kernel
def _admit(view: ViewArrays, size: int, alive: Bools, release: Ints, side: Side) -> tuple[int, int]:
    """Bring `alive` and `release` up to date, and put the requests that were not alive in `side`.

    The drivers come first, and each role is by departure. Returns where the two roles end.
    """
    keys, table, new = view.request_key, view.table, side.label
    count = first = 0
    for role in (1, 0):
        first = count
        for row in range(len(keys)):
            if (table[row, IS_DRIVER] == role) & (not alive[size + keys[row]]):
                slot, count = count, count + 1
                while slot > first and table[new[slot - 1], DEPARTURE] > table[row, DEPARTURE]:
                    new[slot], slot = new[slot - 1], slot - 1
                new[slot] = row
    for slot in range(count):
        for column in range(WIDTH):
            side.table[slot, column] = table[new[slot], column]
        new[slot] = size + keys[new[slot]]
    for node in range(len(alive)):
        alive[node] = release[node] > view.period
    for row in range(len(keys)):
        alive[size + keys[row]], release[size + keys[row]] = True, table[row, FIRST]
    return first, count


@step_kernel
def _sweep_new(drivers: Side, riders: Side, split: int, count: int, line: Any, room: _Room) -> int:
    """Find the pairs of the new requests with the pool's, and count them; -1 for lack of room."""
    (label, table), found = room.new, 0
    for start, end in ((0, split), (split, count)):
        if found >= 0 and start < end:
            new = Side(label[start:end], table[start:end])
            one, other = (new, riders) if start < split else (drivers, new)
            found = sweep_into(one, other, line, room.ranges, room.ends, room.value, found)
    return found


@step_kernel
def _price(ends: Ints, value: Floats, found: int, alive: Bools, release: Ints, decay: float) -> int:
    """Turn savings into first profits, close up the pairs that can earn, and count those."""
    count = 0
    for pair in range(found):
        a, b = ends[pair, 0], ends[pair, 1]
        profit = match_profit(value[pair], abs(release[a] - release[b]) / 2, decay)
        ends[count, 0], ends[count, 1], value[count] = a, b, profit
        count += alive[a] & alive[b] & (profit > 0)
    return count
