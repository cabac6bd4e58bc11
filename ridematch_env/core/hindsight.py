"""The best profit still within reach of someone who knows the rest of the day."""

import numpy as np

from .arrays import Floats, Ints, kernel
from .matching import Graph, Solution, build_graph, empty_solution, repair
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
        simulator = self.simulator
        if simulator.period != self._period:
            pairs, rules = simulator.instance.pairs, simulator.instance.rules
            self._value = _update(
                self._graph, self._solution, self._weight, simulator.period, simulator.booking,
                pairs.driver, pairs.rider, pairs.savings_km, pairs.first_period,
                pairs.last_period, pairs.mean_release,
                rules.profit_decay, rules.cost_growth, rules.unmatch,
            )  # fmt: skip
            self._period = simulator.period
        return self._value


@kernel
def _update(
    graph: Graph,
    solution: Solution,
    weight: Floats,
    period: int,
    booking: Ints,
    driver: Ints,
    rider: Ints,
    savings: Floats,
    first: Ints,
    last: Ints,
    mean_release: Floats,
    profit_decay: float,
    cost_growth: float,
    unmatch: bool,
) -> float:
    changed = np.zeros(len(booking), np.bool_)
    cost_of_active = 0.0
    for pair in range(len(weight)):
        a, b = booking[driver[pair]], booking[rider[pair]]
        locked = (a >= 0 and (last[a] < period or not unmatch)) or (
            b >= 0 and (last[b] < period or not unmatch)
        )
        if locked or last[pair] < period:
            new = 0.0
        elif a == pair:
            new = savings[pair] * (1.0 + cost_growth * (period - mean_release[pair]))
            cost_of_active += new
        else:
            delay = max(period, first[pair]) - mean_release[pair]
            new = savings[pair] * (1.0 - profit_decay * delay)
        if new != weight[pair]:
            weight[pair] = new
            changed[rider[pair]] = True
    repair(graph, weight, solution, changed.nonzero()[0])
    total = 0.0
    for edge in solution.mate:
        if edge >= 0:
            total += weight[edge] / 2
    return total - cost_of_active
