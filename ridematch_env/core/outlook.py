"""The pairs that forecast requests would form, with each other and with the open requests."""

from typing import NamedTuple

import numpy as np

from .arrays import Bools, Floats, Ints, kernel
from .pairs import Side, sweep
from .requests import Requests
from .timetable import schedule
from .view import View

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
        self.size = len(pool)
        self.pool = schedule(pool, view.rules.period_minutes, view.travel, view.periods)
        self._release = self.pool.first_period  # by node; grows as requests are released
        self._open = np.zeros(0, np.bool_)  # by key
        to_come, is_driver = self._release > view.period, self.pool.is_driver
        self._drivers = Side.of(self.pool, np.flatnonzero(to_come & is_driver))
        self._riders = Side.of(self.pool, np.flatnonzero(to_come & ~is_driver))
        nothing = np.zeros(0, np.int64)
        self._pairs = FuturePairs(nothing, nothing, nothing, np.zeros(0), nothing)
        self._unseen = [sweep(self._drivers, self._riders, view.travel)]

    @property
    def nodes(self) -> int:
        """One more than the highest node so far."""
        return len(self._release)

    def advance(self, view: View) -> FuturePairs:
        """The future pairs as of `view`. Periods may be skipped, but never go back."""
        requests = view.requests
        keys = requests.key
        missing = int(keys.max(initial=-1)) + 1 - len(self._open)
        if missing > 0:
            self._open = np.concatenate([self._open, np.zeros(missing, np.bool_)])
            self._release = np.concatenate([self._release, np.zeros(missing, np.int64)])
        is_new = ~self._open[keys]
        self._open[:] = False
        self._open[keys] = True
        found, self._unseen = self._unseen, []
        self._release[self.size + keys] = requests.first_period
        if view.period % _PRUNE_EVERY == 0:
            self._drivers = self._drivers.released_after(view.period)
            self._riders = self._riders.released_after(view.period)
        is_driver = requests.is_driver
        if len(rows := (is_new & is_driver).nonzero()[0]):
            new = Side.of(requests, rows, self.size + keys[rows])
            found.append(sweep(new, self._riders, view.travel))
        if len(rows := (is_new > is_driver).nonzero()[0]):
            new = Side.of(requests, rows, self.size + keys[rows])
            found.append(sweep(self._drivers, new, view.travel))
        old = self._pairs
        found.append((old.driver[:0], old.rider[:0], old.profit[:0]))
        driver, rider, savings = (np.concatenate(part) for part in zip(*found, strict=True))
        alive = np.concatenate([self._release[: self.size] > view.period, self._open])
        self._pairs = _merge(
            old, driver, rider, savings, alive, self._release, view.rules.profit_decay
        )
        return self._pairs


@kernel
def _merge(
    old: FuturePairs,
    new_driver: Ints,
    new_rider: Ints,
    new_savings: Floats,
    alive: Bools,
    release: Ints,
    profit_decay: float,
) -> FuturePairs:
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
        gain = new_savings[pair] * (1.0 - profit_decay * abs(release[a] - release[b]) / 2)
        if alive[a] and alive[b] and gain > 0:
            driver[count], rider[count] = a, b
            first[count], profit[count] = max(release[a], release[b]), gain
            count += 1
    return FuturePairs(driver[:count], rider[:count], first[:count], profit[:count], kept)
