"""A trip's recorded distance and duration, whose units files seldom state."""

from typing import NamedTuple

import numpy as np

from ...core import Floats, RideMatchError
from .cell_values import clock_durations, numbers
from .columns.words import meanings
from .options import ImportOptions
from .projection import KM_PER
from .reader import Records
from .times.day_clock import MINUTES_PER

# Each range is narrower than the step between two units, so at most one unit fits.
_TYPICAL_DETOUR = (1.05, 1.68)
_TYPICAL_STRAIGHT_KMH = (2.0, 110.0)


class Measure(NamedTuple):
    values: Floats  # (rows,) km or minutes
    source: str  # for the report


def recorded_numbers(records: Records, field: str, options: ImportOptions) -> Floats:
    """The distances or the durations in the file's own unit; NaN if it has none."""
    if field not in records.columns:
        return np.full(len(records.is_driver), np.nan)
    return numbers(records.columns[field], records.decimal, certain=options.decimal is not None)


def stated_unit(records: Records, field: str, options: ImportOptions) -> str | None:
    """The unit that an option or the column's name gives."""
    units = KM_PER if field == "distance" else MINUTES_PER
    words = meanings(records.columns[field].name) if field in records.columns else ()
    return getattr(options, f"{field}_unit") or next((w for w in words if w in units), None)


def recorded_span(records: Records) -> Measure | None:
    """The minutes from each trip's start to its end."""
    minutes = records.timeline.minutes
    if "end_time" not in minutes or not np.isfinite(minutes["end_time"]).any():
        return None
    with np.errstate(invalid="ignore"):
        span = minutes["end_time"] - records.timeline.departure
    return Measure(span, f"{records.columns['end_time'].name}, less the start")


def read_distances(records: Records, straight_km: Floats, options: ImportOptions) -> Measure | None:
    values = recorded_numbers(records, "distance", options)
    if not (values > 0).any():
        return None
    column, unit = records.columns["distance"], stated_unit(records, "distance", options)
    if unit is None:
        detour = _typical_ratio(records, values, straight_km, straight_km)
        low, high = _TYPICAL_DETOUR
        unit = next((unit for unit, km in KM_PER.items() if low <= detour * km <= high), None)
    if unit is None:
        raise RideMatchError(
            f"The unit of {column.name!r} cannot be told from its name or its size. "
            f"Set --distance-unit to one of {', '.join(KM_PER)}."
        )
    return Measure(values * KM_PER[unit], f"{column.name}, in {unit}")


def read_durations(records: Records, straight_km: Floats, options: ImportOptions) -> Measure | None:
    """The duration column comes first, because some cities round their times to 15 minutes."""
    between = recorded_span(records)
    if "duration" not in records.columns:
        return between
    column = records.columns["duration"]
    if (written := clock_durations(column)) is not None:
        return Measure(written, column.name)
    values = recorded_numbers(records, "duration", options)
    if not (values > 0).any():
        return between
    unit = stated_unit(records, "duration", options)
    if unit is None and between is not None:
        ratio = _typical_ratio(records, between.values, values, straight_km)
        unit = next((unit for unit, size in MINUTES_PER.items() if 0.5 < ratio / size < 2), None)
    if unit is None:
        kmh = 60 * _typical_ratio(records, straight_km, values, straight_km)
        low, high = _TYPICAL_STRAIGHT_KMH
        unit = next((unit for unit, size in MINUTES_PER.items() if low <= kmh / size <= high), None)
    if unit is not None:
        return Measure(values * MINUTES_PER[unit], f"{column.name}, in {unit}")
    if between is None and options.fit_travel:
        raise RideMatchError(
            f"The unit of {column.name!r} cannot be told from its name or its size. "
            f"Set --duration-unit to one of {', '.join(MINUTES_PER)}."
        )
    return between


def _typical_ratio(records: Records, above: Floats, below: Floats, straight_km: Floats) -> float:
    rows = records.ledger.good & (above > 0) & (below > 0) & (straight_km > 0.5)
    return float(np.median(above[rows] / below[rows])) if rows.any() else np.nan
