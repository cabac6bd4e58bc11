"""Ways to turn a policy's wishes into a feasible match and unmatch set."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Bools, Floats, Ints, unsigned
from .compiling import step_kernel
from .errors import InfeasibleDecisionError, RideMatchError
from .matching import best_matching
from .view import Decision, View, ViewArrays, checked_positions

# Added to the weight of an active pair, so that a tie between keeping and replacing keeps it.
KEEP_BONUS_KM = 1e-7

_SEQUENCES = (tuple, list)


def myopic_weights(view: View) -> Floats:
    """What having each pair active after this period is worth now: c if it is, p otherwise."""
    weight = np.empty(len(view.arrays.active))
    _weigh(view.arrays, weight)
    return weight


@step_kernel
def _weigh(view: ViewArrays, weight: Floats) -> None:
    for pair in range(len(view.active)):
        weight[pair] = view.cost[pair] + KEEP_BONUS_KM if view.active[pair] else view.profit[pair]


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
    toggled = checked_positions("toggled", toggled, len(view.pairs))
    decision, conflicts, forbidden = repair_wishes(view.arrays, toggled)
    return Repaired(Decision(*decision), conflicts, forbidden)


class _Checked(Decision):
    """Ascending positions that this module made, and that no user gets hold of."""

    __slots__ = ()


def repair_wishes(view: ViewArrays, toggled: Ints) -> tuple[Decision, int, int]:
    """`repair_toggles` for an environment. It uses up `toggled`: valid, ascending positions."""
    wishes, taken = len(toggled), view.matched.copy()
    match, unmatch = np.empty(wishes + 1, np.int64), np.empty(wishes, np.int64)
    matches, active = _repair(view, toggled, match, unmatch, taken, np.empty(len(taken), np.int64))
    match, unmatches = match[:matches], active if view.unmatch else 0
    match.sort()
    return _Checked(match, unmatch[:unmatches]), wishes - active - matches, active - unmatches


@step_kernel
def _repair(
    view: ViewArrays, wishes: Ints, match: Ints, unmatch: Ints, taken: Bools, favourite: Ints
) -> tuple[int, int]:
    """Returns how many it put in `match` and in `unmatch`, and uses up the other arrays.

    It needs no sort: going down the profits matches each pair that is both its ends' favourite.
    """
    driver, rider, profit = view.driver, view.rider, view.profit
    left = matches = unmatches = 0
    for wish in wishes:
        wishes[left] = unmatch[unmatches] = wish
        left, unmatches = left + (not view.active[wish]), unmatches + view.active[wish]
    for index in range(unmatches * view.unmatch):
        taken[driver[unmatch[index]]] = taken[rider[unmatch[index]]] = False
    while left:
        count, left = left, 0
        for index in range(count):
            wishes[left] = pair = unsigned(wishes[index])
            a, b = unsigned(driver[pair]), unsigned(rider[pair])
            favourite[a] = favourite[b] = -1
            left += not (taken[a] | taken[b])
        for index in range(left):
            wish = wishes[index]
            for end in (driver[wish], rider[wish]):
                best = favourite[end]
                favourite[end] = wish if (best < 0) | (profit[wish] > profit[best]) else best
        for index in range(left):
            match[matches] = wish = wishes[index]
            a, b = unsigned(driver[wish]), unsigned(rider[wish])
            wins = (favourite[a] == wish) & (favourite[b] == wish) & (not taken[a])
            taken[a], taken[b], matches = taken[a] | wins, taken[b] | wins, matches + wins
    return matches, unmatches


def as_positions(view: View, decision: object) -> tuple[Ints, Ints]:
    """A policy's answer as two ascending arrays of positions. Feasibility is not checked."""
    if type(decision) is _Checked:
        return decision[:2]  # type: ignore[return-value]
    if not isinstance(decision, _SEQUENCES) or not (
        len(decision) == 2 or isinstance(decision, Decision)
    ):
        raise InfeasibleDecisionError(
            f"A decision is Decision(match, unmatch) or a tuple of the two, not {decision!r}."
        )
    count = len(view.pairs.key)
    match = checked_positions("match", decision[0], count)
    return match, checked_positions("unmatch", decision[1], count)
