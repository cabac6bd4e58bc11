"""The pairs that forecast requests would form, with each other and with the open requests."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiling import step_kernel, subroutine
from ..errors import RideMatchError
from ..pairs import Line, Side, check_ranges, find_overlaps, straight_line, sweep
from ..requests import Requests
from ..rules import match_profit
from ..timetable import DEPARTURE, FIRST, IS_DRIVER, WIDTH, schedule
from ..view import View, ViewArrays

# Sweeping forecast requests whose time has passed is wasted work, and so is pruning too often.
_PRUNE_EVERY = 4
_FIRST_ROOM = 4096  # for a period's new pairs
_DRIVERS, _RIDERS, _IS_SWEPT = range(3)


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


class Nodes(NamedTuple):
    """The forecast requests and then the released ones, with room to spare for more."""

    pool: int  # the number of forecast requests
    alive: Bools  # (nodes,) open, or still to come
    release: Ints  # (nodes,)
    drivers: Side  # of the pool
    riders: Side
    counts: Ints  # how many of those two are left, and 1 once their own pairs are found


class Room(NamedTuple):
    """For one period's new requests, and for finding their pairs."""

    new: Side  # the drivers and then the riders
    ranges: Ints
    ends: Ints  # (pairs, 2)
    value: Floats  # (pairs,)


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
        self.nodes = self.size  # one more than the highest node so far
        release, is_driver = self.pool.first_period, self.pool.is_driver
        drivers, riders = (
            Side.of(self.pool, np.flatnonzero((release > view.period) & role))
            for role in (is_driver, ~is_driver)
        )
        counts = np.array([len(drivers.label), len(riders.label), 0], np.int64)
        alive = np.zeros(self.size, np.bool_)
        self._nodes = Nodes(self.size, alive, release, drivers, riders, counts)
        self._travel, self._line = view.travel, straight_line(view.travel)
        self._room = Room(*self._request_room(0), *_pair_room(_FIRST_ROOM))
        self._among_pool: tuple[Ints, Ints, Floats] | None = None
        nothing = np.zeros(0, np.int64)
        self._pairs = FuturePairs(nothing, nothing, nothing, np.zeros(0), nothing)

    @property
    def alive(self) -> Bools:
        """By node, whether it is open or still to come."""
        return self._nodes.alive

    @property
    def release(self) -> Ints:
        """By node, its first period."""
        return self._nodes.release

    @cached_property
    def pairs_found(self) -> int:
        """How many pairs there are among the forecast requests."""
        self._among_pool = sweep(*self._sides(), self._travel)
        return len(self._among_pool[0])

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
        self._period, arrays, keys = view.period, view.arrays, view.arrays.request_key
        self.nodes = max(self.nodes, self.size + keys.item(-1) + 1 if len(keys) else 0)
        self.make_room(self.nodes, len(keys), 0)
        nodes, room, found = self._nodes, self._room, -1
        ends, value = room.ends, room.value
        if self._line and nodes.counts.item(_IS_SWEPT):
            found = find_new(nodes, room, self._line, arrays, len(value))
            if found < 0:
                self.make_room(0, 0, 2 * len(value))
        if found < 0:
            ends, value = self._sweep_any(arrays)
            found = _price(ends, value, len(value), nodes.alive, nodes.release, arrays.profit_decay)
        return NewPairs(ends[:found], value[:found])

    def make_room(self, nodes: int, requests: int, pairs: int) -> None:
        """For so many nodes, open requests, and new pairs in a period."""
        if nodes > len(self.alive):
            more = max(nodes - len(self.alive), len(self.alive) // 2)
            self._nodes = self._nodes._replace(
                alive=np.concatenate([self.alive, np.zeros(more, np.bool_)]),
                release=np.concatenate([self.release, np.zeros(more, np.int64)]),
            )
        if requests > len(self._room.new.label):
            self._room = Room(*self._request_room(2 * requests), *self._room[2:])
        if pairs > len(self._room.value):
            self._room = Room(*self._room[:2], *_pair_room(pairs))

    def _request_room(self, requests: int) -> tuple[Side, Ints]:
        new = Side(np.empty(requests, np.int64), np.empty((requests, WIDTH)))
        return new, np.empty((self.size + requests, 3), np.int64)

    def _sides(self) -> tuple[Side, Side]:
        (_, _, _, drivers, riders, counts) = self._nodes
        return _part(drivers, 0, counts[_DRIVERS]), _part(riders, 0, counts[_RIDERS])

    def _sweep_any(self, view: ViewArrays) -> tuple[Ints, Floats]:
        """`_sweep_new` for any travel model and any number of pairs."""
        found, new = [], self._room.new
        if not self._nodes.counts[_IS_SWEPT]:
            _ = self.pairs_found
            found, self._among_pool, self._nodes.counts[_IS_SWEPT] = [self._among_pool], None, 1
        split, count = _admit(view, self._nodes, new)
        drivers, riders = self._sides()
        found.append(sweep(_part(new, 0, split), riders, self._travel))
        found.append(sweep(drivers, _part(new, split, count), self._travel))
        driver, rider, savings = map(np.concatenate, zip(*found, strict=True))
        return np.column_stack([driver, rider]), savings


@subroutine
def _part(side: Side, start: int, end: int) -> Side:
    return Side(side.label[start:end], side.table[start:end])


def _pair_room(pairs: int) -> tuple[Ints, Floats]:
    return np.empty((pairs, 2), np.int64), np.empty(pairs)


@subroutine
def find_new(nodes: Nodes, room: Room, line: Line, view: ViewArrays, most: int) -> int:
    """Put the period's `NewPairs` in `room`, and count them.

    With too little room, or over `most` pairs, it returns -1 and can be called again.
    """
    split, count = _admit(view, nodes, room.new)
    found = _sweep_new(nodes, room, line, split, count, most)
    if found < 0:
        return found
    return _price(room.ends, room.value, found, nodes.alive, nodes.release, view.profit_decay)


@step_kernel
def _admit(view: ViewArrays, nodes: Nodes, side: Side) -> tuple[int, int]:
    """Bring `nodes` up to date, and put the requests that were not alive in `side`.

    The drivers come first, and each role is by departure. Returns where the two roles end.
    """
    size, alive, release, drivers, riders, counts = nodes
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
    for role in range(2 * (view.period % _PRUNE_EVERY == 0)):
        (label, rows), count_left = riders if role == _RIDERS else drivers, 0
        for row in range(counts[role]):
            if alive[label[row]]:
                for column in range(WIDTH):
                    rows[count_left, column] = rows[row, column]
                label[count_left], count_left = label[row], count_left + 1
        counts[role] = count_left
    return first, count


@step_kernel
def _sweep_new(nodes: Nodes, room: Room, line: Line, split: int, count: int, most: int) -> int:
    """Find the pool's pairs with itself if it is time, and with the new drivers and riders."""
    (new, ranges, ends, savings), counts, found = room, nodes.counts, 0
    for turn in range(counts[_IS_SWEPT], 3):
        drivers = _part(new, 0, split) if turn == 1 else _part(nodes.drivers, 0, counts[_DRIVERS])
        riders = _part(new, split, count) if turn == 2 else _part(nodes.riders, 0, counts[_RIDERS])
        one, other, first = drivers.table, riders.table, found
        overlaps = ranges[: find_overlaps(one, other, ranges)]
        done, found = check_ranges(one, other, overlaps, line, ends, savings, first)
        if done < len(overlaps) or found > most:
            for slot in range(count):  # so that they are new again
                nodes.alive[new.label[slot]] = False
            return -1
        for pair in range(first, found):
            ends[pair, 0], ends[pair, 1] = drivers.label[ends[pair, 0]], riders.label[ends[pair, 1]]
    counts[_IS_SWEPT] = 1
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
