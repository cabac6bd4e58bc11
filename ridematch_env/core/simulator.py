"""The rolling horizon (Algorithm 1). Every environment and the evaluator step this one class."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Bools, Floats, Ints, freeze, unsigned
from .compiling import step_kernel
from .decisions import as_positions
from .errors import InfeasibleDecisionError, RideMatchError
from .instance import Instance, PairArrays, gap_percent, regret
from .rules import match_profit, unmatch_cost
from .view import Decision, Policy, View, ViewArrays, view_of

_NOT_ACTIVE, _ALREADY_ACTIVE, _TAKEN = 1, 2, 3
_FAULTS = {
    _NOT_ACTIVE: "unmatch lists it twice, or it is not active",
    _ALREADY_ACTIVE: "it is already active, or match lists it twice",
    _TAKEN: "its driver or its rider is in another pair; unmatch that one in the same decision",
}
# The open pairs' fields leave their kernel as the rows of two arrays, which is quicker than eight.
_KEY, _DRIVER, _RIDER, _LAST = range(4)
_SAVINGS, _DELAY, _PROFIT, _COST = range(4)


class _Roster(NamedTuple):
    """When requests and pairs come and go."""

    released: Ints  # (periods + 2,) the first request of each period
    opened: Ints  # (periods + 2,) the first pair
    last_period: Ints  # (requests,) before it departs or cancels
    position: Ints  # (requests,) in the view, or -1 once the request has left
    requests: Ints  # (requests,) begins with the keys of the open ones
    pairs: Ints  # (pairs,) likewise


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
        self.last_move: Move | None = None
        self.booking = np.full(len(instance.requests), -1)  # each request's active pair, or -1
        self._total_delay = 0.0
        boundaries = np.minimum(np.arange(instance.periods + 2), instance.periods)
        self._roster = _Roster(
            np.searchsorted(instance.requests.first_period, boundaries),
            np.searchsorted(instance.pairs.first_period, boundaries),
            np.minimum(instance.requests.last_period, instance.cancel_period - 1),
            np.zeros(len(instance.requests), np.int64),
            np.zeros(len(instance.requests), np.int64),
            np.zeros(len(instance.pairs), np.int64),
        )
        self._open = 0, 0  # how many requests and pairs
        self._roll()

    @cached_property
    def view(self) -> View:
        """The current period. A step makes it at once, unless a vector's kernel took the step."""
        return self._show()

    @property
    def done(self) -> bool:
        """Whether the last period has been played. The view is then empty."""
        return self.period >= self.instance.periods

    def step(self, decision: Decision | tuple[ArrayLike, ArrayLike]) -> float:
        """Apply a decision and return its net profit. An infeasible one changes nothing."""
        if self.done:
            raise RideMatchError("The day has ended; start a new one before the next step.")
        view, pairs = self.view, self.view.pairs
        match, unmatch = as_positions(view, decision)
        if len(unmatch) and not view.rules.unmatch:
            raise InfeasibleDecisionError(
                "Unmatching is forbidden here; leave the unmatch set empty, or allow it."
            )
        fault, position, reward, delay = _apply(
            self.instance.arrays, self.booking, self.period, view.arrays.pair_key, match, unmatch
        )
        if fault:
            ids = view.requests.ids
            raise InfeasibleDecisionError(
                f"Period {self.period} cannot apply pair {position} (driver "
                f"{ids[pairs.driver[position]]}, rider {ids[pairs.rider[position]]}): "
                f"{_FAULTS[fault]}."
            )
        self._count(len(match), len(unmatch), delay)
        self.period += 1
        move = Move(view, match, unmatch, reward)
        if self.instance.day.requests.cancellation is not None:
            move = self._dissolve(move)
        if self.decisions is not None:
            self.decisions.append((match, unmatch))
        self.profit += move.reward
        self.last_move = move
        self._roll()
        return move.reward

    def _count(self, matches: int, unmatches: int, delay: float) -> None:
        self.matches += matches
        self.unmatches += unmatches
        self._total_delay += delay

    def _dissolve(self, move: Move) -> Move:
        """Break the active pairs with an end that cancels now, and charge them to `move`."""
        everyone, pairs = self.instance.arrays, move.view.pairs
        broken = (everyone.cancel_period[pairs.key] == self.period).nonzero()[0]
        broken = broken[self.booking[everyone.rider[pairs.key[broken]]] == pairs.key[broken]]
        if len(broken):
            keys = pairs.key[broken]
            self.booking[everyone.driver[keys]] = self.booking[everyone.rider[keys]] = -1
            cost = move.view.rules.cost(pairs.savings_km[broken], pairs.delay[broken] + 1)
            move = move._replace(reward=move.reward - float(cost.sum()))
            move.dissolved, move.dissolved_cost = broken, cost
            self.dissolved += len(broken)
        return move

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

    def _roll(self) -> None:
        self._open = _roll(
            self.instance.arrays, self._roster, self.booking, self.period, *self._open
        )
        self.view = self._show()

    def _show(self) -> View:
        instance, period, roster, booking = self.instance, self.period, self._roster, self.booking
        everyone, (size, count) = instance.arrays, self._open
        keys = roster.requests[:size].copy()
        ids, table = instance.requests.ids.take(keys), instance.requests.table.take(keys, 0)
        matched, active = np.empty(size, np.bool_), np.empty(count, np.bool_)
        whole, real = np.empty((4, count), np.int64), np.empty((4, count))
        _show(everyone, roster, booking, period, matched, whole, real, active)
        freeze(ids, table, keys, matched, whole, real, active)
        places = period, table, keys, matched, whole[_KEY], whole[_DRIVER], whole[_RIDER]
        values = whole[_LAST], real[_SAVINGS], real[_PROFIT], real[_COST], active
        arrays = tuple.__new__(ViewArrays, places + values + self._rates)
        return view_of(arrays, ids, real[_DELAY], self._known)


def play(instance: Instance, policy: Policy) -> Outcome:
    """Let a fresh policy play one whole day."""
    simulator = Simulator(instance)
    while not simulator.done:
        simulator.step(policy.decide(simulator.view))
    return simulator.outcome()


@step_kernel
def _apply(
    pairs: PairArrays, booking: Ints, period: int, key: Ints, match: Ints, unmatch: Ints
) -> tuple[int, int, float, float]:
    """Returns the fault, the position at fault, the reward and the summed delay."""
    driver, rider, savings, _, _, release, decay, growth, _, _ = pairs
    fault = position = unmatched = matched = 0
    reward = total_delay = 0.0
    for position in unmatch:
        pair = key[position]
        if booking[rider[pair]] != pair:
            fault = _NOT_ACTIVE
            break
        booking[driver[pair]] = booking[rider[pair]] = -1
        reward -= unmatch_cost(savings[pair], period - release[pair], growth)
        unmatched += 1
    while not fault and matched < len(match):
        position = match[matched]
        pair = key[position]
        if booking[driver[pair]] >= 0 or booking[rider[pair]] >= 0:
            fault = _ALREADY_ACTIVE if booking[rider[pair]] == pair else _TAKEN
            break
        booking[driver[pair]] = booking[rider[pair]] = pair
        reward += match_profit(savings[pair], period - release[pair], decay)
        total_delay += period - release[pair]
        matched += 1
    if fault:
        for undone in range(matched):
            pair = key[match[undone]]
            booking[driver[pair]] = booking[rider[pair]] = -1
        for undone in range(unmatched):
            pair = key[unmatch[undone]]
            booking[driver[pair]] = booking[rider[pair]] = pair
    return fault, position, reward, total_delay


@step_kernel
def _roll(
    pairs: PairArrays, roster: _Roster, booking: Ints, period: int, before: int, pairs_before: int
) -> tuple[int, int]:
    """Keep the requests that are still open or new, and the pairs among them. Returns how many."""
    released, opened, last, position, requests, keys = roster
    new, new_pairs = released[period + 1] - released[period], opened[period + 1] - opened[period]
    for slot in range(new):
        requests[before + slot] = released[period] + slot
    for slot in range(new_pairs):
        keys[pairs_before + slot] = opened[period] + slot
    size = count = 0
    for slot in range(before + new):
        key = unsigned(requests[slot])
        stays = (pairs.last_period[booking[key]] if booking[key] >= 0 else last[key]) >= period
        requests[unsigned(size)], position[key] = key, size if stays else -1
        size += stays
    for slot in range(pairs_before + new_pairs):
        keys[unsigned(count)] = key = unsigned(keys[slot])
        count += position[unsigned(pairs.driver[key])] | position[unsigned(pairs.rider[key])] >= 0
    return size, count


@step_kernel
def _show(
    pairs: PairArrays,
    roster: _Roster,
    booking: Ints,
    period: int,
    matched: Bools,
    whole: Ints,
    real: Floats,
    active: Bools,
) -> None:
    """Fill the last four, which become the view's."""
    for slot in range(len(matched)):
        matched[slot] = booking[unsigned(roster.requests[slot])] >= 0
    for slot in range(len(active)):
        key = unsigned(roster.pairs[slot])
        driver, rider = unsigned(pairs.driver[key]), unsigned(pairs.rider[key])
        savings, delay = pairs.savings_km[key], period - pairs.mean_release[key]
        whole[_KEY, slot], whole[_LAST, slot] = key, pairs.last_period[key]
        whole[_DRIVER, slot], whole[_RIDER, slot] = roster.position[driver], roster.position[rider]
        real[_SAVINGS, slot], real[_DELAY, slot] = savings, delay
        real[_PROFIT, slot] = match_profit(savings, delay, pairs.profit_decay)
        real[_COST, slot] = unmatch_cost(savings, delay, pairs.cost_growth)
        active[slot] = booking[rider] == roster.pairs[slot]
