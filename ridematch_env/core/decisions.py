"""Ways to turn a policy's wishes into a feasible match and unmatch set."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Bools, Floats, Ints, kernel
from .errors import InfeasibleDecisionError, RideMatchError
from .matching import max_weight_matching
from .view import Decision, View, ViewArrays, checked_positions

# Added to the weight of an active pair, so that a tie between keeping and replacing keeps it.
KEEP_BONUS_KM = 1e-7

_SEQUENCES = (tuple, list)


def myopic_weights(view: View) -> Floats:
    """What having each pair active after this period is worth now: c if it is, p otherwise."""
    pairs = view.pairs
    return np.where(pairs.active, pairs.cost + KEEP_BONUS_KM, pairs.profit)


def best_decision(view: View, weight: Floats) -> Decision:
    """Make the maximum-weight matching active. With unmatching forbidden, active pairs stay."""
    pairs, weight = view.pairs, _for_each_pair(view, "weight", weight)
    if not view.rules.unmatch:
        taken = view.requests.matched
        weight = np.where(taken[pairs.driver] | taken[pairs.rider], 0.0, weight)
        return Decision(max_weight_matching(pairs.driver, pairs.rider, weight), np.zeros(0, int))
    return Decision.reaching(view, max_weight_matching(pairs.driver, pairs.rider, weight))


def gated_decision(view: View, allowed: Bools) -> Decision:
    """The myopic decision among the active pairs and the `allowed` ones."""
    gate = np.logical_or(_for_each_pair(view, "allowed", allowed), view.pairs.active)
    return best_decision(view, myopic_weights(view) * gate)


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
    toggled = checked_positions("toggled", toggled, len(view.pairs))
    match, unmatch, conflicts, forbidden = _repair(view.arrays, toggled)
    return Repaired(Decision(match, unmatch), conflicts, forbidden)


@kernel
def _repair(view: ViewArrays, toggled: Ints) -> tuple[Ints, Ints, int, int]:
    driver, rider, taken = view.driver, view.rider, view.matched.copy()
    match, unmatch = np.empty(len(toggled), np.int64), np.empty(len(toggled), np.int64)
    active = unmatches = wanted = matches = 0
    for pair in toggled:
        active += view.active[pair]
        if view.active[pair] and view.unmatch:
            taken[driver[pair]] = taken[rider[pair]] = False
            unmatch[unmatches], unmatches = pair, unmatches + 1
    loss = np.empty(len(toggled))
    for pair in toggled:
        match[wanted], loss[wanted] = pair, -view.profit[pair]
        wanted += not (view.active[pair] | taken[driver[pair]] | taken[rider[pair]])
    for pair in match[np.argsort(loss[:wanted], kind="mergesort")]:
        if not (taken[driver[pair]] or taken[rider[pair]]):
            taken[driver[pair]] = taken[rider[pair]] = True
            match[matches], matches = pair, matches + 1
    return match[:matches], unmatch[:unmatches], len(toggled) - active - matches, active - unmatches


def as_positions(view: View, decision: object) -> tuple[Ints, Ints]:
    """A policy's answer as two ascending arrays of positions. Feasibility is not checked."""
    if not isinstance(decision, _SEQUENCES) or not (
        len(decision) == 2 or isinstance(decision, Decision)
    ):
        raise InfeasibleDecisionError(
            f"A decision is Decision(match, unmatch) or a tuple of the two, not {decision!r}."
        )
    count = len(view.pairs)
    match = checked_positions("match", decision[0], count)
    return match, checked_positions("unmatch", decision[1], count)
