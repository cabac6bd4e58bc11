"""A policy's day: what became of each match, and which choices caused each period's regret."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...core import Floats, Hindsight, Instance, Ints, Move, Outcome, Pairs, Policy, Simulator
from ...core.hindsight import Plan

_TIE_KM = 1e-9  # Any smaller difference is rounding.
_MATCH, _UNMATCH = 1, 2
_VERBS = {0: "", _MATCH: "match", _UNMATCH: "unmatch", _MATCH | _UNMATCH: "rematch"}


@dataclass
class Booking:
    """A pair that is active from the period `start` until just before `end`."""

    pair: int  # its key
    start: int
    end: int
    profit: float
    fate: str = "departed"  # or "unmatched" or "dissolved"
    cost: float = 0.0


class Choice(NamedTuple):
    """A pair that the policy and hindsight treat differently. An empty verb leaves it as it is."""

    pair: int  # its key
    policy: str  # "match", "unmatch", or "rematch" for both at once
    hindsight: str  # "match", "unmatch", or "later" for a match in a later period


class Loss(NamedTuple):
    """Choices that hang together. Making just these as hindsight does gains at least `km`."""

    period: int
    km: float  # or the value rule's unit
    choices: list[Choice]


@dataclass(frozen=True)
class Recording:
    outcome: Outcome
    reward: Floats  # (periods,)
    regret: Floats  # (periods,) never negative, and summing to the day's; empty for rides
    bookings: list[Booking]  # in order of start
    losses: list[Loss]  # in order of period, and then the largest first


def record(instance: Instance, policy: Policy) -> Recording:
    """Let a fresh policy play the day."""
    if instance.rules.seats > 1:
        return _record_rides(instance, policy)
    simulator = Simulator(instance)
    hindsight = Hindsight(simulator)
    reward, regret = np.zeros((2, instance.periods))
    ledger, losses, after = _Ledger(instance), [], hindsight.plan()
    for period in range(instance.periods):
        reward[period] = simulator.step(policy.decide(simulator.view))
        move = simulator.last_move
        assert move is not None
        before, after, earned = after, hindsight.plan(), ledger.enter(move)
        found = _losses(instance.pairs, move, before, after, before.gain - earned - after.gain)
        regret[period] = sum(loss.km for loss in found)
        losses += found
    return Recording(simulator.outcome(), reward, regret, ledger.bookings, losses)


def _record_rides(instance: Instance, policy: Policy) -> Recording:
    """Without regrets, because exact ones would take an integer program for every period."""
    simulator, ledger, reward = Simulator(instance), _Ledger(instance), np.zeros(instance.periods)
    for period in range(instance.periods):
        reward[period] = simulator.step(policy.decide(simulator.view))
        assert simulator.last_move is not None
        ledger.enter(simulator.last_move)
    return Recording(simulator.outcome(), reward, np.zeros(0), ledger.bookings, [])


class _Ledger:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._active: dict[int, Booking] = {}
        self.bookings: list[Booking] = []

    def enter(self, move: Move) -> Floats:
        """Book the move, and return its reward split among the riders."""
        pairs, period = move.view.pairs, move.view.period
        rider, earned = self._instance.pairs.rider, np.zeros(len(self._instance.requests))

        def end(positions: Ints, costs: Floats, when: int, fate: str) -> None:
            for key, cost in zip(pairs.key[positions], costs, strict=True):
                booking = self._active.pop(key)
                booking.end, booking.fate, booking.cost = when, fate, cost
                earned[rider[key]] -= cost

        end(move.unmatch, pairs.cost[move.unmatch], period, "unmatched")
        for at in move.match:
            key = pairs.key[at]
            self._active[key] = Booking(key, period, pairs.last_period[at] + 1, pairs.profit[at])
            self.bookings.append(self._active[key])
            earned[rider[key]] += pairs.profit[at]
        end(move.dissolved, move.dissolved_cost, period + 1, "dissolved")
        return earned


def _losses(pairs: Pairs, move: Move, before: Plan, after: Plan, lost: Floats) -> list[Loss]:
    """Split a period's regret, given as what each rider `lost`, among its causes.

    The best plan from before the move differs from the move, followed by the best plan after it,
    in groups of pairs that share no request. Any group can be swapped on its own, so none gains.
    One that loses nothing is a tie, in which the policy's choice is as good as hindsight's.
    """
    if lost.sum() <= _TIE_KM:
        return []
    verbs = np.zeros((2, len(pairs)), np.int8)
    for side, (match, unmatch) in enumerate(((move.match, move.unmatch), before.decision[:2])):
        verbs[side, move.view.pairs.key[np.asarray(match)]] += _MATCH
        verbs[side, move.view.pairs.key[np.asarray(unmatch)]] += _UNMATCH
    differing = np.flatnonzero(verbs[0] != verbs[1])
    replanned = (before.pair != after.pair) | (np.abs(lost) > _TIE_KM)
    links = np.concatenate([differing, before.pair[replanned], after.pair[replanned]])
    links = links[links >= 0]
    graph = coo_array((links + 1, (pairs.driver[links], pairs.rider[links])), (len(lost),) * 2)
    group = connected_components(graph, directed=False)[1]
    km = np.bincount(group, lost)

    choices: dict[int, list[Choice]] = {}
    for key in differing.tolist():
        choice = Choice(key, _VERBS[verbs[0, key]], _VERBS[verbs[1, key]])
        choices.setdefault(group[pairs.rider[key]], []).append(choice)
    # What hindsight saves these requests for is the reason for its choices.
    for request in np.union1d(pairs.driver[differing], pairs.rider[differing]):
        key, own = int(before.pair[request]), choices[group[request]]
        if key >= 0 and all(choice.pair != key for choice in own):
            own.append(Choice(key, "", "later"))
    found = [Loss(move.view.period, km[at], own) for at, own in choices.items() if km[at] > _TIE_KM]
    return sorted(found, key=lambda loss: -loss.km)
