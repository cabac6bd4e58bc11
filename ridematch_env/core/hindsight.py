"""The best profit still within reach of someone who knows the rest of the day."""

from typing import NamedTuple

import numpy as np

from .instance import PairArrays
from .matching import build_graph, empty_solution, repair
from .rules import match_profit, unmatch_cost
from .runtime.arrays import Floats, Ints
from .runtime.kernels import kernel, subroutine
from .simulator import Simulator
from .timetable import NEVER
from .view import Decision


class Plan(NamedTuple):
    """One best way to play the rest of the day."""

    decision: Decision  # its move now
    pair: Ints  # (requests,) each request's final pair, or -1
    gain: Floats  # (requests,) H, split among the riders


class Hindsight:
    """H(state), for rewards and reports. It knows the future, so keep it away from policies.

    H is one matching over the pairs still possible. An active pair weighs its cost now, and any
    other its profit in its next open period. One that a cancellation will break weighs
    nothing. Only the open pairs change weight between periods, so the matching is repaired,
    not solved anew.

    `reward + H(next state) − H(state)` is the step's regret: never positive, and summing to
    minus the day's regret.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        instance = simulator.instance
        instance.rules.require_one_seat("Hindsight, unlike RideHindsight,")
        pairs, count = instance.pairs, len(instance.requests)
        self._graph = build_graph(pairs.rider, pairs.driver, count, True)
        self._weight, self._solution = instance.first_profit.copy(), empty_solution(count)
        self._period = -1
        self._value = 0.0
        repair(self._graph, self._weight, self._solution, np.flatnonzero(np.bincount(pairs.rider)))

    def value(self) -> float:
        """H at the simulator's current state."""
        booking, period = self.simulator.booking, self.simulator.period
        if period != self._period:
            pairs, weight = self.simulator.instance.arrays, self._weight
            free_from, changed = np.empty_like(booking), np.empty_like(booking)
            owed, riders = _reprice(pairs, booking, period, weight, free_from, changed)
            repair(self._graph, weight, self._solution, changed[:riders])
            self._value, self._period = _add_matched(-owed, self._solution.mate, weight), period
        return self._value

    def plan(self) -> Plan:
        """The matching behind `value()`."""
        self.value()
        view, shown = self.simulator.view, self.simulator.view.pairs
        pairs, pair = self.simulator.instance.arrays, self._solution.mate.copy()
        final, gain = np.unique(pair[pair >= 0]), np.zeros(len(pair))
        gain[pairs.rider[final]] = self._weight[final]
        for active in shown.key[shown.active].tolist():
            gain[pairs.rider[active]] -= freeing(pairs, active, view.period)[1]
        wanted = pair[view.requests.key[shown.rider]] == shown.key
        if not view.rules.unmatch:
            taken = view.requests.matched[shown.driver] | view.requests.matched[shown.rider]
            wanted = shown.active | (wanted & ~taken)
        return Plan(Decision.reaching(view, wanted), pair, gain)


@subroutine
def freeing(pairs: PairArrays, pair: int, period: int) -> tuple[int, float]:
    """From when, at `period` or later, an active pair's ends can be free, and at what cost.

    That is by an unmatch, or where those are forbidden by a cancellation. Otherwise it is NEVER.
    """
    start = period if pairs.unmatch else pairs.cancel_period[pair]
    if start > pairs.last_period[pair]:
        return NEVER, 0.0
    delay = start - pairs.mean_release[pair]
    return start, unmatch_cost(pairs.savings_km[pair], delay, pairs.cost_growth)


@subroutine
def pair_worth(pairs: PairArrays, pair: int, start: int, active: bool) -> float:
    """A pair's weight in H, if both of its ends can be free from the period `start`."""
    savings = pairs.savings_km[pair]
    delay = max(start, pairs.first_period[pair]) - pairs.mean_release[pair]
    possible = (start <= pairs.last_period[pair]) & (pairs.cancel_period[pair] == NEVER)
    cost = unmatch_cost(savings, delay, pairs.cost_growth)
    return possible * (cost if active else match_profit(savings, delay, pairs.profit_decay))


@kernel
def _reprice(
    pairs: PairArrays, booking: Ints, period: int, weight: Floats, free_from: Ints, changed: Ints
) -> tuple[float, int]:
    """Update `weight`. Returns the cost of freeing everyone, and how many riders it `changed`."""
    driver, rider, last = pairs.driver, pairs.rider, pairs.last_period
    owed = 0.0
    for request in range(len(booking)):
        pair, free_from[request], changed[request] = booking[request], period, 0
        if pair >= 0 and last[pair] < period:
            free_from[request] = NEVER
        elif pair >= 0:
            free_from[request], cost = freeing(pairs, pair, period)
            owed += cost / 2
    for pair in range(len(weight)):
        if (last[pair] < period) & (weight[pair] == 0):
            continue
        start = max(free_from[driver[pair]], free_from[rider[pair]])
        if (pairs.first_period[pair] > period) & (start == period):
            continue  # It has weighed its first profit all along.
        new = pair_worth(pairs, pair, start, booking[rider[pair]] == pair)
        changed[rider[pair]] |= new != weight[pair]
        weight[pair] = new
    count = 0
    for request in range(len(booking)):
        marked, changed[count] = changed[request], request
        count += marked
    return owed, count


@kernel
def _add_matched(total: float, mate: Ints, weight: Floats) -> float:
    for edge in mate:
        if edge >= 0:
            total += weight[edge] / 2
    return total
