"""Ways to turn a policy's wishes into a feasible match and unmatch set."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Bools, Floats, Ints
from .compiling import step_kernel
from .errors import InfeasibleDecisionError, RideMatchError
from .matching import best_matching
from .view import Decision, View, ViewArrays, checked_positions

# Added to the weight of an active pair, so that a tie between keeping and replacing keeps it.
KEEP_BONUS_KM = 1e-7

_SEQUENCES = (tuple, list)


def myopic_weights(view: View) -> Floats:
    """What having each pair active after this period is worth now: c if it is, p otherwise."""
    pairs = view.arrays
    return np.where(pairs.active, pairs.cost + KEEP_BONUS_KM, pairs.profit)


def best_decision(view: View, weight: Floats) -> Decision:
    """Make the maximum-weight matching active. With unmatching forbidden, active pairs stay."""
    weight = _for_each_pair(view, "weight", weight)
    if weight.ndim == 0:
        weight = np.full(len(view.pairs), weight)
    return _activate(view.arrays, weight.astype(np.float64))


def gated_decision(view: View, allowed: Bools) -> Decision:
    """The myopic decision among the active pairs and the `allowed` ones."""
    gate = np.logical_or(_for_each_pair(view, "allowed", allowed), view.pairs.active)
    return _activate(view.arrays, myopic_weights(view) * gate)


def _activate(view: ViewArrays, weight: Floats) -> Decision:
    driver, rider, active, taken = view.driver, view.rider, view.active, view.matched
    if not view.unmatch:
        weight[taken[driver] | taken[rider]] = 0.0
    best = best_matching(driver, rider, weight, len(taken))
    unmatch = (active > best).nonzero()[0] if view.unmatch else np.zeros(0, np.int64)
    return Decision((best > active).nonzero()[0], unmatch)


def _for_each_pair(view: View, name: str, given: ArrayLike) -> NDArray[Any]:
    array, shape = np.asarray(given), view.pairs.key.shape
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
    return repair_wishes(view.arrays, checked_positions("toggled", toggled, len(view.pairs)))


def repair_wishes(arrays: ViewArrays, toggled: Ints) -> Repaired:
    """`repair_toggles` for a new array of valid, ascending positions, which it uses up."""
    match, unmatch = np.empty(len(toggled), np.int64), np.empty(len(toggled), np.int64)
    favourite = np.empty(len(arrays.matched), np.int64)
    matches, active = _repair(arrays, toggled, match, unmatch, arrays.matched.copy(), favourite)
    unmatches = active if arrays.unmatch else 0
    decision = Decision(match[:matches], unmatch[:unmatches])
    return Repaired(decision, len(toggled) - active - matches, active - unmatches)


@step_kernel
def _repair(
    view: ViewArrays, wishes: Ints, match: Ints, unmatch: Ints, taken: Bools, favourite: Ints
) -> tuple[int, int]:
    """Returns how many it put in `match` and in `unmatch`, and uses up the other arrays.

    It needs no sort: going down the profits matches each pair that is both its ends' favourite.
    """
    driver, rider, profit = view.driver, view.rider, view.profit
    left = matches = unmatches = 0
    for pair in wishes:
        if not view.active[pair]:
            wishes[left], left = pair, left + 1
            continue
        unmatch[unmatches], unmatches = pair, unmatches + 1
        if view.unmatch:
            taken[driver[pair]] = taken[rider[pair]] = False
    while left:
        count, left = left, 0
        for index in range(count):
            wishes[left] = pair = wishes[index]
            favourite[driver[pair]] = favourite[rider[pair]] = -1
            left += not (taken[driver[pair]] | taken[rider[pair]])
        for index in range(left):
            pair = wishes[index]
            for end in (driver[pair], rider[pair]):
                best = favourite[end]
                favourite[end] = pair if (best < 0) | (profit[pair] > profit[best]) else best
        for index in range(left):
            pair = wishes[index]
            free = not taken[driver[pair]]  # A wish may be there twice.
            if free & (favourite[driver[pair]] == pair) & (favourite[rider[pair]] == pair):
                taken[driver[pair]] = taken[rider[pair]] = True
                match[matches], matches = pair, matches + 1
    return matches, unmatches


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
