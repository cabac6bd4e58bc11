"""The best profit still within reach of someone who knows the rest of the day."""

import numpy as np

from .arrays import Floats, Ints, kernel
from .instance import PairArrays
from .matching import Graph, Solution, build_graph, empty_solution, repair
from .rules import match_profit, unmatch_cost
from .simulator import Simulator


class Hindsight:
    """H(state), for rewards and reports. It knows the future, so keep it away from policies.

    H is one matching over the pairs still possible. An active pair weighs its cost now, and any
    other its profit in its next open period. Only the open pairs change weight between periods,
    so the matching is repaired, not solved anew.

    `reward + H(next state) − H(state)` is the step's regret: never positive, and summing to
    minus the day's regret.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        instance = simulator.instance
        pairs, count = instance.pairs, len(instance.requests)
        self._graph = build_graph(pairs.rider, pairs.driver, count, True)
        self._solution = empty_solution(count)
        self._weight = instance.first_profit.copy()
        self._period = -1
        self._value = 0.0
        repair(self._graph, self._weight, self._solution, np.unique(pairs.rider))

    def value(self) -> float:
        """H at the simulator's current state."""
        period, booking = self.simulator.period, self.simulator.booking
        if period != self._period:
            pairs = self.simulator.instance.arrays
            self._value = _update(self._graph, self._solution, self._weight, pairs, booking, period)
            self._period = period
        return self._value


@kernel
def _update(
    graph: Graph, solution: Solution, weight: Floats, pairs: PairArrays, booking: Ints, period: int
) -> float:
    driver, rider, savings, first, last, mean_release, profit_decay, cost_growth, unmatch = pairs
    changed = np.zeros(len(booking), np.bool_)
    cost_of_active, locked_before = 0.0, period if unmatch else np.inf
    for pair in range(len(weight)):
        if weight[pair] == 0 and last[pair] < period:
            continue
        a, b = booking[driver[pair]], booking[rider[pair]]
        held = (a >= 0 and last[a] < locked_before) or (b >= 0 and last[b] < locked_before)
        if held or last[pair] < period:
            new = 0.0
        elif a == pair:
            new = unmatch_cost(savings[pair], period - mean_release[pair], cost_growth)
            cost_of_active += new
        else:
            delay = max(period, first[pair]) - mean_release[pair]
            new = match_profit(savings[pair], delay, profit_decay)
        if new != weight[pair]:
            weight[pair] = new
            changed[rider[pair]] = True
    repair(graph, weight, solution, changed.nonzero()[0])
    total = 0.0
    for edge in solution.mate:
        if edge >= 0:
            total += weight[edge] / 2
    return total - cost_of_active
