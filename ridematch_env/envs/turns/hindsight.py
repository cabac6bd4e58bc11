"""The best profit still within reach in the middle of a period, between two answers."""

from typing import NamedTuple

import numpy as np

from ...core import Floats, Hindsight, Ints, PairArrays, Simulator, kernel
from ...core.hindsight import way_out, worth
from ...core.matching import Graph, Solution, repair


class _State(NamedTuple):
    """The hindsight matching, and the bookings as the answers so far leave them."""

    graph: Graph
    solution: Solution
    weight: Floats  # (pairs,)
    due: Ints  # (pairs,) the period before which a wait keeps the pair from being offered
    booking: Ints  # (requests,) the active pair, or -1
    pending: Ints  # (requests,) the candidate that has yet to be answered, or -1
    owed: Floats  # (requests,) for a rider, what getting out of the active pair costs


class TurnHindsight(Hindsight):
    """`Hindsight` in which only a pending candidate, and what it would displace, is priced now.

    Every other pair has its price of the next period, since no answer can change it sooner, or
    of the end of its wait. The caller keeps `due` up to date. An answer reprices the pairs of at
    most four requests, and the matching is repaired from there.
    """

    def __init__(self, simulator: Simulator, due: Ints) -> None:
        super().__init__(simulator)
        count, self._pairs = len(simulator.booking), simulator.instance.arrays
        books = np.full(count, -1), np.full(count, -1), np.zeros(count)
        self._state = _State(self._graph, self._solution, self._weight, due, *books)

    def ask(self, candidates: Ints) -> float:
        """H in the simulator's period, before any of these pairs, given by key, is answered."""
        self._state.booking[:] = self.simulator.booking
        return _ask(self._state, self._pairs, self.simulator.period, candidates)

    def answer(self, candidate: int, match: bool) -> float:
        """H after the answer."""
        return _answer(self._state, self._pairs, self.simulator.period, candidate, match)


@kernel
def _ask(state: _State, pairs: PairArrays, period: int, candidates: Ints) -> float:
    for pair in candidates:
        state.pending[pairs.driver[pair]] = state.pending[pairs.rider[pair]] = pair
    return _reprice(state, pairs, period, np.arange(len(state.weight)))


@kernel
def _answer(state: _State, pairs: PairArrays, period: int, candidate: int, match: bool) -> float:
    graph, booking = state.graph, state.booking
    affected = []
    for end in (pairs.driver[candidate], pairs.rider[candidate]):
        state.pending[end] = -1
        affected.append(end)
        if booking[end] >= 0:
            affected.append(graph.end_sum[booking[end]] - end)
            if match:
                booking[affected[-1]] = -1
        if match:
            booking[end] = candidate
    size = 0
    for node in affected:
        size += graph.start[node + 1] - graph.start[node]
    touched = np.empty(size, np.int64)
    for node in affected:
        for entry in range(graph.start[node], graph.start[node + 1]):
            size -= 1
            touched[size] = graph.edge[entry]
    return _reprice(state, pairs, period, touched)


@kernel
def _reprice(state: _State, pairs: PairArrays, period: int, touched: Ints) -> float:
    """Give the `touched` pairs their present weights, repair the matching, and return H."""
    graph, solution, weight, due, booking, pending, owed = state
    changed, count = np.empty(len(touched), np.int64), 0
    for pair in touched:
        rider = pairs.rider[pair]
        start, cost = max(period + (pending[rider] != pair), due[pair]), 0.0
        for booked in (booking[pairs.driver[pair]], booking[rider]):
            if booked >= 0:
                at_stake = pending[pairs.driver[booked]] >= 0 or pending[pairs.rider[booked]] >= 0
                free, cost = way_out(pairs, booked, period + (not at_stake))
                start = free if booked == pair else max(start, free)
        owed[rider] = cost if booking[rider] >= 0 else 0.0
        new = worth(pairs, pair, start, booking[rider] == pair)
        if new != weight[pair]:
            weight[pair] = new
            if count == 0 or changed[count - 1] != rider:
                changed[count] = rider
                count += 1
    repair(graph, weight, solution, changed[:count])
    total = 0.0
    for node in range(len(owed)):  # The prices of an optimal matching sum to its weight.
        total += solution.price[node] - owed[node]
    return total
