"""The best profit still within reach in the middle of a period, between two answers."""

from typing import NamedTuple

import numpy as np

from ...core import Floats, Hindsight, Ints, PairArrays, Simulator
from ...core.compiling import step_kernel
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
    touched: Ints  # room for the pairs that an answer reprices
    changed: Ints  # and for their riders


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
        self._every_pair = np.arange(len(due))
        graph, weight, solution = self._matching[:3]
        room = np.zeros((2, max(len(due), 4 * np.diff(graph.start).max(initial=0))), np.int64)
        self._state = _State(graph, solution, weight, due, *books, *room)

    def ask(self, candidates: Ints) -> float:
        """H in the simulator's period, before any of these pairs, given by key, is answered."""
        state, pairs = self._state, self._pairs
        state.booking[:] = self.simulator.booking
        for end in (pairs.driver, pairs.rider):
            state.pending[end.take(candidates)] = candidates
        return _reprice(state, pairs, self.simulator.period, self._every_pair)

    def answer(self, candidate: int, match: bool) -> float:
        """H after the answer."""
        state, pairs = self._state, self._pairs
        first = _book(state, pairs.driver.item(candidate), candidate, match)
        return _reprice(state, pairs, self.simulator.period, state.touched[first:])


@step_kernel
def _book(state: _State, driver: int, candidate: int, match: bool) -> int:
    """Enter an answer, and list the pairs that it affects in `touched`, from the position returned.

    They are those of its two ends, and of the partners that these have now.
    """
    graph, booking, first = state.graph, state.booking, len(state.touched)
    for end in (driver, graph.end_sum[candidate] - driver):
        partner = graph.end_sum[booking[end]] - end if booking[end] >= 0 else -1
        for node in (end, partner):
            if node >= 0:
                for entry in range(graph.start[node], graph.start[node + 1]):
                    first -= 1
                    state.touched[first] = graph.edge[entry]
                if match:
                    booking[node] = candidate if node == end else -1
        state.pending[end] = -1
    return first


@step_kernel
def _reprice(state: _State, pairs: PairArrays, period: int, touched: Ints) -> float:
    """Give the `touched` pairs their present weights, repair the matching, and return H."""
    graph, solution, weight, due, booking, pending, owed, _, changed = state
    count = 0
    for pair in touched:
        rider = pairs.rider[pair]
        if (pairs.last_period[pair] < period) & (weight[pair] == 0) & (owed[rider] == 0):
            continue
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
