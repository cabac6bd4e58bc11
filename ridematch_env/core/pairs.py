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
    def of(requests: Timetable, rows: Ints, labels: Ints | None = None) -> Side:
        order = np.argsort(requests.table[rows, DEPARTURE], kind="stable")
        return Side((rows if labels is None else labels)[order], requests.table[rows[order]])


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
    if type(travel) is GreatCircleTravel:  # A subclass may override legs.
        driver, rider, savings = _check_great_circle(
            drivers.table,
            riders.table,
            ranges,
            float(travel.intercept_km),
            travel.detour * EARTH_RADIUS_KM,
            60.0 / travel.speed_kmh,
        )
    else:
        found = [
            _check_any_travel(drivers.table, riders.table, *candidates, travel)
            for candidates in _batches(ranges, len(drivers.table))
        ]
        driver, rider, savings = (np.concatenate(part) for part in zip(*found, strict=True))
    return drivers.label[driver], riders.label[rider], savings


@kernel
def _overlaps(drivers: Floats, riders: Floats) -> Ints:
    """For each driver and then each rider, the range of the other side that departs after it."""
    ranges = np.empty((len(drivers) + len(riders), 2), np.int64)
    departures = riders[:, DEPARTURE].copy()
    ranges[: len(drivers), 0] = np.searchsorted(departures, drivers[:, DEPARTURE], "right")
    ranges[: len(drivers), 1] = np.searchsorted(
        departures, drivers[:, ARRIVAL] + _ROUNDING, "right"
    )
    departures = drivers[:, DEPARTURE].copy()
    ranges[len(drivers) :, 0] = np.searchsorted(departures, riders[:, DEPARTURE], "left")
    ranges[len(drivers) :, 1] = np.searchsorted(
        departures, riders[:, ARRIVAL] - riders[:, TRIP_MINUTES] + _ROUNDING, "right"
    )
    return ranges


@kernel
def _chord_squared(a: Floats, i: int, b: Floats, j: int, column: int) -> float:
    return (
        (a[i, column] - b[j, column]) ** 2
        + (a[i, column + 1] - b[j, column + 1]) ** 2
        + (a[i, column + 2] - b[j, column + 2]) ** 2
    )


@kernel
def _check_great_circle(
    drivers: Floats,
    riders: Floats,
    ranges: Ints,
    intercept_km: float,
    km_per_radian: float,
    minutes_per_km: float,
) -> tuple[Ints, Ints, Floats]:
    found = np.empty((1024, 3))
    count = 0
    for row in range(len(ranges)):
        if count + ranges[row, 1] - ranges[row, 0] > len(found):
            larger = np.empty((2 * (count + ranges[row, 1] - ranges[row, 0]), 3))
            larger[:count] = found[:count]
            found = larger
        for other in range(ranges[row, 0], ranges[row, 1]):
            i, j = (row, other) if row < len(drivers) else (other, row - len(drivers))
            # A chord is shorter than its arc, so these two tests reject no saving pair.
            reach = (drivers[i, TRIP_KM] - 2 * intercept_km) / km_per_radian
            chord_out = _chord_squared(drivers, i, riders, j, ORIGIN_XYZ)
            if chord_out > reach * reach:
                continue
            chord_out = math.sqrt(chord_out)
            chord_back = math.sqrt(_chord_squared(drivers, i, riders, j, DESTINATION_XYZ))
            if chord_out + chord_back > reach:
                continue
            if max(drivers[i, FIRST], riders[j, FIRST]) > min(drivers[i, LAST], riders[j, LAST]):
                continue
            out_km = intercept_km + km_per_radian * 2 * math.asin(min(chord_out / 2, 1.0))
            back_km = intercept_km + km_per_radian * 2 * math.asin(min(chord_back / 2, 1.0))
            savings = drivers[i, TRIP_KM] - out_km - back_km
            pickup = max(drivers[i, DEPARTURE] + out_km * minutes_per_km, riders[j, DEPARTURE])
            dropoff = pickup + riders[j, TRIP_MINUTES] - _ROUNDING
            if (
                savings > _ROUNDING
                and dropoff <= riders[j, ARRIVAL]
                and dropoff + back_km * minutes_per_km <= drivers[i, ARRIVAL]
            ):
                found[count, 0], found[count, 1], found[count, 2] = i, j, savings
                count += 1
    found = found[:count]
    return found[:, 0].astype(np.int64), found[:, 1].astype(np.int64), found[:, 2].copy()


def _batches(ranges: Ints, driver_count: int) -> Iterator[tuple[Ints, Ints]]:
    """The ranges as driver and rider positions, in at least one batch of bounded size."""
    sizes = np.maximum(ranges[:, 1] - ranges[:, 0], 0)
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
