"""Turn trip records into days."""

from __future__ import annotations

import dataclasses
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core import Day, Floats, GreatCircleTravel, RideMatchError, Travel, great_circle_km
from ..core.travel import measure
from .day_files import date_in, expand, stem
from .formats.metadata import describe_travel
from .formats.saving import save_folder
from .trips.options import ImportOptions
from .trips.travel_fit import fit_travel

if TYPE_CHECKING:
    from .trips.reader import Records
    from .trips.recorded_lengths import Measure

_CROWDED_DAY = 50_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class ImportResult:
    """`rows_read` is `rows_kept` plus all of `dropped`. Blank lines and headers are not rows."""

    days: list[Day] = dataclasses.field(repr=False)
    files: list[Path] = dataclasses.field(repr=False)  # empty unless the days were written
    rows_read: int
    rows_kept: int
    dropped: dict[str, int]  # by reason
    first_lines: dict[str, list[int]]  # by reason: lines of a text file, rows of any other
    columns: dict[str, str]  # the header of each field that the file has
    made_up: dict[str, str]  # the rule for each field that it lacks
    centre: tuple[float, float]  # the median origin
    radius_km: float  # from the centre; a trip beyond it is a far outlier
    travel: Travel
    fit: dict[str, Any] | None  # what `fit_travel` used
    notices: list[str]

    def to_json(self) -> dict[str, Any]:
        """What `ridematch import --json` prints."""
        return vars(self) | {
            "days": len(self.days),
            "files": [str(path) for path in self.files],
            "requests_by_day": {day.name: len(day.requests) for day in self.days},
            "centre": list(self.centre),
            "travel": describe_travel(self.travel),
        }


def import_trips(
    source: object,
    out: str | PathLike[str] | None = None,
    options: ImportOptions | None = None,
    *,
    overwrite: bool = False,
) -> ImportResult:
    """Make days from a trip file, or from a pandas, Polars or Arrow frame.

    With `out`, each day is also written to that folder as the project's CSV. A file there that
    holds something else is replaced only with `overwrite`, and the source never is.
    """
    # These load Polars, which `import ridematch_env` must not.
    from .trips.filling import build_days, describe_rules, rows_by_day
    from .trips.reader import open_trips, read_ids, read_records
    from .trips.recorded_lengths import read_durations
    from .trips.screening import drop_impossible_times, drop_outliers

    options = ImportOptions() if options is None else options
    if not isinstance(options, ImportOptions):
        raise RideMatchError(f"options must be an ImportOptions, not {type(options)}.")
    if not isinstance(out, str | PathLike | None) or out == "":
        raise RideMatchError(f"out must name a folder, not {out!r}.")
    path = Path(source).expanduser() if isinstance(source, str | PathLike) else None

    table, layout = open_trips(source, options)
    records = read_records(table, layout, options, as_day=False, start_hour=options.start_hour)
    ledger = records.ledger
    _require_rows(records)
    centre, radius_km = drop_outliers(records, options.max_radius_km)
    straight_km = great_circle_km(records.origin, records.destination)
    durations = read_durations(records, straight_km, options)
    drop_impossible_times(records, durations.values if durations else None)
    ids = read_ids(records, options)
    _require_rows(records)

    travel, fit = options.travel or GreatCircleTravel(), None
    if options.fit_travel:
        travel, fit = _fit(records, straight_km, durations, options)
    trip_minutes = np.zeros(len(ledger.good))
    trip_minutes[ledger.good] = measure(
        travel, records.origin[ledger.good], records.destination[ledger.good]
    )[1]
    ledger.flag(np.isinf(trip_minutes), "no route")
    _require_rows(records)

    groups = rows_by_day(records, options)
    name = stem(path) if path else "day"
    days = list(build_days(records, groups, ids, trip_minutes, travel, options, name))
    if records.timeline.day is None and (date := date_in(name)):
        days = [dataclasses.replace(days[0], tags={"date": date.isoformat()})]
    files = []
    if out is not None:
        folder = Path(out).expanduser()
        targets = (folder / f"{day.name}.csv" for day in days)
        if path and any(target.exists() and target.samefile(path) for target in targets):
            raise RideMatchError(f"A day would replace {path} itself. Choose another --out.")
        files = save_folder(days, folder, ".csv", overwrite=overwrite)
        if others := len(list(expand(folder, "out"))) - len(files):
            table.notices.append(
                f"{folder} also holds {others:,} other day file(s), which --data will play too."
            )

    faults = sorted(ledger.faults.items(), key=lambda item: (-item[1].count, item[0]))
    return ImportResult(
        days=days,
        files=files,
        rows_read=len(ledger.good),
        rows_kept=int(ledger.good.sum()),
        dropped={reason: fault.count for reason, fault in faults},
        first_lines={reason: fault.first_lines for reason, fault in faults},
        columns={field: column.name for field, column in records.columns.items()},
        made_up=describe_rules(records, ids is not None, options),
        centre=(round(float(centre[0]), 4), round(float(centre[1]), 4)),
        radius_km=radius_km,
        travel=travel,
        fit=fit,
        notices=table.notices + _advice(records, max(map(len, groups.values())), options),
    )


def _require_rows(records: Records) -> None:
    table, ledger = records.table, records.ledger
    if len(ledger.good) == 0:
        raise RideMatchError(f"{table.name} has a header but no trips.")
    if not ledger.good.any():
        found = ledger.describe(table.name, table.unit)
        fix = "No row can be kept. If a wrong column was used, name the right one with --column."
        raise RideMatchError("\n".join([*found, fix]))


def _fit(
    records: Records, straight_km: Floats, durations: Measure | None, options: ImportOptions
) -> tuple[Travel, dict[str, Any]]:
    from .trips.recorded_lengths import read_distances

    good = records.ledger.good
    distances = read_distances(records, straight_km, options)
    fit = fit_travel(
        straight_km[good],
        distances.values[good] if distances else None,
        durations.values[good] if durations else None,
    )
    return fit.travel, {
        "distance": distances.source if distances else None,
        "distance_trips": fit.distance_trips,
        "r_squared": fit.r_squared,
        "duration": durations.source if durations else None,
        "speed_trips": fit.speed_trips,
    }


def _advice(records: Records, busiest: int, options: ImportOptions) -> list[str]:
    ledger, notices = records.ledger, []
    lost = {reason: fault.count for reason, fault in ledger.faults.items()}
    lost.pop("not in the sample", None)
    if lost.get("far outlier", 0) > 0.05 * len(ledger.good):
        notices.append(
            "Many trips are far outliers. If the file covers several cities, import each on its "
            "own; to keep them all, raise --max-radius-km."
        )
    elif sum(lost.values()) > 0.25 * len(ledger.good):
        worst = max(lost, key=lambda reason: lost[reason])
        fault = ledger.faults[worst]
        notices.append(
            f"Over a quarter of the rows were dropped, most as {worst!r}. Check "
            f"{records.table.unit} {fault.first_lines[0]}"
            + (f", where {fault.example}." if fault.example else ".")
        )
    timeline = records.timeline
    if timeline.day is not None and options.timezone is None and "end_time" in timeline.minutes:
        known = np.isfinite(timeline.departure)
        start, end = timeline.departure[known], timeline.minutes["end_time"][known]
        night = (start + 60 * options.start_hour) % 1440 < 240
        if (night & (end < start) & (end > start - 60)).any():
            notices.append(
                "Some night trips end before they start. If the clock went back that night, "
                "set --timezone to keep them."
            )
    if busiest > _CROWDED_DAY:
        notices.append(
            f"The busiest day has {busiest:,} requests, and pairs grow with the square of that. "
            f"For a quick first look, import with --sample {options.sample * 5000 / busiest:.1g}."
        )
    return notices
