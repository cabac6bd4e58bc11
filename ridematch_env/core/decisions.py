"""Ways to turn a policy's wishes into a feasible match and unmatch set."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Bools, Floats, Ints, kernel
from .errors import InfeasibleDecisionError
from .matching import max_weight_matching
from .view import Decision, View, ViewArrays

# Added to the weight of an active pair, so that a tie between keeping and replacing keeps it.
KEEP_BONUS_KM = 1e-7

_SETS, _SEQUENCES = (set, frozenset), (tuple, list)


def myopic_weights(view: View) -> Floats:
    """What having each pair active after this period is worth now: c if it is, p otherwise."""
    pairs = view.pairs
    return np.where(pairs.active, pairs.cost + KEEP_BONUS_KM, pairs.profit)


def best_decision(view: View, weight: Floats) -> Decision:
    """Make the maximum-weight matching active. With unmatching forbidden, active pairs stay."""
    pairs = view.pairs
    if not view.rules.unmatch:
        taken = view.requests.matched
        weight = np.where(taken[pairs.driver] | taken[pairs.rider], 0.0, weight)
        return Decision(max_weight_matching(pairs.driver, pairs.rider, weight), np.zeros(0, int))
    return Decision.reaching(view, max_weight_matching(pairs.driver, pairs.rider, weight))


def gated_decision(view: View, allowed: Bools) -> Decision:
    """The myopic decision among the active pairs and the `allowed` ones."""
    return best_decision(view, myopic_weights(view) * (allowed | view.pairs.active))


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
    return _positions("match", decision[0], count), _positions("unmatch", decision[1], count)


def _positions(name: str, given: ArrayLike, count: int) -> Ints:
    array = np.asarray(list(given) if isinstance(given, _SETS) else given)
    if array.size == 0:
        return np.zeros(0, np.int64)
    if array.ndim == 1 and array.dtype.kind in "iu":
        positions = array.astype(np.int64)
        positions.sort()
        if positions.item(0) >= 0 and positions.item(-1) < count:
            return positions
    elif array.dtype == np.bool_ and array.shape == (count,):
        return array.nonzero()[0]
    raise InfeasibleDecisionError(
        f"{name} must hold positions among the {count} open pairs, or be a boolean mask of that "
        f"length, not {np.array2string(array, threshold=8)}."
    )
