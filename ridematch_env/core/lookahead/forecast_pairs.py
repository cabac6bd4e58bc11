"""The pairs that forecast requests would form, with each other and with the open requests."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiling import step_kernel
from ..errors import RideMatchError
from ..pairs import Side, sweep
from ..requests import Requests
from ..rules import match_profit
from ..timetable import DEPARTURE, FIRST, IS_DRIVER, schedule
from ..view import View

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
        self.pairs_found = len(self._unseen[0][0])  # among the forecast requests

    def advance(self, view: View) -> FuturePairs:
        """The future pairs as of `view`. Periods may be skipped, but never go back."""
        old, new = self._pairs, self.discover(view)
        kept = (self.alive.take(old.driver) & self.alive.take(old.rider)).nonzero()[0]
        first = np.maximum(self.release.take(new.driver), self.release.take(new.rider))
        added = zip(old, (new.driver, new.rider, first, new.profit), strict=False)
        self._pairs = FuturePairs._make([*(np.append(a.take(kept), b) for a, b in added), kept])
        return self._pairs

    def discover(self, view: View) -> NewPairs:
        """In place of `advance`, for a caller who keeps the pairs while both ends are `alive`."""
        if view.play_id != self._play_id or view.period < self._period:
            raise RideMatchError("An Outlook follows one day forwards; make a new one for each.")
        keys, table, travel = view.arrays.request_key, view.arrays.table, view.travel
        self._period = period = view.period
        if len(keys):
            self.nodes = max(self.nodes, self.size + keys.item(-1) + 1)
        if self.nodes > len(self.alive):
            self.alive = np.concatenate([self.alive, np.zeros(self.nodes, np.bool_)])
            self.release = np.concatenate([self.release, np.zeros(self.nodes, np.int64)])
        if period % _PRUNE_EVERY == 0:
            self._drivers = self._drivers.released_after(period)
            self._riders = self._riders.released_after(period)
        rows = np.empty(len(keys), np.int64)
        drivers, count = _admit(keys, table, period, self.size, self.alive, self.release, rows)
        nodes, table = keys.take(rows[:count]) + self.size, table.take(rows[:count], 0)
        found, self._unseen = self._unseen, []
        found.append(sweep(Side(nodes[:drivers], table[:drivers]), self._riders, travel))
        found.append(sweep(self._drivers, Side(nodes[drivers:], table[drivers:]), travel))
        driver, rider, value = map(np.concatenate, zip(*found, strict=True))
        count = _price(driver, rider, value, self.alive, self.release, view.arrays.profit_decay)
        return NewPairs(driver[:count], rider[:count], value[:count])


@step_kernel
def _admit(
    keys: Ints, table: Floats, period: int, size: int, alive: Bools, release: Ints, new: Ints
) -> tuple[int, int]:
    """Bring `alive` and `release` up to date, and list the rows that were not alive in `new`.

    The drivers come first, and each side is by departure. Returns where the two sides end.
    """
    count = first = 0
    for role in (1, 0):
        first = count
        for row in range(len(keys)):
            if (table[row, IS_DRIVER] == role) & (not alive[size + keys[row]]):
                slot, count = count, count + 1
                while slot > first and table[new[slot - 1], DEPARTURE] > table[row, DEPARTURE]:
                    new[slot], slot = new[slot - 1], slot - 1
                new[slot] = row
    for node in range(len(alive)):
        alive[node] = release[node] > period
    for row in range(len(keys)):
        alive[size + keys[row]], release[size + keys[row]] = True, table[row, FIRST]
    return first, count


@step_kernel
def _price(
    driver: Ints, rider: Ints, value: Floats, alive: Bools, release: Ints, profit_decay: float
) -> int:
    """Turn savings into first profits, close up the pairs that can earn, and count those."""
    count = 0
    for pair in range(len(value)):
        a, b = driver[pair], rider[pair]
        profit = match_profit(value[pair], abs(release[a] - release[b]) / 2, profit_decay)
        driver[count], rider[count], value[count] = a, b, profit
        count += alive[a] & alive[b] & (profit > 0)
    return count
