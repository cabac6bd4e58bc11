"""Drop the trips that are readable but cannot be real."""

import numpy as np

from ...core import Floats, great_circle_km
from .options import ImportOptions
from .reader import Records

_MIN_RADIUS_KM = 100.0
_RADIUS_IN_MEDIANS = 10
_LONGEST_TRIP_MINUTES = 24 * 60
_STRAY_DAYS = 365


def drop_outliers(records: Records, max_radius_km: float | None) -> tuple[Floats, float]:
    """Drop trips with an end far from the median origin. Return that centre and the radius."""
    ledger, columns = records.ledger, records.columns
    centre = np.median(records.ends.origin[ledger.good], axis=0)
    away = [great_circle_km(centre, end) for end in records.ends[:2]]
    typical = float(np.median(np.maximum(*away)[ledger.good]))
    radius = max_radius_km or float(round(max(_MIN_RADIUS_KM, _RADIUS_IN_MEDIANS * typical)))
    for place, km in zip(("origin", "destination"), away, strict=True):
        evidence = [column for field, column in columns.items() if field.startswith(place)]
        ledger.flag(km > radius, "far outlier", *evidence)
    return centre, radius


def drop_impossible_times(records: Records, durations: Floats | None) -> None:
    ledger, timeline = records.ledger, records.timeline
    start = records.columns[timeline.lead]
    if "end_time" in timeline.minutes:
        too_long = timeline.minutes["end_time"] > timeline.departure + _LONGEST_TRIP_MINUTES
        ledger.flag(too_long, "lasts over 24 hours", start, records.columns["end_time"])
    if durations is not None and "duration" in records.columns:
        column = records.columns["duration"]
        ledger.flag(durations < 0, "ends before it starts", column)
        ledger.flag(durations > _LONGEST_TRIP_MINUTES, "lasts over 24 hours", column)
    if timeline.dated and timeline.day is not None and ledger.good.any():
        # A meter whose clock was reset stamps a few trips years away from all the others.
        first, last = np.quantile(timeline.day[ledger.good], (0.01, 0.99), method="nearest")
        stray = (timeline.day < first - _STRAY_DAYS) | (timeline.day > last + _STRAY_DAYS)
        ledger.flag(stray, "stray date", start)


def note_lost_cancellations(records: Records) -> None:
    minutes = records.timeline.minutes
    if "cancellation" not in minutes:
        return
    if lost := int(
        (np.isfinite(minutes["cancellation"]) & np.isnan(records.timeline.departure)).sum()
    ):
        records.table.notices.append(
            f"{lost:,} cancelled trips have no time of departure and were dropped, so the days "
            "have too few cancellations. Name a planned time: --column earliest_departure=HEADER."
        )


def note_clock_change(records: Records, options: ImportOptions) -> None:
    timeline = records.timeline
    if not timeline.dated or options.timezone is not None or "end_time" not in timeline.minutes:
        return
    known = np.isfinite(timeline.departure)
    start, end = timeline.departure[known], timeline.minutes["end_time"][known]
    night = (start + 60 * options.start_hour) % 1440 < 240
    if (night & (end < start) & (end > start - 60)).any():
        records.table.notices.append(
            "Some night trips end before they start. If the clock went back that night, "
            "set --timezone to keep them."
        )
