"""The rolling horizon (Algorithm 1). Recorded days, live ones and sampled futures all step it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .decisions import as_positions
from .instance import Instance, gap_percent, regret
from .period import Arrivals, apply, carry_over, dissolve
from .rules import Rules
from .runtime.arrays import Bools, Floats, Ints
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
    """The totals of a finished day. Profit is in kilometres saved, unless a value rule sets it."""

    profit: float
    oracle: float
    regret: float
    gap: float  # percent
    matches: int
    unmatches: int
    match_delay: float  # periods: the mean of Δ over all matches, 0 without any
    dissolved: int = 0  # active pairs that a cancellation broke; they are not among the unmatches


@dataclass(frozen=True)
class ValuedOutcome(Outcome):
    """The totals under a value rule."""

    saved_km: float = 0.0  # by the pairs that departed


@dataclass(frozen=True)
class PooledOutcome(Outcome):
    """The totals with several seats."""

    occupancy: float = 0.0  # the mean number of riders in the rides that departed, 0 without any


@dataclass(frozen=True)
class ValuedPooledOutcome(PooledOutcome, ValuedOutcome):
    """The totals with several seats under a value rule."""


def _outcome_type(rules: Rules) -> type[Outcome]:
    """The class that has the totals of a day under these rules."""
    if rules.seats > 1:
        return PooledOutcome if rules.value is None else ValuedPooledOutcome
    return Outcome if rules.value is None else ValuedOutcome


class OnlineSimulator:
    """Starts from any view, and is given its requests and cancellations as they come.

    A period has two halves: `apply` books a decision, and `advance` shows the next period. An
    active pair whose last period has passed is then locked: its requests are gone for good.
    Cancellations take effect before their period is shown, so `advance` pays for what they break.
    """

    def __init__(self, view: View) -> None:
        #: The totals are those of the periods that have ended.
        self.profit = 0.0
        self.matches = self.unmatches = self.dissolved = 0
        self._view, self.period = view, view.period
        self._total_delay = 0.0
        self._applied: Move | None = None
        self._last_move: Move | None = None

    @property
    def view(self) -> View:
        """The current period, as it was before its decision."""
        return self._view

    @property
    def last_move(self) -> Move | None:
        """What the latest step did."""
        return self._last_move

    def apply(self, decision: Decision | tuple[ArrayLike, ArrayLike]) -> Move:
        """Make this the period's decision. An infeasible one changes nothing."""
        view, booking = self._view, self._open_booking()
        match, unmatch = as_positions(view, decision)
        reward, self._delay = apply(view, match, unmatch, booking)
        self._booking = booking
        self._applied = move = Move(view, match, unmatch, reward)
        return move

    def advance(self, cancelled: Bools, arrivals: Arrivals) -> Move:
        """End the period, and show the next without the open requests that are `cancelled` by then.

        Returns the whole move, whose decision is empty if none was applied.
        """
        move = self._applied or self.apply(Decision())
        view, booking = self._view, self._booking
        if np.count_nonzero(cancelled):
            booking = booking.copy()  # An interrupted call can then be made again.
            broken, cost = dissolve(view, cancelled, booking)
            move = Move(view, move.match, move.unmatch, move.reward - float(cost.sum()))
            move.dissolved, move.dissolved_cost = broken, cost
        self._view = carry_over(view, cancelled, booking, arrivals)

        self.period += 1
        self._booking, self._applied, self._last_move = booking, None, move
        self.profit += move.reward
        self.matches += len(move.match)
        self.unmatches += len(move.unmatch)
        self.dissolved += len(move.dissolved)
        self._total_delay += self._delay
        return move

    def _open_booking(self) -> Ints:
        return booking_of(self._view)


def booking_of(view: View) -> Ints:
    """For each open request, the key of its active pair, or -1."""
    pairs, booking = view.pairs, np.full(len(view.requests), -1)
    for end in pairs.members[pairs.active].T:
        booking[end[end >= 0]] = pairs.key[pairs.active][end >= 0]
    return booking


def empty_view(instance: Instance) -> View:
    """The view before the first period of a new play."""
    view = View(
        period=-1,
        requests=OpenRequests.none_of(instance.requests),
        pairs=OpenPairs.none(),
        rules=instance.rules,
        travel=instance.day.travel,
        forecast=instance.day.forecast,
        periods=instance.announced_periods,
        play_id=int.from_bytes(os.urandom(8)),
        instance_id=instance.id,
    )
    return view.trusted()


class Simulator(OnlineSimulator):
    """Holds the realised day and the active pairs, and shows one period at a time as `view`.

    A step applies its unmatches, then its matches, and pays for the pairs that the next period's
    cancellations dissolve. Set `decisions` to an empty list to have each step's match and unmatch
    added to it.

    Args:
        instance: The day under its rules.
        start: A view of that instance to go on from. By default, the day starts at its beginning.

    Examples:
        >>> from ridematch_env.days import generate_day
        >>> simulator = Simulator(Instance(generate_day()))
        >>> while not simulator.done:
        ...     profit = simulator.step(Decision())  # Match nobody.
        >>> simulator.outcome().gap
        100.0
    """

    knows_future = True  # Behind a dispatcher it does not, and environments give no regrets.

    def __init__(self, instance: Instance, start: View | None = None) -> None:
        self.instance = instance
        self.decisions: list[tuple[Ints, Ints]] | None = None
        #: By request key, the key of its active or locked pair, or -1.
        self.booking = np.full(len(instance.requests), -1)
        if start is None:
            nobody = np.zeros(0, np.int64)
            start = carry_over(empty_view(instance), nobody > 0, nobody, instance.arrivals(0))
        else:
            self.booking[start.requests.key] = booking_of(start)
        super().__init__(start)

    @property
    def done(self) -> bool:
        """Whether the last period has been played. The view is then empty."""
        return self.period >= self.instance.periods

    def step(self, decision: Decision | tuple[ArrayLike, ArrayLike]) -> float:
        """Apply a decision and return its net profit. An infeasible one changes nothing."""
        if self.done:
            raise RideMatchError("The day has ended; start a new one before the next step.")
        instance, keys, following = self.instance, self._view.requests.key, self.period + 1
        self.apply(decision)
        cancelled = instance.cancel_period.take(keys) == following
        move = self.advance(cancelled, instance.arrivals(following))
        self.booking[keys] = self._booking
        if self.decisions is not None:
            self.decisions.append((move.match, move.unmatch))
        return move.reward

    def _open_booking(self) -> Ints:
        return self.booking.take(self._view.requests.key)

    def outcome(self) -> Outcome:
        """The day's totals beside STAT's. They reveal the future, so the day must be over."""
        if not self.done:
            raise RideMatchError("The day has not ended; step until `done` is true.")
        rules, oracle = self.instance.rules, self.instance.oracle
        return _outcome_type(rules)(
            profit=self.profit,
            oracle=oracle,
            regret=regret(self.profit, oracle),
            gap=gap_percent(self.profit, oracle),
            matches=self.matches,
            unmatches=self.unmatches,
            match_delay=self._total_delay / self.matches if self.matches else 0.0,
            dissolved=self.dissolved,
            **self._further_totals(),
        )

    def _further_totals(self) -> dict[str, float]:
        """Those that only some rules have."""
        rules = self.instance.rules
        totals: dict[str, float] = {}
        if rules.value is None and rules.seats == 1:
            return totals
        departed, members = np.unique(self.booking[self.booking >= 0], return_counts=True)
        if rules.value is not None:
            totals["saved_km"] = float(self.instance.pairs.savings_km[departed].sum())
        if rules.seats > 1:
            totals["occupancy"] = float(np.mean(members - 1)) if len(departed) else 0.0
        return totals


def play(instance: Instance, policy: Policy) -> Outcome:
    """Let a new `policy` play the whole day of an `instance`.

    Returns:
        The day's totals, such as `profit`, `gap` and `matches`.

    Examples:
        >>> from ridematch_env.days import generate_day
        >>> from ridematch_env.evaluation import make_policy
        >>> instance = Instance(generate_day())
        >>> round(play(instance, make_policy("stat", instance)).gap, 6)
        0.0
    """
    simulator = Simulator(instance)
    while not simulator.done:
        simulator.step(policy.decide(simulator.view))
    return simulator.outcome()
