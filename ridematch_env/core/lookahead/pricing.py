"""A decision from a price and a gate for each pair: prices choose partners, and gates the time."""

import numpy as np

from ..arrays import Bools, Floats, Ints, kernel
from ..decisions import myopic_weights
from ..errors import RideMatchError
from ..matching import max_weight_matching
from ..timetable import LAST
from ..view import Decision, View, ViewArrays


def priced_weights(view: View, price_km: Floats) -> Floats:
    """MYO's weights less `price_km`. Two requests that both depart now have nothing to give up."""
    return _priced_weights(view.arrays, myopic_weights(view), price_km)


def priced_decision(view: View, price_km: Floats, allowed: Bools) -> Decision:
    """Plan the best matching on MYO's weights less `price_km`, and match its `allowed` pairs.

    A planned pair in its last period is always matched. Any other that is not allowed waits, and
    keeps its two requests from worse partners meanwhile. An active pair outside the plan stays
    until a new match needs one of its ends, or its last period comes. No prices and all pairs
    allowed is MYO.
    """
    pairs = view.pairs
    if np.shape(price_km) != (len(pairs),) or np.shape(allowed) != (len(pairs),):
        raise RideMatchError(f"Give a price and a gate for each of the {len(pairs)} open pairs.")
    weight = priced_weights(view, np.array(price_km, np.float64))
    plan = max_weight_matching(pairs.driver, pairs.rider, weight)
    return Decision.reaching(view, _carry_out(view.arrays, plan, np.array(allowed, np.bool_)))


@kernel
def _priced_weights(view: ViewArrays, worth: Floats, price: Floats) -> Floats:
    weight = worth.copy()
    for pair in range(len(weight)):
        driver, rider = view.driver[pair], view.rider[pair]
        if not view.unmatch and (view.matched[driver] or view.matched[rider]):
            weight[pair] = 0.0
        elif max(view.table[driver, LAST], view.table[rider, LAST]) > view.period:
            weight[pair] -= price[pair]
    return weight


@kernel
def _carry_out(view: ViewArrays, plan: Ints, allowed: Bools) -> Bools:
    target, needed = np.zeros(len(allowed), np.bool_), np.zeros(len(view.table), np.bool_)
    for pair in plan:
        if allowed[pair] or view.active[pair] or view.last_period[pair] == view.period:
            target[pair] = needed[view.driver[pair]] = needed[view.rider[pair]] = True
    for pair in view.active.nonzero()[0]:
        displaced = needed[view.driver[pair]] or needed[view.rider[pair]]
        if not view.unmatch or not (displaced or view.last_period[pair] == view.period):
            target[pair] = True
    return target
