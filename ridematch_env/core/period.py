"""The rules of one period, as work on the arrays of its view.

`Simulator.step` puts them in order: `apply` a decision, `dissolve` what cancellations break, and
`carry_over` into the next period. None of them knows where requests come from, or what comes later.
They share a `booking`, which holds for each open request the key of its active pair, or -1.
With several seats a pair is a ride, and whatever happens to its first rider happens to the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .attributes import append_attributes, select_attributes
from .pairs import Pairs
from .rules import match_profit, unmatch_cost
from .runtime.arrays import Bools, Floats, Ints, freeze
from .runtime.errors import InfeasibleDecisionError
from .runtime.kernels import kernel, subroutine
from .timetable import LAST, Timetable
from .view import OpenPairs, OpenRequests, View, ViewArrays

_NOT_ACTIVE, _ALREADY_ACTIVE, _TAKEN = 1, 2, 3
_FAULTS = {
    _NOT_ACTIVE: "unmatch lists it twice, or it is not active",
    _ALREADY_ACTIVE: "it is already active, or match lists it twice",
    _TAKEN: "its driver or a rider is in another pair; unmatch that one in the same decision",
}
# The fields of open pairs are rows of two tables, which are quicker to make than nine arrays.
_KEY, _DRIVER, _RIDER, _LAST_PERIOD = range(4)
_SAVINGS, _VALUE, _DELAY, _PROFIT, _COST = range(5)
_NO_MORE_RIDERS = np.zeros((0, 0), np.int64)
freeze(_NO_MORE_RIDERS)


class ArrivingPairs(NamedTuple):
    """Pairs in their first period. One with a member that has left by then is ignored."""

    first_key: int  # The others follow it.
    driver: Ints  # (pairs,) the keys of requests
    rider: Ints  # (pairs,)
    last_period: Ints  # (pairs,)
    savings_km: Floats  # (pairs,)
    value: Floats  # (pairs,)
    mean_release: Floats  # (pairs,)
    more_riders: Ints = _NO_MORE_RIDERS  # (pairs, seats - 1) padded with -1

    @staticmethod
    def of(pairs: Pairs, first_key: int, request_key: Ints) -> ArrivingPairs:
        """From `find_rides` among requests that have the keys `request_key`."""
        more = _more_riders(pairs)
        more = np.where(more >= 0, request_key[more], -1)
        freeze(more)
        return ArrivingPairs(
            first_key,
            request_key[pairs.driver],
            request_key[pairs.rider],
            pairs.last_period,
            pairs.savings_km,
            pairs.value,
            pairs.mean_release,
            more,
        )


class Arrivals(NamedTuple):
    """What is new in a period. Its keys are above all earlier ones."""

    requests: Timetable
    first_key: int  # The others follow it.
    pairs: ArrivingPairs


def _more_riders(pairs: Pairs | OpenPairs) -> Ints:
    return _NO_MORE_RIDERS if pairs.more_riders is None else pairs.more_riders


def apply(view: View, match: Ints, unmatch: Ints, booking: Ints) -> tuple[float, float]:
    """Book the unmatches and then the matches. Returns the reward, and the matches' total delay."""
    if len(unmatch) and not view.rules.unmatch:
        raise InfeasibleDecisionError(
            "Unmatching is forbidden here; leave the unmatch set empty, or allow it."
        )
    if len(match) == len(unmatch) == 0:
        return 0.0, 0.0
    pairs, arrays = view.pairs, view.arrays
    members = arrays.driver, arrays.rider, _more_riders(pairs)
    terms = arrays.profit, arrays.cost, pairs.delay
    fault, pair, reward, delay = _apply(arrays.pair_key, *members, *terms, match, unmatch, booking)
    if fault:
        driver, *riders = view.requests.ids[pairs.requests_of(np.array([pair]))]
        rider = " and rider ".join(map(str, riders))
        raise InfeasibleDecisionError(
            f"Period {view.period} cannot apply pair {pair} (driver {driver}, rider {rider}): "
            f"{_FAULTS[fault]}."
        )
    return reward, delay


@kernel
def _apply(
    keys: Ints,
    drivers: Ints,
    riders: Ints,
    more: Ints,
    profit: Floats,
    cost: Floats,
    delay: Floats,
    match: Ints,
    unmatch: Ints,
    booking: Ints,
) -> tuple[int, int, float, float]:
    """Returns the first fault or 0, the pair at fault, the reward and the total delay."""
    reward = total_delay = 0.0
    for pair in unmatch:
        driver, rider = drivers[pair], riders[pair]
        if booking[rider] != keys[pair]:
            return _NOT_ACTIVE, pair, 0.0, 0.0
        booking[driver] = booking[rider] = -1
        for seat in range(more.shape[1]):
            if more[pair, seat] >= 0:
                booking[more[pair, seat]] = -1
        reward -= cost[pair]
    for pair in match:
        driver, rider, key = drivers[pair], riders[pair], keys[pair]
        if booking[driver] >= 0 or booking[rider] >= 0:
            return _ALREADY_ACTIVE if booking[rider] == key else _TAKEN, pair, 0.0, 0.0
        booking[driver] = booking[rider] = key
        for seat in range(more.shape[1]):
            if more[pair, seat] >= 0:
                if booking[more[pair, seat]] >= 0:
                    return _TAKEN, pair, 0.0, 0.0
                booking[more[pair, seat]] = key
        reward += profit[pair]
        total_delay += delay[pair]
    return 0, 0, reward, total_delay


def dissolve(view: View, cancelled: Bools, booking: Ints) -> tuple[Ints, Floats]:
    """Break the active pairs that have yet to depart, and have a member that is `cancelled`.

    Returns their positions, and what each costs as the next period begins.
    """
    pairs = view.pairs
    holds = (booking[pairs.driver] == pairs.key) & (pairs.last_period > view.period)
    broken = (holds & pairs.with_any(cancelled)).nonzero()[0]
    booking[pairs.requests_of(broken)] = -1
    return broken, view.rules.cost(pairs.value[broken], pairs.delay[broken] + 1)


def carry_over(view: View, cancelled: Bools, booking: Ints, new: Arrivals) -> View:
    """The next period: the requests that stay and the `new` ones, and the pairs among them."""
    old, added = view.requests, new.requests
    further_seats = view.rules.seats - 1
    if further_seats and len(new.pairs.driver):  # The kernel trusts this.
        assert new.pairs.more_riders.shape == (len(new.pairs.driver), further_seats)
    stayed, table, key, matched, ints, floats, active, more = _carry(
        view.arrays,
        _more_riders(view.pairs),
        further_seats,
        view.pairs.savings_km,
        view.pairs.delay,
        cancelled,
        booking,
        added.table,
        new.first_key,
        new.pairs,
    )
    ids = np.concatenate((old.ids.take(stayed), added.ids))
    attributes = append_attributes(select_attributes(old.attributes, stayed), added.attributes)
    freeze(ids, table, key, matched, ints, floats, active, more)
    pairs = OpenPairs(
        ints[_KEY],
        ints[_DRIVER],
        ints[_RIDER],
        ints[_LAST_PERIOD],
        floats[_SAVINGS],
        floats[_DELAY],
        floats[_PROFIT],
        floats[_COST],
        active,
        floats[_VALUE],
        more if further_seats else None,
    )
    requests = OpenRequests(ids, table, key, matched, attributes=attributes)
    return view.showing(view.period + 1, requests, pairs)


@kernel
def _carry(
    old: ViewArrays,
    old_more: Ints,
    further_seats: int,
    old_savings: Floats,
    old_delay: Floats,
    cancelled: Bools,
    booking: Ints,
    new_table: Floats,
    first_key: int,
    new: ArrivingPairs,
) -> tuple[Ints, Floats, Ints, Bools, Ints, Floats, Bools, Ints]:
    """The old positions of the requests that stay, and the arrays of the next period."""
    stayed = _staying(old, old_more, cancelled, booking)
    size, old_table = len(stayed) + len(new_table), old.table
    table, matched = np.empty((size, new_table.shape[1])), np.empty(size, np.bool_)
    key, booked = np.empty(size, np.int64), np.empty(size, np.int64)
    for slot, row in enumerate(stayed):
        key[slot], booked[slot] = old.request_key[row], booking[row]
        for column in range(table.shape[1]):
            table[slot, column] = old_table[row, column]
    for row in range(len(new_table)):
        key[len(stayed) + row], booked[len(stayed) + row] = first_key + row, -1
        for column in range(table.shape[1]):
            table[len(stayed) + row, column] = new_table[row, column]
    for slot in range(size):
        matched[slot] = booked[slot] >= 0

    listed, count = _open_pairs(old, old_more, further_seats, new, key)
    ints, floats = np.empty((4, count), np.int64), np.empty((5, count))
    active, more = np.empty(count, np.bool_), np.empty((count, further_seats), np.int64)
    for slot in range(count):
        pair, driver, rider = listed[slot, 0], listed[slot, 1], listed[slot, 2]
        if pair < len(old_delay):
            pair_key, last = old.pair_key[pair], old.last_period[pair]
            savings, value, delay = old_savings[pair], old.savings_km[pair], old_delay[pair] + 1
        else:
            pair -= len(old_delay)
            pair_key, last = new.first_key + pair, new.last_period[pair]
            savings, value = new.savings_km[pair], new.value[pair]
            delay = old.period + 1 - new.mean_release[pair]
        ints[_KEY, slot], ints[_LAST_PERIOD, slot] = pair_key, last
        ints[_DRIVER, slot], ints[_RIDER, slot] = driver, rider
        floats[_SAVINGS, slot], floats[_VALUE, slot], floats[_DELAY, slot] = savings, value, delay
        floats[_PROFIT, slot] = match_profit(value, delay, old.profit_decay)
        floats[_COST, slot] = unmatch_cost(value, delay, old.cost_growth)
        active[slot] = booked[driver] == pair_key
        for seat in range(further_seats):
            more[slot, seat] = listed[slot, 3 + seat]
    return stayed, table, key, matched, ints, floats, active, more


@subroutine
def _staying(view: ViewArrays, more: Ints, cancelled: Bools, booking: Ints) -> Ints:
    """The positions of the requests that neither cancel nor depart, alone or in a pair."""
    stays, rows = np.empty(len(booking), np.bool_), np.empty(len(booking), np.int64)
    for row in range(len(stays)):
        stays[row] = (view.table[row, LAST] > view.period) & (not cancelled[row])
    for pair in range(len(view.pair_key)):
        driver, rider = view.driver[pair], view.rider[pair]
        if (booking[driver] == view.pair_key[pair]) & (view.last_period[pair] == view.period):
            stays[driver] = stays[rider] = False
            for seat in range(more.shape[1]):
                if more[pair, seat] >= 0:
                    stays[more[pair, seat]] = False
    count = 0
    for row in range(len(stays)):
        if stays[row]:
            rows[count] = row
            count += 1
    return rows[:count]


@subroutine
def _open_pairs(
    old: ViewArrays, old_more: Ints, further_seats: int, new: ArrivingPairs, keys: Ints
) -> tuple[Ints, int]:
    """List the old and then the new pairs whose members are all among the ascending `keys`.

    Returns the list and its length. A row has a pair's number and the positions of its members.
    """
    listed, count = np.empty((len(old.driver) + len(new.driver), 3 + further_seats), np.int64), 0
    if len(keys) == 0:
        return listed, count
    # By key, less `before`. The first and the last entry stand for all keys beyond them.
    before, beyond = keys[0] - 1, keys[-1] - keys[0] + 2
    position = np.empty(beyond + 1, np.int64)
    position[:] = -1
    for row, key in enumerate(keys):
        position[key - before] = row
    for pair in range(len(listed)):
        if pair < len(old.driver):
            driver, rider = old.request_key[old.driver[pair]], old.request_key[old.rider[pair]]
        else:
            driver, rider = new.driver[pair - len(old.driver)], new.rider[pair - len(old.driver)]
        driver = position[min(max(driver - before, 0), beyond)]
        rider = position[min(max(rider - before, 0), beyond)]
        listed[count, 0], listed[count, 1], listed[count, 2] = pair, driver, rider
        present = min(driver, rider) >= 0
        for seat in range(further_seats):
            if pair < len(old.driver):
                other = old.request_key[old_more[pair, seat]] if old_more[pair, seat] >= 0 else -1
            else:
                other = new.more_riders[pair - len(old.driver), seat]
            listed[count, 3 + seat] = position[min(max(other - before, 0), beyond)]
            present &= (other < 0) | (listed[count, 3 + seat] >= 0)
        if present:
            count += 1
    return listed, count
