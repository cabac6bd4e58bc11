"""The pairs that forecast requests would form, with each other and with the open requests."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, kernel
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
        self._release = self.pool.first_period
        self._alive = np.zeros(self.size, np.bool_)
        self.nodes = self.size  # one more than the highest node so far
        to_come, is_driver = self._release > view.period, self.pool.is_driver
        self._drivers = Side.of(self.pool, np.flatnonzero(to_come & is_driver))
        self._riders = Side.of(self.pool, np.flatnonzero(to_come & ~is_driver))
        nothing = np.zeros(0, np.int64)
        self._pairs = FuturePairs(nothing, nothing, nothing, np.zeros(0), nothing)
        self._unseen = [sweep(self._drivers, self._riders, view.travel)]
        self.pairs_found = len(self._unseen[0][0])  # among the forecast requests

    def advance(self, view: View) -> FuturePairs:
        """The future pairs as of `view`. Periods may be skipped, but never go back."""
        if view.play_id != self._play_id or view.period < self._period:
            raise RideMatchError("An Outlook follows one day forwards; make a new one for each.")
        requests, travel, self._period = view.requests, view.travel, view.period
        if len(requests):
            self.nodes = max(self.nodes, self.size + int(requests.key[-1]) + 1)
        if self.nodes > len(self._alive):
            self._alive = np.concatenate([self._alive, np.zeros(self.nodes, np.bool_)])
            self._release = np.concatenate([self._release, np.zeros(self.nodes, np.int64)])
        if view.period % _PRUNE_EVERY == 0:
            self._drivers = self._drivers.released_after(view.period)
            self._riders = self._riders.released_after(view.period)
        nodes, table, drivers = _admit(
            requests.key, view.arrays.table, view.period, self.size, self._alive, self._release
        )
        found, self._unseen = self._unseen, []
        found.append(sweep(Side(nodes[:drivers], table[:drivers]), self._riders, travel))
        found.append(sweep(self._drivers, Side(nodes[drivers:], table[drivers:]), travel))
        new = tuple(map(np.concatenate, zip(*found, strict=True)))
        self._pairs = _merge(self._pairs, new, self._alive, self._release, view.rules.profit_decay)
        return self._pairs


@kernel
def _admit(
    keys: Ints, table: Floats, period: int, size: int, alive: Bools, release: Ints
) -> tuple[Ints, Floats, int]:
    """Bring `alive` and `release` up to date, and return the requests that were not alive.

    They come as nodes and timetable rows: that many drivers, then the riders, each by departure.
    """
    new = np.empty(len(keys), np.int64)
    count = drivers = 0
    for role in (1, 0):
        for row in range(len(keys)):
            if table[row, IS_DRIVER] == role and not alive[size + keys[row]]:
                new[count] = row
                count += 1
        side = new[drivers:count]
        side[:] = side[np.argsort(table[:, DEPARTURE][side], kind="mergesort")]
        drivers = count if role else drivers
    for node in range(size):
        alive[node] = release[node] > period
    alive[size:] = False
    for row in range(len(keys)):
        alive[size + keys[row]], release[size + keys[row]] = True, table[row, FIRST]
    return size + keys[new[:count]], table[new[:count]], drivers


@kernel
def _merge(
    old: FuturePairs, new: tuple[Any, ...], alive: Bools, release: Ints, profit_decay: float
) -> FuturePairs:
    new_driver, new_rider, new_savings = new
    most = len(old.driver) + len(new_driver)
    driver, rider = np.empty(most, np.int64), np.empty(most, np.int64)
    first, profit = np.empty(most, np.int64), np.empty(most)
    kept = np.empty(len(old.driver), np.int64)
    count = 0
    for pair in range(len(old.driver)):
        driver[count], rider[count], kept[count] = old.driver[pair], old.rider[pair], pair
        first[count], profit[count] = old.first_period[pair], old.profit[pair]
        count += alive[driver[count]] & alive[rider[count]]
    kept = kept[:count]
    for pair in range(len(new_driver)):
        a, b = new_driver[pair], new_rider[pair]
        gain = match_profit(new_savings[pair], abs(release[a] - release[b]) / 2, profit_decay)
        if alive[a] and alive[b] and gain > 0:
            driver[count], rider[count] = a, b
            first[count], profit[count] = max(release[a], release[b]), gain
            count += 1
    return FuturePairs(driver[:count], rider[:count], first[:count], profit[:count], kept)
