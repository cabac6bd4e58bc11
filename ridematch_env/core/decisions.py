"""Ways to turn a policy's wishes into a feasible match and unmatch set."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .matching import best_matching
from .rides import best_packing
from .runtime.arrays import Bools, Floats, Ints, unsigned
from .runtime.errors import InfeasibleDecisionError, RideMatchError
from .runtime.kernels import kernel
from .view import Decision, View, checked_positions

# Added to the weight of an active pair, so that a tie between keeping and replacing keeps it.
KEEP_BONUS_KM = 1e-7

_SEQUENCES = (tuple, list)


def myopic_weights(view: View) -> Floats:
    """What having each pair active after this period is worth now: c if it is, p otherwise."""
    pairs = view.arrays
    return np.where(pairs.active, pairs.cost + KEEP_BONUS_KM, pairs.profit)


def best_decision(view: View, weight: Floats) -> Decision:
    """Make the maximum-weight matching active. With unmatching forbidden, active pairs stay.

    With several seats, it is the maximum-weight set of rides that share no request.
    """
    own = np.empty(len(view.pairs))
    own[:] = _for_each_pair(view, "weight", weight)
    return _decide(view, own)


def gated_decision(view: View, allowed: Bools) -> Decision:
    """The myopic decision among the active pairs and the `allowed` ones."""
    usable = np.logical_or(_for_each_pair(view, "allowed", allowed), view.arrays.active)
    return _decide(view, myopic_weights(view) * usable)


def _decide(view: View, weight: Floats) -> Decision:
    pairs = view.arrays
    if not pairs.unmatch:
        weight[taken(view)] = 0.0
    wanted = best_plan(view, weight)
    unmatch = (pairs.active > wanted) & pairs.unmatch
    return Decision((wanted > pairs.active).nonzero()[0], unmatch.nonzero()[0])


def best_plan(view: View, weight: Floats) -> Bools:
    """A mask of the best open pairs that share no request, for a new array of float64 weights."""
    pairs = view.arrays
    if view.rules.seats > 1:
        return best_packing(view.pairs.members, weight)
    return best_matching(pairs.driver, pairs.rider, weight, len(pairs.matched))


def taken(view: View) -> Bools:
    """The pairs with an end in an active pair. With unmatching forbidden, no plan can add them."""
    return view.pairs.with_any(view.arrays.matched)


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
    decision, conflicts, forbidden, _ = repair_bits(view, bits)
    return Repaired(decision, conflicts + len(wishes) - int(bits.sum()), forbidden)


def repair_bits(view: View, bits: Bools) -> tuple[Decision, int, int, int]:
    """The fields of `Repaired` for a mask, and how many of its set bits lie beyond the pairs."""
    arrays = view.arrays
    lists = np.empty((5, len(arrays.active) + len(arrays.matched)), np.int64)
    if view.rules.seats > 1:
        wanted, matches, active, beyond = _repair_rides(view, bits, lists)
    else:
        ends = arrays.driver, arrays.rider
        wanted, matches, active, beyond = _repair(
            *ends, arrays.profit, arrays.active, arrays.matched, arrays.unmatch, bits, lists
        )
    unmatches = active * arrays.unmatch
    decision = Decision(lists[0, :matches], lists[1, :unmatches])
    return decision, wanted - matches, active - unmatches, beyond


def _repair_rides(view: View, bits: Bools, lists: Ints) -> tuple[int, int, int, int]:
    """`_repair` for rides, which goes down the profits one by one."""
    rides, toggled = view.pairs, bits[: len(view.pairs)].nonzero()[0]
    unmatch, wishes = toggled[rides.active[toggled]], toggled[~rides.active[toggled]]
    busy, match = set(view.requests.matched.nonzero()[0].tolist()), []
    if view.rules.unmatch:
        busy -= set(rides.requests_of(unmatch).tolist())
    wishes = wishes[np.argsort(-rides.profit[wishes], kind="stable")]
    for ride, members in zip(wishes.tolist(), rides.members[wishes].tolist(), strict=True):
        if busy.isdisjoint(members):
            busy.update(member for member in members if member >= 0)
            match.append(ride)
    lists[0, : len(match)], lists[1, : len(unmatch)] = sorted(match), unmatch
    return len(wishes), len(match), len(unmatch), int(np.count_nonzero(bits[len(rides) :]))


@kernel
def _repair(
    driver: Ints,
    rider: Ints,
    profit: Floats,
    active: Bools,
    matched: Bools,
    may_unmatch: bool,
    bits: Bools,
    lists: Ints,
) -> tuple[int, int, int, int]:
    """List the matches and the unmatches in the first two rows of `lists`.

    It counts the matches wanted and made, the unmatches wanted, and the stray bits. It needs no
    sort: going down the profits matches each pair that is both its ends' favourite.
    """
    match, unmatch, wishes, taken, favourite = lists[0], lists[1], lists[2], lists[3], lists[4]
    wanted = matches = unmatches = 0
    beyond = np.int32(0)
    for slot in range(unsigned(len(profit)), unsigned(len(bits))):
        beyond = np.int32(beyond + bits[slot])
    for slot in range(min(len(profit), len(bits))):
        match[unsigned(wanted)] = wishes[unsigned(wanted)] = unmatch[unsigned(unmatches)] = slot
        wanted += bits[slot] > active[slot]
        unmatches += bits[slot] & active[slot]
    for request in range(len(matched)):
        taken[request] = matched[request]  # A new match will leave its position + 2.
    for index in range(unmatches * may_unmatch):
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
