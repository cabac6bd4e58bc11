"""The rolling horizon (Algorithm 1). Every environment and the evaluator step this one class."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Bools, Floats, Ints, freeze, kernel
from .decisions import as_positions
from .errors import InfeasibleDecisionError, RideMatchError
from .instance import Instance, gap_percent, regret
from .view import Decision, OpenPairs, OpenRequests, Policy, View

_FAULTS = (
    "",
    "unmatch lists it twice, or it is not active",
    "it is already active, or match lists it twice",
    "its driver or its rider is in another pair; unmatch that one in the same decision",
)


class Move(NamedTuple):
    """What one period's decision did."""

    view: View  # before the decision
    match: Ints  # positions in `view.pairs`
    unmatch: Ints
    reward: float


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


class Simulator:
    """Holds the realised day and the active pairs, and shows one period at a time as `view`.

    A period applies its unmatches, then its matches. An active pair whose last period has passed
    is locked: both of its requests are gone for good.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.period = 0
        self.profit = 0.0
        self.matches = 0
        self.unmatches = 0
        self.last_move: Move | None = None
        self.booking = np.full(len(instance.requests), -1)  # each request's active pair, or -1
        self._total_delay = 0.0
        self._request_last = instance.requests.last_period
        self._position = np.zeros(len(instance.requests), np.int64)
        boundaries = np.minimum(np.arange(instance.periods + 2), instance.periods)
        self._released = np.searchsorted(instance.requests.first_period, boundaries)
        self._opened = np.searchsorted(instance.pairs.first_period, boundaries)
        nothing = np.zeros(0, np.int64)
        freeze(nothing)
        self.view = self._next_view(nothing, nothing)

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
        everyone = self.instance.pairs
        fault, position, reward, delay = _apply(
            self.booking, everyone.driver, everyone.rider,
            pairs.key, pairs.profit, pairs.cost, pairs.delay, match, unmatch,
        )  # fmt: skip
        if fault:
            ids = view.requests.ids
            raise InfeasibleDecisionError(
                f"Period {self.period} cannot apply pair {position} (driver "
                f"{ids[pairs.driver[position]]}, rider {ids[pairs.rider[position]]}): "
                f"{_FAULTS[fault]}."
            )
        self.profit += reward
        self.matches += len(match)
        self.unmatches += len(unmatch)
        self._total_delay += delay
        self.last_move = Move(view, match, unmatch, reward)
        self.period += 1
        self.view = self._next_view(view.requests.key, pairs.key)
        return reward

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
        )

    def _next_view(self, requests_before: Ints, pairs_before: Ints) -> View:
        instance, period = self.instance, self.period
        pairs, rules = instance.pairs, instance.rules
        keys, matched = _open_requests(
            period, requests_before, self._released, self._request_last,
            self.booking, pairs.last_period, self._position,
        )  # fmt: skip
        whole, real, active = _open_pairs(
            period, pairs_before, self._opened, self.booking, self._position,
            pairs.driver, pairs.rider, pairs.last_period, pairs.savings_km, pairs.mean_release,
            rules.profit_decay, rules.cost_growth,
        )  # fmt: skip
        ids, table = instance.requests.ids[keys], instance.requests.table.take(keys, axis=0)
        freeze(ids, table, keys, matched, whole, real, active)
        return View(
            period,
            OpenRequests(ids, table, keys, matched),
            OpenPairs(
                whole[0], whole[1], whole[2], whole[3], real[0], real[1], real[2], real[3], active
            ),
            rules,
            instance.day.travel,
            instance.day.forecast,
            instance.announced_periods,
        )


def play(instance: Instance, policy: Policy) -> Outcome:
    """Let a fresh policy play one whole day."""
    simulator = Simulator(instance)
    while not simulator.done:
        simulator.step(policy.decide(simulator.view))
    return simulator.outcome()


@kernel
def _apply(
    booking: Ints,
    driver: Ints,
    rider: Ints,
    key: Ints,
    profit: Floats,
    cost: Floats,
    delay: Floats,
    match: Ints,
    unmatch: Ints,
) -> tuple[int, int, float, float]:
    """Returns the fault, the position at fault, the reward and the summed delay."""
    fault = position = unmatched = matched = 0
    reward = total_delay = 0.0
    for position in unmatch:
        pair = key[position]
        if booking[rider[pair]] != pair:
            fault = 1
            break
        booking[driver[pair]] = booking[rider[pair]] = -1
        reward -= cost[position]
        unmatched += 1
    while not fault and matched < len(match):
        position = match[matched]
        pair = key[position]
        if booking[driver[pair]] >= 0 or booking[rider[pair]] >= 0:
            fault = 2 if booking[rider[pair]] == pair else 3
            break
        booking[driver[pair]] = booking[rider[pair]] = pair
        reward += profit[position]
        total_delay += delay[position]
        matched += 1
    if fault:
        for undone in match[:matched]:
            booking[driver[key[undone]]] = booking[rider[key[undone]]] = -1
        for undone in unmatch[:unmatched]:
            booking[driver[key[undone]]] = booking[rider[key[undone]]] = key[undone]
    return fault, position, reward, total_delay


@kernel
def _open_requests(
    period: int,
    before: Ints,
    released: Ints,
    last: Ints,
    booking: Ints,
    pair_last: Ints,
    position: Ints,
) -> tuple[Ints, Bools]:
    """The requests still open and the new ones. `position` becomes -1 for those that left."""
    total = len(before) + released[period + 1] - released[period]
    keys, matched = np.empty(total, np.int64), np.empty(total, np.bool_)
    count = 0
    for index in range(total):
        key = before[index] if index < len(before) else released[period] + index - len(before)
        booked = booking[key] >= 0
        if (pair_last[booking[key]] if booked else last[key]) < period:
            position[key] = -1
        else:
            keys[count], matched[count], position[key] = key, booked, count
            count += 1
    return keys[:count].copy(), matched[:count].copy()


@kernel
def _open_pairs(
    period: int,
    before: Ints,
    opened: Ints,
    booking: Ints,
    position: Ints,
    driver: Ints,
    rider: Ints,
    last: Ints,
    savings: Floats,
    mean_release: Floats,
    profit_decay: float,
    cost_growth: float,
) -> tuple[Ints, Floats, Bools]:
    """The fields of `OpenPairs`, for the pairs whose two requests are open."""
    total = len(before) + opened[period + 1] - opened[period]
    keys = np.empty(total, np.int64)
    count = 0
    for index in range(total):
        key = before[index] if index < len(before) else opened[period] + index - len(before)
        if position[driver[key]] >= 0 and position[rider[key]] >= 0:
            keys[count] = key
            count += 1
    whole, real = np.empty((4, count), np.int64), np.empty((4, count))
    active = np.empty(count, np.bool_)
    for slot in range(count):
        key = keys[slot]
        delay = period - mean_release[key]
        whole[0, slot], whole[3, slot] = key, last[key]
        whole[1, slot], whole[2, slot] = position[driver[key]], position[rider[key]]
        real[0, slot], real[1, slot] = savings[key], delay
        real[2, slot] = savings[key] * (1.0 - profit_decay * delay)
        real[3, slot] = savings[key] * (1.0 + cost_growth * delay)
        active[slot] = booking[rider[key]] == key
    return whole, real, active
