"""The simulator's kernels: they apply a decision, move on a period, and show what is then open."""

from typing import NamedTuple

import numpy as np

from .arrays import Bools, Floats, Ints, unsigned
from .compiling import step_kernel
from .instance import Instance, PairArrays
from .rules import match_profit, unmatch_cost

NOT_ACTIVE, ALREADY_ACTIVE, TAKEN = 1, 2, 3  # the faults of a decision
KEY, DRIVER, RIDER, LAST_PERIOD = range(4)  # the rows of `Shown.whole`
SAVINGS, DELAY, PROFIT, COST = range(4)  # and of `Shown.real`
_INT, _BOOL = np.dtype(np.int64), np.dtype(np.bool_)


class Roster(NamedTuple):
    """When requests and pairs come and go."""

    released: Ints  # (periods + 2,) the first request of each period
    opened: Ints  # (periods + 2,) the first pair
    last_period: Ints  # (requests,) before it departs or cancels
    position: Ints  # (requests,) in the view, or -1 once the request has left
    requests: Ints  # (requests,) begins with the keys of the open ones
    pairs: Ints  # (pairs,) likewise
    latest: Ints  # the period, and how many requests and pairs are open in it

    @staticmethod
    def of(instance: Instance) -> "Roster":
        requests, pairs = instance.requests, instance.pairs
        boundaries = np.minimum(np.arange(instance.periods + 2), instance.periods)
        return Roster(
            requests.first_period.searchsorted(boundaries),
            pairs.first_period.searchsorted(boundaries),
            np.minimum(requests.last_period, instance.cancel_period - 1),
            np.zeros(len(requests), np.int64),
            np.zeros(len(requests), np.int64),
            np.zeros(len(pairs), np.int64),
            np.array([-1, 0, 0], np.int64),
        )


class Shown(NamedTuple):
    """A view's arrays. The pairs' fields are rows of two, which are quicker to make than eight."""

    table: Floats
    request_key: Ints
    matched: Bools
    whole: Ints
    real: Floats
    active: Bools

    @staticmethod
    def of(requests: int, columns: int, pairs: int) -> "Shown":
        arrays = (
            np.empty((requests, columns)),
            np.empty(requests, _INT),
            np.empty(requests, _BOOL),
            np.empty((4, pairs), _INT),
            np.empty((4, pairs)),
            np.empty(pairs, _BOOL),
        )
        return tuple.__new__(Shown, arrays)


@step_kernel
def apply(
    pairs: PairArrays, booking: Ints, period: int, key: Ints, match: Ints, unmatch: Ints
) -> tuple[int, int, float, float]:
    """Returns the fault, the position at fault, the reward and the summed delay."""
    driver, rider, savings, _, _, release, decay, growth, _, _ = pairs
    fault = position = unmatched = matched = 0
    reward = total_delay = 0.0
    for position in unmatch:
        pair = key[position]
        if booking[rider[pair]] != pair:
            fault = NOT_ACTIVE
            break
        booking[driver[pair]] = booking[rider[pair]] = -1
        reward -= unmatch_cost(savings[pair], period - release[pair], growth)
        unmatched += 1
    while not fault and matched < len(match):
        position = match[matched]
        pair = key[position]
        if booking[driver[pair]] >= 0 or booking[rider[pair]] >= 0:
            fault = ALREADY_ACTIVE if booking[rider[pair]] == pair else TAKEN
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
def dissolve(
    pairs: PairArrays, booking: Ints, period: int, key: Ints, broken: Ints, cost: Floats
) -> tuple[int, float]:
    """Break the active pairs with an end that cancels in `period`, and list them with their costs.

    Returns their number and the total.
    """
    count, total = 0, 0.0
    for position in range(len(key)):
        pair = key[position]
        if pairs.cancel_period[pair] == period and booking[pairs.rider[pair]] == pair:
            booking[pairs.driver[pair]] = booking[pairs.rider[pair]] = -1
            delay, broken[count] = period - pairs.mean_release[pair], position
            cost[count] = unmatch_cost(pairs.savings_km[pair], delay, pairs.cost_growth)
            count, total = count + 1, total + cost[count]
    return count, total


@step_kernel
def roll(pairs: PairArrays, roster: Roster, booking: Ints, period: int) -> tuple[int, int]:
    """Keep the requests that are still open or new, and the pairs among them. Returns how many."""
    released, opened, last, position, requests, keys, latest = roster
    before, pairs_before = latest[1], latest[2]
    if latest[0] == period:  # Ctrl-C ended this step after its roll.
        return before, pairs_before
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
    latest[0], latest[1], latest[2] = period, size, count
    return size, count


@step_kernel
def show(
    pairs: PairArrays,
    table: Floats,
    roster: Roster,
    booking: Ints,
    period: int,
    size: int,
    count: int,
    shown: Shown,
) -> None:
    """Fill in `shown` for so many open requests and pairs. `table` has the day's requests."""
    rows, request_key, matched, whole, real, active = shown
    for slot in range(size):
        request_key[slot] = key = unsigned(roster.requests[slot])
        matched[slot] = booking[key] >= 0
        for column in range(table.shape[1]):
            rows[slot, column] = table[key, column]
    for slot in range(count):
        key = unsigned(roster.pairs[slot])
        driver, rider = unsigned(pairs.driver[key]), unsigned(pairs.rider[key])
        savings, delay = pairs.savings_km[key], period - pairs.mean_release[key]
        whole[KEY, slot], whole[LAST_PERIOD, slot] = key, pairs.last_period[key]
        whole[DRIVER, slot], whole[RIDER, slot] = roster.position[driver], roster.position[rider]
        real[SAVINGS, slot], real[DELAY, slot] = savings, delay
        real[PROFIT, slot] = match_profit(savings, delay, pairs.profit_decay)
        real[COST, slot] = unmatch_cost(savings, delay, pairs.cost_growth)
        active[slot] = booking[rider] == roster.pairs[slot]
