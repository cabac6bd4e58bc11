"""The rolling horizon (Algorithm 1). Every environment and the evaluator step this one class."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints
from .decisions import as_positions
from .errors import InfeasibleDecisionError, RideMatchError
from .instance import Instance, gap_percent, regret
from .period import Period, Stage
from .roster import ALREADY_ACTIVE, NOT_ACTIVE, TAKEN, Roster, Shown, apply, dissolve, roll, show
from .view import Decision, Policy, View

_FAULTS = {
    NOT_ACTIVE: "unmatch lists it twice, or it is not active",
    ALREADY_ACTIVE: "it is already active, or match lists it twice",
    TAKEN: "its driver or its rider is in another pair; unmatch that one in the same decision",
}
Dissolved = tuple[Ints, Floats]  # as in `Move`


class _Move(NamedTuple):
    view: View  # before the decision
    match: Ints  # positions in `view.pairs`
    unmatch: Ints
    reward: float


class Move(_Move):
    """What one period's decision did. It unpacks as `view, match, unmatch, reward`.

    `dissolved` has the positions of the pairs that cancellations broke as the next period began.
    Their costs, `dissolved_cost`, are part of the reward.
    """

    dissolved: Ints = np.zeros(0, np.int64)
    dissolved_cost: Floats = np.zeros(0)


@dataclass(frozen=True)
class Outcome:
    """The totals of a finished day."""

    profit: float
    oracle: float
    regret: float
    gap: float  # percent
    matches: int
    unmatches: int
    match_delay: float  # periods: the mean of Δ over all matches, 0 without any
    dissolved: int = 0  # active pairs that a cancellation broke; they are not among the unmatches


class Simulator:
    """Holds the realised day and the active pairs, and shows one period at a time as `view`.

    A period applies its unmatches, then its matches. An active pair whose last period has passed
    is locked: both of its requests are gone for good. Cancellations take effect before their
    period is shown, so the step that leads to it pays for the pairs that they dissolve.

    Set `decisions` to an empty list to have each step's match and unmatch added to it.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.period = 0
        self.profit = 0.0
        self.matches = self.unmatches = self.dissolved = 0
        self.decisions: list[tuple[Ints, Ints]] | None = None
        self._rates = instance.rules.rates
        self._known = {  # what all of its views share
            "rules": instance.rules,
            "travel": instance.day.travel,
            "forecast": instance.day.forecast,
            "periods": instance.announced_periods,
            "play_id": int.from_bytes(os.urandom(8)),
            "instance_id": instance.id,
        }
        self.booking = np.full(len(instance.requests), -1)  # each request's active pair, or -1
        self._total_delay = 0.0
        self._roster = Roster.of(instance)
        self._stages: list[Stage] = []
        self._last: tuple[Period, Ints, Ints, float, Dissolved | None] | None = None
        self._now = self._show(0, *roll(instance.arrays, self._roster, self.booking, 0), None)

    def __getstate__(self) -> dict[str, Any]:
        _ = self.view, self.last_move  # Their arrays then need no stage.
        return {**vars(self), "_stages": []}

    @property
    def view(self) -> View:
        """The current period."""
        return self._now.view or self._now.make_view(self.instance.requests.ids, self._known)

    @property
    def last_move(self) -> Move | None:
        """What the latest step did."""
        if self._last is None:
            return None
        period, match, unmatch, reward, dissolved = self._last
        view = period.view or period.make_view(self.instance.requests.ids, self._known)
        move = Move(view, match, unmatch, reward)
        if dissolved:
            move.dissolved, move.dissolved_cost = dissolved
        return move

    @property
    def done(self) -> bool:
        """Whether the last period has been played. The view is then empty."""
        return self.period >= self.instance.periods

    def step(self, decision: Decision | tuple[ArrayLike, ArrayLike]) -> float:
        """Apply a decision and return its net profit. An infeasible one changes nothing."""
        if self.done:
            raise RideMatchError("The day has ended; start a new one before the next step.")
        return self._step(*as_positions(self.view, decision))

    def _step(self, match: Ints, unmatch: Ints) -> float:
        """`step` for new, ascending arrays of positions that are known to be the view's."""
        now, pairs, booking, period = self._now, self.instance.arrays, self.booking, self.period
        if len(unmatch) and not pairs.unmatch:
            raise InfeasibleDecisionError(
                "Unmatching is forbidden here; leave the unmatch set empty, or allow it."
            )
        keys, dissolved = now.arrays.pair_key, None
        fault, position, reward, delay = apply(pairs, booking, period, keys, match, unmatch)
        if fault:
            ids, shown = self.view.requests.ids, self.view.pairs
            raise InfeasibleDecisionError(
                f"Period {period} cannot apply pair {position} (driver "
                f"{ids[shown.driver[position]]}, rider {ids[shown.rider[position]]}): "
                f"{_FAULTS[fault]}."
            )
        if self.instance.day.requests.cancellation is not None:
            broken, cost = np.empty(len(keys), np.int64), np.empty(len(keys))
            count, total = dissolve(pairs, booking, period + 1, keys, broken, cost)
            reward, dissolved = reward - total, (broken[:count], cost[:count])
        size, count = roll(pairs, self._roster, booking, period + 1)
        # Whoever read this period's view will read the next, which then needs arrays of its own.
        following = self._show(period + 1, size, count, None if now.view else self._free_stage())
        self._record(match, unmatch, reward, dissolved, delay, following)
        return reward

    def _free_stage(self) -> Stage:
        """Two take turns, as `last_move` needs the period before."""
        if not self._stages:
            self._stages = [Stage(self.instance), Stage(self.instance)]
        return self._stages[self._now.stage is self._stages[0]]

    def _show(self, period: int, size: int, count: int, stage: Stage | None) -> Period:
        pairs, table = self.instance.arrays, self.instance.requests.table
        shown = stage.shown if stage else Shown.of(size, table.shape[1], count)
        show(pairs, table, self._roster, self.booking, period, size, count, shown)
        return Period(period, size, count, stage or shown, self._rates)

    def _record(
        self,
        match: Ints,
        unmatch: Ints,
        reward: float,
        dissolved: Dissolved | None,
        delay: float,
        following: Period,
    ) -> None:
        """End a step that the kernels have played."""
        if self.decisions is not None:
            self.decisions.append((match.copy(), unmatch.copy()))  # without their spare room
        self._last, self._now = (self._now, match, unmatch, reward, dissolved), following
        self.period += 1
        self.profit += reward
        self.matches += len(match)
        self.unmatches += len(unmatch)
        self.dissolved += len(dissolved[0]) if dissolved else 0
        self._total_delay += delay

    def outcome(self) -> Outcome:
        """The day's totals beside STAT's. They reveal the future, so the day must be over."""
        if not self.done:
            raise RideMatchError("The day has not ended; step until `done` is true.")
        oracle = self.instance.oracle
        return Outcome(
            profit=self.profit,
            oracle=oracle,
            regret=regret(self.profit, oracle),
            gap=gap_percent(self.profit, oracle),
            matches=self.matches,
            unmatches=self.unmatches,
            match_delay=self._total_delay / self.matches if self.matches else 0.0,
            dissolved=self.dissolved,
        )


def play(instance: Instance, policy: Policy) -> Outcome:
    """Let a fresh policy play one whole day."""
    simulator = Simulator(instance)
    while not simulator.done:
        simulator.step(policy.decide(simulator.view))
    return simulator.outcome()
