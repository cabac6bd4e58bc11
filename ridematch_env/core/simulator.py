"""The rolling horizon (Algorithm 1). Every environment and the evaluator step this one class."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .decisions import as_positions
from .instance import Instance, gap_percent, regret
from .period import apply, carry_over, dissolve
from .runtime.arrays import Floats, Ints
from .runtime.errors import RideMatchError
from .view import Decision, OpenPairs, OpenRequests, Policy, View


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
        self.profit = 0.0
        self.matches = self.unmatches = self.dissolved = 0
        self.decisions: list[tuple[Ints, Ints]] | None = None
        #: By request key, the key of its active or locked pair, or -1.
        self.booking = np.full(len(instance.requests), -1)
        self._total_delay = 0.0
        self._last_move: Move | None = None
        nobody, day = np.zeros(0, np.int64), instance.day
        before = View(
            period=-1,
            requests=OpenRequests.none_of(instance.requests),
            pairs=OpenPairs.none(),
            rules=instance.rules,
            travel=day.travel,
            forecast=day.forecast,
            periods=instance.announced_periods,
            play_id=int.from_bytes(os.urandom(8)),
            instance_id=instance.id,
        )
        self._view = carry_over(before.trusted(), nobody > 0, nobody, instance.arrivals(0))
        self.period = 0

    @property
    def view(self) -> View:
        """The current period."""
        return self._view

    @property
    def last_move(self) -> Move | None:
        """What the latest step did."""
        return self._last_move

    @property
    def done(self) -> bool:
        """Whether the last period has been played. The view is then empty."""
        return self.period >= self.instance.periods

    def step(self, decision: Decision | tuple[ArrayLike, ArrayLike]) -> float:
        """Apply a decision and return its net profit. An infeasible one changes nothing."""
        if self.done:
            raise RideMatchError("The day has ended; start a new one before the next step.")
        view, keys, following = self._view, self._view.requests.key, self.period + 1
        match, unmatch = as_positions(view, decision)
        booking = self.booking.take(keys)
        reward, delay = apply(view, match, unmatch, booking)

        move = Move(view, match, unmatch, reward)
        cancelled = self.instance.cancel_period.take(keys) == following
        if np.count_nonzero(cancelled):
            broken, cost = dissolve(view, cancelled, booking)
            move = Move(view, match, unmatch, reward - float(cost.sum()))
            move.dissolved, move.dissolved_cost = broken, cost
        self._view = carry_over(view, cancelled, booking, self.instance.arrivals(following))

        self.booking[keys] = booking
        self.period, self._last_move = following, move
        self.profit += move.reward
        self.matches += len(match)
        self.unmatches += len(unmatch)
        self.dissolved += len(move.dissolved)
        self._total_delay += delay
        if self.decisions is not None:
            self.decisions.append((match, unmatch))
        return move.reward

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
