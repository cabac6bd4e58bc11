"""A bound on the best profit still within reach, for days with several seats."""

import numpy as np

from ..hindsight import Hindsight
from ..runtime.arrays import Floats, Ints
from ..simulator import Simulator
from ..timetable import NEVER
from .packing import best_packing, components, incidence, scaled, solve_with_highs

_ROUNDING = 1e-12  # as a share of STAT's profit


class RideHindsight:
    """H(state) for rides. It knows the future, so keep it away from policies.

    Rides weigh what pairs do in `Hindsight`. An exact H would take an integer program at every
    step, so this is its linear relaxation, capped at what STAT leaves to earn. It starts at STAT's
    profit and ends at zero, so step regrets are never positive and sum to minus the day's regret.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self._members = simulator.instance.pairs.members
        self._weight, self._share = np.zeros((2, len(self._members)))
        self._reach = np.inf  # the most that the day can come to, by the relaxation
        self._period, self._value = -1, 0.0

    def value(self) -> float:
        """H at the simulator's current state."""
        simulator = self.simulator
        if simulator.period != self._period:
            now = np.full(len(self._members), simulator.period)
            self._value = self._bound(simulator.profit, simulator.booking, now)
            self._period = simulator.period
        return self._value

    def exact_value(self) -> float:
        """H itself, by an integer program."""
        now = np.full(len(self._members), self.simulator.period)
        weight, owed = self._weights(self.simulator.booking, now)
        return float(weight @ best_packing(self._members, weight)) - owed

    def _bound(self, profit: float, booking: Ints, changes_from: Ints) -> float:
        """H after earning `profit`, if no ride is matched or unmatched before `changes_from`."""
        weight, owed = self._weights(booking, changes_from)
        oracle = self.simulator.instance.oracle
        # The reach never rises, so a solution that keeps it up is still the best.
        if profit - owed + weight @ self._share < self._reach - _ROUNDING * oracle:
            self._relax(weight)
            self._reach = profit - owed + float(weight @ self._share)
        return min(self._reach, oracle) - profit

    def _weights(self, booking: Ints, changes_from: Ints) -> tuple[Floats, float]:
        """Each ride's weight, and the cost of freeing all who can be freed."""
        rules, rides = self.simulator.instance.rules, self.simulator.instance.arrays
        active = booking[rides.driver] == np.arange(len(changes_from))
        freed = changes_from if rules.unmatch else rides.cancel_period
        freed = np.where(freed > rides.last_period, NEVER, freed)
        free_from = np.append(np.where(booking >= 0, np.append(freed, 0)[booking], 0), 0)
        start = np.maximum(free_from[self._members.T].max(axis=0), changes_from)
        delay = np.maximum(start, rides.first_period) - rides.mean_release
        cost, in_time = rules.cost(rides.savings_km, delay), start <= rides.last_period
        worth = np.where(active, cost, np.maximum(rules.profit(rides.savings_km, delay), 0))
        weight = np.where(in_time & (rides.cancel_period == NEVER), worth, 0.0)
        return weight, float(cost[active & in_time].sum())

    def _relax(self, weight: Floats) -> None:
        """Solve again the components in which a weight has changed since the last solve."""
        rides = np.flatnonzero((weight > 0) | (self._weight > 0))
        if len(rides) == 0:
            return
        component = components(incidence(self._members[rides]))
        rides = rides[np.isin(component, component[weight[rides] != self._weight[rides]])]
        self._weight, self._share[rides] = weight, 0.0
        if len(rides := rides[weight[rides] > 0]):
            matrix = incidence(self._members[rides])
            self._share[rides] = solve_with_highs(matrix, scaled(weight[rides]), False)


def hindsight_of(simulator: Simulator) -> Hindsight | RideHindsight:
    """What gives H(state) as `value()`, for any number of seats."""
    return (Hindsight if simulator.instance.rules.seats == 1 else RideHindsight)(simulator)
