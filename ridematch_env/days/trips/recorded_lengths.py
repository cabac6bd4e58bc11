"""A trip's recorded distance and duration, whose units files seldom state."""

from typing import NamedTuple

import numpy as np

from ...core import Floats, RideMatchError
from .cell_values import clock_durations, numbers
from .column_words import meanings
from .day_clock import MINUTES_PER
from .options import ImportOptions
from .projection import KM_PER
from .reader import Records

# Each range is narrower than the step between two units, so at most one unit fits.
_TYPICAL_DETOUR = (1.05, 1.68)
_TYPICAL_STRAIGHT_KMH = (2.0, 110.0)


class Measure(NamedTuple):
    values: Floats  # (rows,) km or minutes
    source: str  # for the report


def read_distances(records: Records, straight_km: Floats, options: ImportOptions) -> Measure | None:
    if "distance" not in records.columns:
        return None
    column = records.columns["distance"]
    values = numbers(column, records.decimal, certain=options.decimal is not None)
    if not (values > 0).any():
        return None
    unit = options.distance_unit or _named(column.name, KM_PER)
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
    minutes = records.timeline.minutes
    between = None
    if "end_time" in minutes and np.isfinite(minutes["end_time"]).any():
        with np.errstate(invalid="ignore"):
            span = minutes["end_time"] - records.timeline.departure
        between = Measure(span, f"{records.columns['end_time'].name}, less the start")
    if "duration" not in records.columns:
        return between
    column = records.columns["duration"]
    if (written := clock_durations(column)) is not None:
        return Measure(written, column.name)
    values = numbers(column, records.decimal, certain=options.decimal is not None)
    if not (values > 0).any():
        return between
    unit = options.duration_unit or _named(column.name, MINUTES_PER)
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


def _named(header: str, units: dict[str, float]) -> str | None:
    return next((word for word in meanings(header) if word in units), None)


def _typical_ratio(records: Records, above: Floats, below: Floats, straight_km: Floats) -> float:
    rows = records.ledger.good & (above > 0) & (below > 0) & (straight_km > 0.5)
    return float(np.median(above[rows] / below[rows])) if rows.any() else np.nan
