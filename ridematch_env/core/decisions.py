"""Ways to turn a policy's wishes into a feasible match and unmatch set."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Bools, Floats, Ints, unsigned
from .compiling import step_kernel, subroutine
from .errors import InfeasibleDecisionError, RideMatchError
from .matching import Room, solve_step
from .view import Decision, View, ViewArrays, checked_positions

# Added to the weight of an active pair, so that a tie between keeping and replacing keeps it.
KEEP_BONUS_KM = 1e-7

_SEQUENCES = (tuple, list)


def myopic_weights(view: View) -> Floats:
    """What having each pair active after this period is worth now: c if it is, p otherwise."""
    weight = np.empty(len(view.arrays.active))
    weigh(view.arrays, np.ones(len(weight), np.bool_), weight)
    return weight


@subroutine
def myopic_weight(view: ViewArrays, pair: int) -> float:
    kept, matched = view.cost[pair] + KEEP_BONUS_KM, view.profit[pair]
    return kept if view.active[pair] else matched


@step_kernel
def weigh(view: ViewArrays, allowed: Bools, weight: Floats) -> None:
    """MYO's weights for the active pairs and the `allowed` ones, and 0 for the rest."""
    for pair in range(len(view.active)):
        weight[pair] = myopic_weight(view, pair) if allowed[pair] | view.active[pair] else 0.0


def best_decision(view: View, weight: Floats) -> Decision:
    """Make the maximum-weight matching active. With unmatching forbidden, active pairs stay."""
    weight = _for_each_pair(view, "weight", weight)
    if weight.ndim == 0:
        weight = np.full(len(view.pairs), weight)
    return _decide(view.arrays, weight.astype(np.float64))


def gated_decision(view: View, allowed: Bools) -> Decision:
    """The myopic decision among the active pairs and the `allowed` ones."""
    arrays = view.arrays
    gate, weight = np.empty(len(arrays.active), np.bool_), np.empty(len(arrays.active))
    gate[:] = _for_each_pair(view, "allowed", allowed)
    weigh(arrays, gate, weight)
    return _decide(arrays, weight)


def _decide(view: ViewArrays, weight: Floats) -> Decision:
    changes = np.empty((2, len(weight)), np.int64)
    matches, unmatches = activate(view, weight, Room.of(len(weight), len(view.matched)), changes)
    return Decision(changes[0, :matches], changes[1, :unmatches])


@subroutine
def activate(view: ViewArrays, weight: Floats, room: Room, changes: Ints) -> tuple[int, int]:
    """`best_decision` as the two rows of `changes`, and their lengths. It uses up `weight`."""
    if not view.unmatch:
        _rule_out_taken(view, weight)
    solve_step(view.driver, view.rider, weight, room)
    matches, unmatches = _list_changes(view.active, room.chosen, changes)
    return matches, unmatches * view.unmatch


@step_kernel
def _rule_out_taken(view: ViewArrays, weight: Floats) -> None:
    for pair in range(len(weight)):
        if view.matched[view.driver[pair]] | view.matched[view.rider[pair]]:
            weight[pair] = 0.0


@step_kernel
def _list_changes(active: Bools, wanted: Bools, changes: Ints) -> tuple[int, int]:
    matches = unmatches = 0
    for pair in range(len(active)):
        changes[0, matches] = changes[1, unmatches] = pair
        matches += wanted[pair] > active[pair]
        unmatches += active[pair] > wanted[pair]
    return matches, unmatches


def _for_each_pair(view: View, name: str, given: ArrayLike) -> NDArray[Any]:
    array, shape = np.asarray(given), view.arrays.active.shape
    if array.shape not in (shape, ()) or array.dtype.kind not in "biuf":
        raise RideMatchError(
            f"{name} must have one number for each of the {shape[0]} open pairs, not the shape "
            f"{array.shape} and the type {array.dtype}."
        )
    return array


class Repaired(NamedTuple):
    """A feasible decision, and how many wishes were dropped to get it."""

    decision: Decision
    conflicts: int  # matches whose driver or rider was taken
    forbidden: int  # unmatches, when unmatching is off


def repair_toggles(view: View, toggled: Ints) -> Repaired:
    """Unmatch the `toggled` pairs that are active, and match as many others as fit.

    Unmatches come first. Matches follow from the highest profit down, the lower position first
    in a tie, and one whose driver or rider is taken by then is dropped.
    """
    bits = np.zeros(len(view.pairs), np.bool_)
    bits[wishes := checked_positions("toggled", toggled, len(bits))] = True
    decision, conflicts, forbidden, _ = repair_bits(view.arrays, bits)
    return Repaired(decision, conflicts + len(wishes) - int(bits.sum()), forbidden)


def repair_bits(view: ViewArrays, bits: Bools) -> tuple[Decision, int, int, int]:
    """The fields of `Repaired` for a mask, and how many of its set bits lie beyond the pairs."""
    room = np.empty((5, len(view.active) + len(view.matched)), np.int64)
    wanted, matches, active, beyond = _repair(view, np.ascontiguousarray(bits), room)
    unmatches = active * view.unmatch
    decision = Decision(room[0, :matches], room[1, :unmatches])
    return decision, wanted - matches, active - unmatches, beyond


@step_kernel
def _repair(view: ViewArrays, bits: Bools, room: Ints) -> tuple[int, int, int, int]:
    """List the matches and the unmatches in the first two rows of `room`.

    It counts the matches wanted and made, the unmatches wanted, and the stray bits. It needs no
    sort: going down the profits matches each pair that is both its ends' favourite.
    """
    driver, rider, profit = view.driver, view.rider, view.profit
    match, unmatch, wishes, taken, favourite = room[0], room[1], room[2], room[3], room[4]
    wanted = matches = unmatches = 0
    beyond = np.int32(0)
    for slot in range(unsigned(len(profit)), unsigned(len(bits))):
        beyond = np.int32(beyond + bits[slot])
    for slot in range(min(len(profit), len(bits))):
        match[unsigned(wanted)] = wishes[unsigned(wanted)] = unmatch[unsigned(unmatches)] = slot
        wanted += bits[slot] > view.active[slot]
        unmatches += bits[slot] & view.active[slot]
    for request in range(len(view.matched)):
        taken[request] = view.matched[request]  # A new match will leave its position + 2.
    for index in range(unmatches * view.unmatch):
        taken[driver[unmatch[index]]] = taken[rider[unmatch[index]]] = 0
    left = unsigned(wanted)
    while left:
        count, left = left, unsigned(0)
        for index in range(count):
            wishes[left] = pair = unsigned(wishes[index])
            a, b = unsigned(driver[pair]), unsigned(rider[pair])
            favourite[a] = favourite[b] = -1
            left += unsigned(not (taken[a] | taken[b]))
        for index in range(left):
            wish = wishes[index]
            a, b = unsigned(driver[unsigned(wish)]), unsigned(rider[unsigned(wish)])
            one, other = favourite[a], favourite[b]
            favourite[a] = wish if (one < 0) | (profit[wish] > profit[one]) else one
            favourite[b] = wish if (other < 0) | (profit[wish] > profit[other]) else other
        for index in range(left):
            wish = wishes[index]
            a, b = unsigned(driver[unsigned(wish)]), unsigned(rider[unsigned(wish)])
            winner = (wish + 2) * ((favourite[a] == wish) & (favourite[b] == wish))
            taken[a], taken[b] = taken[a] | winner, taken[b] | winner
    for index in range(wanted):
        match[unsigned(matches)] = wish = match[index]
        matches += taken[unsigned(rider[unsigned(wish)])] == wish + 2
    return wanted, matches, unmatches, int(beyond)


def as_positions(view: View, decision: object) -> tuple[Ints, Ints]:
    """A policy's answer as two ascending arrays of positions. Feasibility is not checked."""
    if not isinstance(decision, _SEQUENCES) or not (
        len(decision) == 2 or isinstance(decision, Decision)
    ):
        raise InfeasibleDecisionError(
            f"A decision is Decision(match, unmatch) or a tuple of the two, not {decision!r}."
        )
    count = len(view.pairs.key)
    match = checked_positions("match", decision[0], count)
    return match, checked_positions("unmatch", decision[1], count)
