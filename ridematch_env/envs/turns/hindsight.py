"""The best profit still within reach in the middle of a period, between two answers."""

import numpy as np

from ...core import Floats, Hindsight, Ints, PairArrays, Simulator
from ...core.hindsight import freeing, pair_worth
from ...core.matching import repair
from ...core.runtime.kernels import kernel

# The rows of `books`. By request: its active pair as the answers so far leave it, and its candidate
# that has yet to be answered. Either may be -1.
_BOOKING, _PENDING = range(2)
_ANY = -2  # in place of a candidate: any of the request's pairs may yet be offered


class TurnHindsight(Hindsight):
    """`Hindsight` in which only a pending candidate, and what it would displace, is priced now.

    Every other pair has its price of the next period, since no answer can change it sooner, or
    of the end of its wait. The caller keeps `due` up to date. An answer reprices the pairs of at
    most four requests, and the matching is repaired from there.
    """

    def __init__(self, simulator: Simulator, due: Ints) -> None:
        super().__init__(simulator)
        count, self._pairs = len(simulator.booking), simulator.instance.arrays
        self._due = due  # by pair, the period before which a wait keeps it from being offered
        self._books = np.full((2, count), -1)
        self._owed = np.zeros(count)  # for a rider, what getting out of the active pair costs
        self._every_pair = np.arange(len(due))
        self._touched = np.zeros(4 * np.diff(self._graph.start).max(initial=0), np.int64)

    def ask(self, candidates: Ints | None) -> float:
        """H in the simulator's period, before any of these pairs, given by key, is answered.

        With None, any pair may be offered until one of its requests is matched.
        """
        self._books[_BOOKING] = self.simulator.booking
        if candidates is None:
            self._books[_PENDING] = _ANY
        else:
            for end in (self._pairs.driver, self._pairs.rider):
                self._books[_PENDING, end.take(candidates)] = candidates
        return self._value_after(self._every_pair)

    def answer(self, candidate: int, match: bool) -> float:
        """H after the answer."""
        start, _, edge, end_sum = self._graph
        driver, touched = self._pairs.driver.item(candidate), self._touched
        count = _book(start, edge, end_sum, self._books, driver, candidate, match, touched)
        return self._value_after(touched[:count])

    def _value_after(self, touched: Ints) -> float:
        """Reprice the `touched` pairs, repair the matching, and return H."""
        period, weight, changed = self.simulator.period, self._weight, np.empty_like(touched)
        known = self._due, self._books, self._owed
        if count := _reprice(self._pairs, period, *known, touched, weight, changed):
            repair(self._graph, weight, self._solution, changed[:count])
        return _net_total(self._solution.price, self._owed)


@kernel
def _book(
    start: Ints,
    edge: Ints,
    end_sum: Ints,
    books: Ints,
    driver: int,
    candidate: int,
    match: bool,
    touched: Ints,
) -> int:
    """Enter an answer. List the pairs that it affects in `touched`, and count them.

    They are those of its two ends, and of the partners that these have now.
    """
    booking, count = books[_BOOKING], 0
    for end in (driver, end_sum[candidate] - driver):
        partner = end_sum[booking[end]] - end if booking[end] >= 0 else -1
        for node in (end, partner):
            if node >= 0:
                for entry in range(start[node], start[node + 1]):
                    touched[count] = edge[entry]
                    count += 1
                if match:
                    booking[node] = candidate if node == end else -1
        if match or books[_PENDING, end] == candidate:
            books[_PENDING, end] = -1
    if not match and booking[driver] == candidate:
        booking[driver] = booking[end_sum[candidate] - driver] = -1
    return count


@kernel
def _reprice(
    pairs: PairArrays,
    period: int,
    due: Ints,
    books: Ints,
    owed: Floats,
    touched: Ints,
    weight: Floats,
    changed: Ints,
) -> int:
    """Give the `touched` pairs their present weights. List the riders `changed`, and count them."""
    booking, pending, drivers, riders = books[_BOOKING], books[_PENDING], pairs.driver, pairs.rider
    count = 0
    for pair in touched:
        rider = riders[pair]
        if (pairs.last_period[pair] < period) & (weight[pair] == 0) & (owed[rider] == 0):
            continue
        on_offer = pending[rider] == pair or pending[rider] == pending[drivers[pair]] == _ANY
        start, cost = max(period + (not on_offer), due[pair]), 0.0
        for booked in (booking[drivers[pair]], booking[rider]):
            if booked >= 0:
                at_stake = pending[drivers[booked]] != -1 or pending[riders[booked]] != -1
                free, cost = freeing(pairs, booked, period + (not at_stake))
                start = free if booked == pair else max(start, free)
        owed[rider] = cost if booking[rider] >= 0 else 0.0
        new = pair_worth(pairs, pair, start, booking[rider] == pair)
        if new != weight[pair]:
            weight[pair] = new
            if count == 0 or changed[count - 1] != rider:
                changed[count] = rider
                count += 1
    return count


@kernel
def _net_total(price: Floats, owed: Floats) -> float:
    """The prices of an optimal matching sum to its weight."""
    total = 0.0
    for node in range(len(owed)):
        total += price[node] - owed[node]
    return total
