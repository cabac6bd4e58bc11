"""One day divided among dispatchers."""

import numpy as np

from ...core import Decision, Floats, Hindsight, Instance, Ints, LookAhead, Simulator
from .dispatch import divide
from .partition import Zones


class ZonedDay:
    """One episode: the simulator, and what each zone sees of it and has earned."""

    def __init__(self, instance: Instance, zones: Zones, look_ahead: bool) -> None:
        riders = ~instance.requests.is_driver
        self.zone: Ints = np.full(len(riders), -1)  # by key
        self.zone[riders] = zones.locate(instance.requests.origin[riders])
        self.simulator = Simulator(instance)
        self.own_profit = np.zeros(zones.count)
        self._divide()
        # One for each zone, or its messages would carry news of the other zones' riders.
        self.look_aheads = [LookAhead(s.view, "look_ahead=True") for s in self.shares if look_ahead]
        self._hindsight: Hindsight | None = None

    def step(self, decision: Decision) -> tuple[float, Floats]:
        """The net profit of all zones, and of each."""
        team, move = self.simulator.step(decision), self.simulator.last_move
        assert move is not None
        pairs, own = move.view.pairs, np.zeros_like(self.own_profit)
        changed = np.concatenate([move.unmatch, move.match, move.dissolved])
        riders = move.view.requests.key[pairs.rider[changed]]
        gains = np.concatenate(
            [-pairs.cost[move.unmatch], pairs.profit[move.match], -move.dissolved_cost]
        )
        np.add.at(own, self.zone[riders], gains)
        self.own_profit += own
        self._divide()
        return team, own

    def within_reach(self) -> float:
        """The most that the whole day can still come to, with hindsight."""
        self._hindsight = self._hindsight or Hindsight(self.simulator)
        return self.simulator.profit + self._hindsight.value()

    def _divide(self) -> None:
        view = self.simulator.view
        self.shares = divide(view, self.zone[view.requests.key], len(self.own_profit))
