"""The pairs that forecast requests would form, with each other and with the open requests."""

from typing import NamedTuple

import numpy as np

from ..pairs import Side, sweep
from ..requests import Requests
from ..rules import match_profit
from ..runtime.arrays import Bools, Floats, Ints
from ..runtime.errors import RideMatchError
from ..runtime.kernels import kernel
from ..timetable import DEPARTURE, FIRST, IS_DRIVER, schedule
from ..view import View, ViewArrays

# Sweeping forecast requests whose time has passed is wasted work, and so is pruning too often.
_PRUNE_EVERY = 4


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

    driver: Ints
    rider: Ints
    profit: Floats


class Outlook:
    """Follows one day, overwriting a pool of forecast requests with the facts.

    A forecast request drops out in the period of its release, when the real ones take its place.
    So it makes no difference whether the pool contains today's requests, as the generator's
    does, or other days', as a history does.
    """

    def __init__(self, pool: Requests, view: View) -> None:
        view.rules.require_one_seat("Outlook, unlike RideOutlook,")
        self._play_id, self._period = view.play_id, view.period
        self.size = len(pool)
        self.pool = schedule(pool, view.rules.period_minutes, view.travel, view.periods)
        self.nodes = self.size  # one more than the highest node so far
        self._release, self._alive = self.pool.first_period, np.zeros(self.size, np.bool_)
        to_come, is_driver = self._release > view.period, self.pool.is_driver
        self._drivers = Side.of(self.pool, (to_come & is_driver).nonzero()[0])
        self._riders = Side.of(self.pool, (to_come & ~is_driver).nonzero()[0])
        found = sweep(self._drivers, self._riders, view.travel, view.rules.value)
        self._unreported = [(found.driver, found.rider, found.value)]
        self._pairs_found = len(found.value)
        nothing = np.zeros(0, np.int64)
        self._pairs = FuturePairs(nothing, nothing, nothing, np.zeros(0), nothing)

    @property
    def alive(self) -> Bools:
        """By node, whether it is open or still to come. There may be entries to spare."""
        return self._alive

    @property
    def release(self) -> Ints:
        """By node, its first period."""
        return self._release

    @property
    def pairs_found(self) -> int:
        """How many pairs there are among the forecast requests."""
        return self._pairs_found

    def advance(self, view: View) -> FuturePairs:
        """The future pairs as of `view`. Periods may be skipped, but never go back."""
        old, new = self._pairs, self.discover(view)
        kept = (self.alive.take(old.driver) & self.alive.take(old.rider)).nonzero()[0]
        first = np.maximum(self.release.take(new.driver), self.release.take(new.rider))
        self._pairs = FuturePairs(
            np.append(old.driver.take(kept), new.driver),
            np.append(old.rider.take(kept), new.rider),
            np.append(old.first_period.take(kept), first),
            np.append(old.profit.take(kept), new.profit),
            kept,
        )
        return self._pairs

    def discover(self, view: View) -> NewPairs:
        """In place of `advance`, for a caller who keeps the pairs while both ends are `alive`."""
        if view.play_id != self._play_id or view.period < self._period:
            raise RideMatchError("An Outlook follows one day forwards; make a new one for each.")
        self._period = view.period
        drivers, riders = self._admit(view)
        if view.period % _PRUNE_EVERY == 0:
            self._drivers = self._drivers.part(self.alive.take(self._drivers.rows))
            self._riders = self._riders.part(self.alive.take(self._riders.rows))
        found, self._unreported = self._unreported, []
        node = self.size + view.arrays.request_key
        pairs = sweep(drivers, self._riders, view.travel, view.rules.value)
        found.append((node.take(pairs.driver), pairs.rider, pairs.value))
        pairs = sweep(self._drivers, riders, view.travel, view.rules.value)
        found.append((pairs.driver, node.take(pairs.rider), pairs.value))
        driver, rider, profit = map(np.concatenate, zip(*found, strict=True))
        count = _price(driver, rider, profit, self.alive, self.release, view.rules.profit_decay)
        return NewPairs(driver[:count], rider[:count], profit[:count])

    def make_room(self, nodes: int, requests: int = 0, pairs: int = 0) -> None:
        """Lengthen `alive` and `release` for so many nodes. The other two have no effect."""
        if nodes > len(self.alive):
            more = max(nodes - len(self.alive), len(self.alive) // 2)
            self._alive = np.concatenate([self.alive, np.zeros(more, np.bool_)])
            self._release = np.concatenate([self.release, np.zeros(more, np.int64)])

    def _admit(self, view: View) -> tuple[Side, Side]:
        """Bring the nodes up to date, and return the drivers and the riders that are new."""
        keys = view.arrays.request_key
        self.nodes = max(self.nodes, self.size + keys.item(-1) + 1 if len(keys) else 0)
        self.make_room(self.nodes)
        new = np.empty(len(keys), np.int64)
        drivers, count = _list_new(view.arrays, self.size, self.alive, self.release, new)
        requests, table = view.requests, view.arrays.table.take(new[:count], axis=0)
        riders = Side(requests, new[drivers:count], table[drivers:])
        return Side(requests, new[:drivers], table[:drivers]), riders


@kernel
def _list_new(
    view: ViewArrays, pool: int, alive: Bools, release: Ints, new: Ints
) -> tuple[int, int]:
    """List the open requests that were not `alive`, and then update that and `release`.

    The drivers come first, and each role is by departure. Returns where the two roles end.
    """
    keys, table = view.request_key, view.table
    count = first = 0
    for role in (1, 0):
        first = count
        for row in range(len(keys)):
            if (table[row, IS_DRIVER] == role) & (not alive[pool + keys[row]]):
                slot, count = count, count + 1
                while slot > first and table[new[slot - 1], DEPARTURE] > table[row, DEPARTURE]:
                    new[slot], slot = new[slot - 1], slot - 1
                new[slot] = row
    for node in range(len(alive)):
        alive[node] = release[node] > view.period
    for row in range(len(keys)):
        alive[pool + keys[row]], release[pool + keys[row]] = True, table[row, FIRST]
    return first, count


@kernel
def _price(
    driver: Ints, rider: Ints, value: Floats, alive: Bools, release: Ints, decay: float
) -> int:
    """Turn values into first profits, close up the pairs that can earn, and count those."""
    count = 0
    for pair in range(len(value)):
        a, b = driver[pair], rider[pair]
        profit = match_profit(value[pair], abs(release[a] - release[b]) / 2, decay)
        driver[count], rider[count], value[count] = a, b, profit
        count += alive[a] & alive[b] & (profit > 0)
    return count
