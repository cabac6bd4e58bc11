"""Which drivers and riders are compatible, and what they save (section 3.2).

A driver can serve a rider only if the driver's window, from departure to arrival, overlaps the
times at which the rider can be picked up. With both sides sorted by departure, the overlaps are
contiguous ranges, so the work grows with their number and not with drivers × riders.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, kernel
from .limits import PAIRS
from .timetable import (
    ARRIVAL,
    DEPARTURE,
    DESTINATION,
    DESTINATION_XYZ,
    FIRST,
    LAST,
    ORIGIN,
    ORIGIN_XYZ,
    TRIP_KM,
    TRIP_MINUTES,
    Timetable,
)
from .travel import EARTH_RADIUS_KM, GreatCircleTravel, Travel, measure

# Rounding must not decide a trip that arrives exactly on time, or one that saves exactly nothing.
_ROUNDING = 1e-9
_LEGS_PER_CALL = 200_000
_SAMPLED_OVERLAPS = 2_000_000
_Line = tuple[float, float, float]  # the intercept in km, km per radian, and minutes per km


@dataclass(frozen=True, eq=False)
class Pairs:
    """Compatible pairs. Each is open from its first period to its last."""

    driver: Ints  # (pairs,) positions among the requests
    rider: Ints  # (pairs,)
    savings_km: Floats  # (pairs,) s in the paper
    first_period: Ints  # (pairs,)
    last_period: Ints  # (pairs,)
    mean_release: Floats  # (pairs,) in periods: Δ at period t is t − mean_release

    def __len__(self) -> int:
        return len(self.driver)


@dataclass(frozen=True, eq=False)
class Side:
    """Some drivers or some riders, sorted by departure for the sweep."""

    label: Ints  # (n,) the number that each gets in the pairs
    table: Floats  # (n, WIDTH) rows of a timetable

    @staticmethod
    def of(requests: Timetable, rows: Ints) -> Side:
        rows = rows[requests.earliest_departure[rows].argsort(kind="stable")]
        return Side(rows, requests.table.take(rows, axis=0))

    def released_after(self, period: int) -> Side:
        rows = (self.table[:, FIRST] > period).nonzero()[0]
        return Side(self.label[rows], self.table.take(rows, axis=0))


def find_pairs(requests: Timetable, travel: Travel) -> Pairs:
    """All compatible pairs, ordered by their later request and then their earlier one."""
    is_driver = requests.is_driver
    driver, rider, savings = sweep(
        Side.of(requests, np.flatnonzero(is_driver)),
        Side.of(requests, np.flatnonzero(~is_driver)),
        travel,
    )
    order = np.argsort(np.maximum(driver, rider) * len(requests) + np.minimum(driver, rider))
    driver, rider = driver[order], rider[order]
    first, last = requests.first_period, requests.last_period
    return Pairs(
        driver,
        rider,
        savings[order],
        np.maximum(first[driver], first[rider]),
        np.minimum(last[driver], last[rider]),
        (first[driver] + first[rider]) / 2,
    )


def sweep(drivers: Side, riders: Side, travel: Travel) -> tuple[Ints, Ints, Floats]:
    """The driver's label, the rider's label and the savings of each compatible pair."""
    ranges = _overlaps(drivers.table, riders.table)
    most = PAIRS.value
    if len(drivers.table) * len(riders.table) > most:
        overlaps = int(_sizes(ranges).sum())
        if overlaps > most and (step := overlaps // _SAMPLED_OVERLAPS) > 4:
            sample = np.zeros_like(ranges)
            sample[::step] = ranges[::step]
            estimate = step * len(_compatible(drivers.table, riders.table, sample, travel)[0])
            if estimate > 1.25 * most:  # Closer cases wait for the true count.
                check_pairs(estimate, "about {}")
    driver, rider, savings = _compatible(drivers.table, riders.table, ranges, travel)
    if len(driver) > most:
        check_pairs(len(driver))
    return drivers.label.take(driver), riders.label.take(rider), savings


def check_pairs(count: int, shown: str = "{}") -> None:
    """Raise if a day, or all that a policy foresees of it, has too many pairs to hold."""
    PAIRS.check(
        count,
        f"The day or its forecast has {shown} compatible pairs",
        "Pairs grow with the square of the requests: keep a share of them (ridematch import "
        "--sample), use fewer scenarios",
    )


def _compatible(
    drivers: Floats, riders: Floats, ranges: Ints, travel: Travel
) -> tuple[Ints, Ints, Floats]:
    if type(travel) is GreatCircleTravel:  # A subclass may override legs.
        line = float(travel.intercept_km), travel.detour * EARTH_RADIUS_KM, 60.0 / travel.speed_kmh
        return _check_great_circle(drivers, riders, ranges, line)
    batches: Iterator[tuple[Ints, Ints]]
    if bound := getattr(travel, "lower_bound", None):
        intercept_km, detour, minutes_per_km = map(float, bound)
        line = intercept_km, detour * EARTH_RADIUS_KM, minutes_per_km
        i, j, _ = _check_great_circle(drivers, riders, ranges, line)
        cuts = range(_LEGS_PER_CALL, len(i), _LEGS_PER_CALL)
        batches = zip(np.split(i, cuts), np.split(j, cuts), strict=True)
    else:
        batches = _batches(ranges, len(drivers))
    found = [_check_any_travel(drivers, riders, *candidates, travel) for candidates in batches]
    driver, rider, savings = map(np.concatenate, zip(*found, strict=True))
    return driver, rider, savings


def _sizes(ranges: Ints) -> Ints:
    return np.maximum(ranges[:, 1] - ranges[:, 0], 0)


@kernel
def _overlaps(drivers: Floats, riders: Floats) -> Ints:
    """For each driver and then each rider, the range of the other side that departs after it."""
    ranges = np.empty((len(drivers) + len(riders), 2), np.int64)
    departures = riders[:, DEPARTURE].copy()
    low = high = 0
    for i in range(len(drivers)):
        low = _seek(departures, low, drivers[i, DEPARTURE])
        high = _seek(departures, high, drivers[i, ARRIVAL] + _ROUNDING)
        ranges[i, 0], ranges[i, 1] = low, high
    departures = drivers[:, DEPARTURE].copy()
    low = high = 0
    for j in range(len(riders)):
        while low < len(departures) and departures[low] < riders[j, DEPARTURE]:
            low += 1
        high = _seek(departures, high, riders[j, ARRIVAL] - riders[j, TRIP_MINUTES] + _ROUNDING)
        ranges[len(drivers) + j, 0], ranges[len(drivers) + j, 1] = low, high
    return ranges


@kernel
def _seek(ascending: Floats, near: int, limit: float) -> int:
    """How many values are at most `limit`, found by walking from an earlier answer."""
    while near < len(ascending) and ascending[near] <= limit:
        near += 1
    while near > 0 and ascending[near - 1] > limit:
        near -= 1
    return near


@kernel
def _check_great_circle(
    drivers: Floats, riders: Floats, ranges: Ints, line: _Line
) -> tuple[Ints, Ints, Floats]:
    intercept_km, km_per_radian, _ = line
    reach = (drivers[:, TRIP_KM] - 2 * intercept_km) / km_per_radian
    near, savings, found, row = np.empty((4096, 2), np.int64), np.empty(4096), 0, 0
    while row < len(ranges):  # Each batch is checked at once, so memory follows the true pairs.
        while 2 * found + ranges[row, 1] - ranges[row, 0] >= len(near):
            near, savings = np.concatenate((near, near)), np.concatenate((savings, savings))
        row, count = _collect_near(drivers, riders, ranges, reach, near, row, found)
        found = _keep_compatible(drivers, riders, line, near[:count], savings, found)
    return near[:found, 0].copy(), near[:found, 1].copy(), savings[:found].copy()


@kernel
def _keep_compatible(
    drivers: Floats, riders: Floats, line: _Line, near: Ints, savings: Floats, found: int
) -> int:
    """Check `near` from position `found` on, closing up the compatible pairs. Returns their end."""
    intercept_km, km_per_radian, minutes_per_km = line
    for candidate in range(found, len(near)):
        i, j = near[candidate, 0], near[candidate, 1]
        if max(drivers[i, FIRST], riders[j, FIRST]) > min(drivers[i, LAST], riders[j, LAST]):
            continue
        out = back = 0.0
        for axis in range(3):
            out += (drivers[i, ORIGIN_XYZ + axis] - riders[j, ORIGIN_XYZ + axis]) ** 2
            back += (drivers[i, DESTINATION_XYZ + axis] - riders[j, DESTINATION_XYZ + axis]) ** 2
        out_km = intercept_km + km_per_radian * 2 * math.asin(min(math.sqrt(out) / 2, 1.0))
        back_km = intercept_km + km_per_radian * 2 * math.asin(min(math.sqrt(back) / 2, 1.0))
        pickup = max(drivers[i, DEPARTURE] + out_km * minutes_per_km, riders[j, DEPARTURE])
        dropoff = pickup + riders[j, TRIP_MINUTES] - _ROUNDING
        near[found, 0], near[found, 1] = i, j
        savings[found] = drivers[i, TRIP_KM] - out_km - back_km
        found += (
            (savings[found] > _ROUNDING)
            & (dropoff <= riders[j, ARRIVAL])
            & (dropoff + back_km * minutes_per_km <= drivers[i, ARRIVAL])
        )
    return found


@kernel
def _collect_near(
    drivers: Floats, riders: Floats, ranges: Ints, reach: Floats, near: Ints, row: int, count: int
) -> tuple[int, int]:
    """Add to `near`, until it is full, the pairs whose two detours could be within `reach`.

    A chord is shorter than its arc, so this cheap test rejects no pair that saves distance.
    """
    while row < len(ranges) and count + ranges[row, 1] - ranges[row, 0] < len(near):
        for other in range(ranges[row, 0], ranges[row, 1]):
            by_driver = row < len(drivers)
            i = np.uint64(row if by_driver else other)
            j = np.uint64(other if by_driver else row - len(drivers))
            out = back = 0.0
            for axis in range(3):
                out += (drivers[i, ORIGIN_XYZ + axis] - riders[j, ORIGIN_XYZ + axis]) ** 2
                back += (
                    drivers[i, DESTINATION_XYZ + axis] - riders[j, DESTINATION_XYZ + axis]
                ) ** 2
            near[count, 0], near[count, 1] = i, j
            spare = reach[i] ** 2 - out - back  # √out + √back ≤ reach, without the roots
            count += (spare >= 0) & (4 * out * back <= spare * spare)
        row += 1
    return row, count


def _batches(ranges: Ints, driver_count: int) -> Iterator[tuple[Ints, Ints]]:
    """The ranges as driver and rider positions, in at least one batch of bounded size."""
    sizes = _sizes(ranges)
    ends = np.cumsum(sizes)
    total = int(sizes.sum())
    for start in range(0, max(total, 1), _LEGS_PER_CALL):
        flat = np.arange(start, min(start + _LEGS_PER_CALL, total))
        row = np.searchsorted(ends, flat, "right")
        other = ranges[row, 1] - (ends[row] - flat)
        by_driver = row < driver_count
        yield np.where(by_driver, row, other), np.where(by_driver, other, row - driver_count)


def _check_any_travel(
    drivers: Floats, riders: Floats, i: Ints, j: Ints, travel: Travel
) -> tuple[Ints, Ints, Floats]:
    together = np.maximum(drivers[i, FIRST], riders[j, FIRST]) <= np.minimum(
        drivers[i, LAST], riders[j, LAST]
    )
    together &= np.isfinite(drivers[i, TRIP_KM] + riders[j, TRIP_KM])
    i, j = i[together], j[together]
    driver, rider = drivers[i], riders[j]
    origin, destination = slice(ORIGIN, ORIGIN + 2), slice(DESTINATION, DESTINATION + 2)
    out_km, out_minutes = measure(travel, driver[:, origin], rider[:, origin])
    back_km, back_minutes = measure(travel, rider[:, destination], driver[:, destination])
    savings = driver[:, TRIP_KM] - out_km - back_km
    pickup = np.maximum(driver[:, DEPARTURE] + out_minutes, rider[:, DEPARTURE])
    dropoff = pickup + rider[:, TRIP_MINUTES] - _ROUNDING
    keep = (
        (savings > _ROUNDING)
        & (dropoff <= rider[:, ARRIVAL])
        & (dropoff + back_minutes <= driver[:, ARRIVAL])
    )
    return i[keep], j[keep], savings[keep]
