"""A view as a flat dictionary of padded arrays."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..core import Bools, Floats, Floats32, Ints, RideMatchError, View, kernel
from ..core.instance import MAX_PERIODS
from ..core.timetable import ARRIVAL, DEPARTURE, DESTINATION, FIRST, IS_DRIVER, ORIGIN
from .padding import Capacity

Observation = dict[str, NDArray[Any]]

_LARGE = 1e9  # Finite bounds keep `sample` and the libraries' checkers quiet.

#: Each field's bounds, in the order of the rows that `request_fields` and `pair_fields` return.
REQUEST_FIELDS = {
    "request_mask": (0, 1),
    "request_is_driver": (0, 1),
    "request_matched": (0, 1),
    "request_origin_lat": (-90, 90),
    "request_origin_lon": (-180, 180),
    "request_destination_lat": (-90, 90),
    "request_destination_lon": (-180, 180),
    "request_hours_waited": (0, _LARGE),
    "request_hours_to_departure": (0, _LARGE),
    "request_hours_to_arrival": (-_LARGE, _LARGE),
}
PAIR_FIELDS = {
    "pair_mask": (0, 1),
    "pair_active": (0, 1),
    "pair_savings": (0, _LARGE),
    "pair_profit": (-_LARGE, _LARGE),
    "pair_cost": (0, _LARGE),
    "pair_periods_left": (0, MAX_PERIODS),
}
_KEYS = ("period", *REQUEST_FIELDS, *PAIR_FIELDS, "pair_driver", "pair_rider")


def observation_space(capacity: Capacity) -> spaces.Dict:
    boxes: dict[str, spaces.Space[Any]] = {"period": spaces.Box(0, MAX_PERIODS, (1,), np.float32)}
    for table, slots in ((REQUEST_FIELDS, capacity.requests), (PAIR_FIELDS, capacity.pairs)):
        for name, (low, high) in table.items():
            boxes[name] = spaces.Box(low, high, (slots,), np.float32)
    for name in ("pair_driver", "pair_rider"):
        boxes[name] = spaces.Box(0, max(capacity.requests - 1, 1), (capacity.pairs,), np.int32)
    return spaces.Dict(boxes)


def observe(view: View, capacity: Capacity) -> Observation:
    """Fresh arrays. Slot k holds the view's k-th request or pair, and the rest is zero."""
    requests, pairs = view.requests, view.pairs
    if len(requests.key) > capacity.requests or len(pairs.key) > capacity.pairs:
        raise RideMatchError("The period does not fit; raise max_requests or max_pairs.")
    request_rows = np.zeros((len(REQUEST_FIELDS), capacity.requests), np.float32)
    pair_rows = np.zeros((len(PAIR_FIELDS), capacity.pairs), np.float32)
    ends, period = np.zeros((2, capacity.pairs), np.int32), np.empty(1, np.float32)
    _fill_all(
        request_rows, pair_rows, ends, period, view.period, view.rules.period_minutes,
        requests.table, requests.matched, pairs.driver, pairs.rider, pairs.active,
        pairs.savings_km, pairs.profit, pairs.cost, pairs.last_period,
    )  # fmt: skip
    return dict(zip(_KEYS, (period, *request_rows, *pair_rows, ends[0], ends[1]), strict=True))


def request_fields(view: View, slots: int) -> Floats32:
    """An array of shape (len(REQUEST_FIELDS), slots)."""
    requests = view.requests
    out = np.zeros((len(REQUEST_FIELDS), max(slots, len(requests))), np.float32)
    _fill_requests(out, requests.table, requests.matched, view.period, view.rules.period_minutes)
    return out


def pair_fields(view: View, slots: int) -> Floats32:
    """An array of shape (len(PAIR_FIELDS), slots)."""
    pairs = view.pairs
    out = np.zeros((len(PAIR_FIELDS), max(slots, len(pairs))), np.float32)
    _fill_pairs(
        out, pairs.active, pairs.savings_km, pairs.profit, pairs.cost, pairs.last_period,
        view.period,
    )  # fmt: skip
    return out


@kernel
def _fill_all(
    request_rows: Floats32,
    pair_rows: Floats32,
    ends: NDArray[np.int32],
    clock: Floats32,
    period: int,
    period_minutes: float,
    table: Floats,
    matched: Bools,
    driver: Ints,
    rider: Ints,
    active: Bools,
    savings: Floats,
    profit: Floats,
    cost: Floats,
    last_period: Ints,
) -> None:
    clock[0] = period
    _fill_requests(request_rows, table, matched, period, period_minutes)
    _fill_pairs(pair_rows, active, savings, profit, cost, last_period, period)
    for slot in range(len(driver)):
        ends[0, slot], ends[1, slot] = driver[slot], rider[slot]


@kernel
def _fill_requests(
    out: Floats32, table: Floats, matched: Bools, period: int, period_minutes: float
) -> None:
    now = period * period_minutes
    for slot in range(len(table)):
        out[0, slot], out[1, slot], out[2, slot] = 1, table[slot, IS_DRIVER], matched[slot]
        out[3, slot], out[4, slot] = table[slot, ORIGIN], table[slot, ORIGIN + 1]
        out[5, slot], out[6, slot] = table[slot, DESTINATION], table[slot, DESTINATION + 1]
        out[7, slot] = (period - table[slot, FIRST]) * period_minutes / 60
        out[8, slot] = min(max(table[slot, DEPARTURE] - now, 0.0) / 60, _LARGE)
        out[9, slot] = min(max((table[slot, ARRIVAL] - now) / 60, -_LARGE), _LARGE)


@kernel
def _fill_pairs(
    out: Floats32,
    active: Bools,
    savings: Floats,
    profit: Floats,
    cost: Floats,
    last_period: Ints,
    period: int,
) -> None:
    for slot in range(len(active)):
        out[0, slot], out[1, slot], out[2, slot] = 1, active[slot], savings[slot]
        out[3, slot], out[4, slot] = max(profit[slot], -_LARGE), min(cost[slot], _LARGE)
        out[5, slot] = last_period[slot] - period
