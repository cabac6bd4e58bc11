"""Stop at a file whose columns contradict each other, because one of them is being misread."""

from itertools import permutations

import numpy as np

from ...core import Bools, Floats, RideMatchError, great_circle_km
from .columns.words import names_an_axis
from .options import ImportOptions
from .projection import CRS_ADVICE, KM_PER
from .reader import Records
from .recorded_lengths import Measure, recorded_numbers, recorded_span, stated_unit
from .times.day_clock import MINUTES_PER

_ROUNDING_MINUTES = 16  # Some cities round their times to a quarter of an hour.
_LONG_TRIP_KM = 50
_FASTEST_KMH = 300
_PLAUSIBLE_DETOUR = (0.7, 3.0)
_FEWEST_TRIPS = 8


def check_times(records: Records, durations: Measure | None, options: ImportOptions) -> None:
    """Compare the times with the durations, and the hours with those of a whole day."""
    if options.times is not None:
        return
    timeline, columns = records.timeline, records.columns
    span = recorded_span(records)
    excess = np.zeros(0)
    if span is not None and durations is not None and durations.source != span.source:
        both = np.isfinite(span.values) & (durations.values > 0)
        excess = (span.values - durations.values)[both]
    fix = "Mend the file, or take it as it is with --times as-written."

    hours = (timeline.departure[np.isfinite(timeline.departure)] / 60 + options.start_hour) % 24
    if timeline.on_clock and ((hours >= 1) & (hours < 13)).mean() > 0.995:
        evidence = None
        if (np.abs(np.abs(excess) - 720) < _ROUNDING_MINUTES).any():
            evidence = f"the times and {columns['duration'].name!r} disagree by 12 hours"
        elif span is not None and ((span.values > -720) & (span.values < -600)).any():
            evidence = "trips that pass 1 o'clock end nearly 12 hours before they start"
        elif len(np.unique(hours.astype(int))) == 12 and len(hours) >= 100 and _days(records) > 1:
            evidence = "no day has an afternoon"
        if evidence:
            raise RideMatchError(
                f"{records.table.name}: every hour in {columns[timeline.lead].name!r} is 1 to 12, "
                f"and {evidence}, so AM/PM seems to be lost. {fix}"
            )
    if durations is None or span is None or len(excess) == 0:
        return

    times = f"{columns[timeline.lead].name!r} to {columns['end_time'].name!r}"
    ratio = np.median(span.values[both] / durations.values[both])
    if any(
        0.8 < ratio * size / other < 1.25 for size, other in permutations(MINUTES_PER.values(), 2)
    ):
        raise RideMatchError(
            f"{records.table.name}: the time from {times} is {ratio:.3g} times {durations.source}. "
            f"Set --duration-unit to one of {', '.join(MINUTES_PER)}."
        )
    offset = 30 * round(np.median(excess) / 30)
    if abs(offset) >= 60 and (np.abs(excess - offset) < _ROUNDING_MINUTES).mean() > 0.8:
        raise RideMatchError(
            f"{records.table.name}: the time from {times} differs from {durations.source} by "
            f"{offset / 60:+g} hours, so the two times seem to be in different time zones. {fix}"
        )
    if (np.abs(excess) > np.maximum(_ROUNDING_MINUTES, durations.values[both] / 2)).mean() > 0.25:
        records.table.notices.append(
            f"{records.table.name}: for over a quarter of the trips, the time from {times} is far "
            f"from {durations.source}. Ignore the wrong one with --column duration= or "
            "--column end_time=."
        )


def _days(records: Records) -> int:
    day = records.timeline.day
    return 1 if day is None else len(np.unique(day[records.ledger.good]))


def check_coordinates(records: Records, straight_km: Floats, options: ImportOptions) -> None:
    """Compare the straight lines with the recorded distances and times."""
    rows = records.ledger.good & (straight_km > 0.5)
    if options.coordinates is not None or not rows.any():
        return
    recorded = recorded_numbers(records, "distance", options)
    measured = rows & (recorded > 0)
    detours: dict[str, float] = {}
    stated = stated_unit(records, "distance", options)
    if measured.any():
        ratio = np.median(recorded[measured] / straight_km[measured])
        detours = {unit: float(ratio * km) for unit, km in KM_PER.items()}
    low, high = _PLAUSIBLE_DETOUR
    fitting = [unit for unit, detour in detours.items() if low <= detour <= high]

    typical = float(np.median(straight_km[rows]))
    if typical > _LONG_TRIP_KM and not fitting and not options.crs:
        _refuse_other_units(records, straight_km, rows, bool(detours), options)
    if measured.sum() >= _FEWEST_TRIPS and not options.crs:
        _refuse_swapped(
            records, recorded * KM_PER.get(stated or "", 1), straight_km, measured, bool(stated)
        )
    if measured.sum() >= _FEWEST_TRIPS and (stated not in fitting if stated else not fitting):
        records.table.notices.append(
            f"{records.table.name}: {records.columns['distance'].name!r} does not fit the "
            f"coordinates, which make the median trip {typical:.3g} km long. Check their unit "
            "(--crs) and its own (--distance-unit), or ignore it with --column distance=."
        )


def _refuse_other_units(
    records: Records, straight_km: Floats, rows: Bools, has_distances: bool, options: ImportOptions
) -> None:
    """Kilometres or miles that are read as degrees make every trip about 100 times as long."""
    minutes = recorded_span(records)
    if minutes is None and (unit := stated_unit(records, "duration", options)):
        minutes = Measure(recorded_numbers(records, "duration", options) * MINUTES_PER[unit], unit)
    typical_km = np.median(straight_km[rows])
    timed = rows & (minutes.values > 0) if minutes else rows[:0]
    if minutes and timed.any():
        kmh = np.median(60 * straight_km[timed] / minutes.values[timed])
        if kmh <= _FASTEST_KMH:
            return
        evidence = f", at {kmh:,.0f} km/h"
    elif has_distances:
        evidence = f", which {records.columns['distance'].name!r} contradicts"
    elif all(map(names_an_axis, records.ends.axes)) and len(records.ends.axes) == 2:
        evidence = ""
    else:
        return
    raise RideMatchError(
        f"{records.table.name}: {' and '.join(map(repr, records.ends.axes[::-1]))} do not seem to "
        f"be degrees: as such, they make the median trip {typical_km:,.0f} km long{evidence}. "
        f"{CRS_ADVICE} If they are degrees, set --coordinates as-named."
    )


def _refuse_swapped(
    records: Records, recorded: Floats, straight_km: Floats, rows: Bools, in_km: bool
) -> None:
    """A swap stretches trips by their direction, and the distances tell which reading is true.

    Regress each trip's detour on that stretch: the slope is 0 if the columns are as named, and 1
    if they are swapped. Neither the unit nor the typical detour matters. Roads that wind more in
    one direction move the slope either way, so where the unit is known a surer sign comes first:
    no trip is shorter than its straight line.
    """
    origin, destination = records.ends.origin[rows], records.ends.destination[rows]
    if not -56 < np.median(origin[:, 1]) < 72:  # No city could be there.
        return
    with np.errstate(divide="ignore"):
        swapped_km = great_circle_km(origin[:, ::-1], destination[:, ::-1])
        stretch = np.log(swapped_km / straight_km[rows])
    detour = np.log(recorded[rows] / straight_km[rows])
    direct = (np.abs(detour - np.median(detour)) < 0.7) & np.isfinite(stretch)  # no round trips
    if direct.sum() < _FEWEST_TRIPS:
        return
    stretch, detour = (values[direct] - values[direct].mean() for values in (stretch, detour))
    if stretch.std() < 0.04:  # A grid of streets alone can do as much.
        return
    slope = stretch @ detour / (stretch @ stretch)
    error = (detour - slope * stretch).std() / np.sqrt(stretch @ stretch)
    swapped = slope > max(0.7, 4 * error)
    too_short = [np.mean(recorded[rows] < 0.95 * km) for km in (straight_km[rows], swapped_km)]
    if in_km and min(too_short) < 0.02 and max(too_short) > 0.15:
        swapped = too_short[0] > too_short[1] and slope > 4 * error
    if swapped:
        latitude, longitude = np.median(origin, axis=0)
        raise RideMatchError(
            f"{records.table.name}: latitude and longitude seem swapped: the distances in "
            f"{records.columns['distance'].name!r} fit trips near latitude {longitude:.2f}, "
            f"longitude {latitude:.2f}, and not the other way round. Set --coordinates swapped to "
            "exchange them, or --coordinates as-named to keep them."
        )
