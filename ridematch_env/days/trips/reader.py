"""Read a table's rows as trips, and find what is wrong with each. Import and loading share it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from ...core import Floats, RideMatchError, great_circle_km
from ..formats.request_csv import COLUMNS, unescape
from ..tables.any_format import open_table
from ..tables.table import Table
from . import cell_values
from .column_words import meanings
from .columns import MELBOURNE_FIRST_RIDER, Layout, choose_columns, header_score, unused_calendar
from .day_clock import TIME_FIELDS, Timeline, read_timeline
from .options import ReadOptions
from .row_faults import Ledger

_MAX_ID_LENGTH = 200
_EXTRAS = ("end_time", "end_date", "duration", "distance")  # Only an import uses these.


@dataclass
class Records:
    """Every row of a table, good or not. A value that is missing is NaN."""

    table: Table
    columns: dict[str, pl.Series]  # by field, as written, each named by its header
    decimal: str
    ledger: Ledger
    is_driver: Floats  # (rows,) 1 or 0
    origin: Floats  # (rows, 2)
    destination: Floats  # (rows, 2)
    timeline: Timeline


def open_trips(source: object, options: ReadOptions) -> tuple[Table, Layout]:
    table = open_table(source, options, partial(header_score, options=options))
    return table, choose_columns(table, options)


def read_records(
    table: Table, layout: Layout, options: ReadOptions, *, as_day: bool, start_hour: float = 0.0
) -> Records:
    """With `as_day`, the table is one finished day, in which nothing may be left blank."""
    positions = {f: at for f, at in layout.positions.items() if not as_day or f not in _EXTRAS}
    body = table.read(sorted(set(positions.values())))
    columns = {field: body.columns[at].alias(table.header[at]) for field, at in positions.items()}
    ledger = Ledger(body.lines)
    ledger.flag(body.malformed, "wrong number of cells")
    latitude = columns.get("origin_lat", pl.Series()).head(1000).cast(pl.String)
    commas = latitude.str.contains(",", literal=True).sum() > len(latitude) / 2
    decimal = options.decimal or ("comma" if commas else "point")
    try:
        origin, destination = _places(columns, ledger, options, as_day)
        timeline = read_timeline(
            columns,
            options,
            decimal=decimal,
            start_hour=start_hour,
            one_day=as_day,
            minutes_by_default=set(COLUMNS[-3:]) <= set(columns),
        )
    except RideMatchError as error:
        raise RideMatchError(f"{table.name}: {error}") from None
    if not as_day:
        if timeline.day is None and (calendar := unused_calendar(table, layout, options)):
            raise RideMatchError(
                f"{table.name}: the times have no dates, but {calendar!r} suggests several days. "
                "Name a column of whole dates with --column date=HEADER, or take all the rows as "
                "one day with --column date=."
            )
        _discard_late_release(columns, timeline, options)
    _check_times(columns, timeline, ledger, as_day)
    is_driver = np.full(len(body.lines), np.nan)
    if "role" in columns:
        role = columns["role"]
        if layout.melbourne and positions["role"] == positions.get("id", positions["role"]):
            number = cell_values.numbers(role, decimal, certain=True)
            is_driver = np.where(np.isnan(number), np.nan, number < MELBOURNE_FIRST_RIDER)
        else:
            person = [word for word in meanings(role.name) if word in ("driver", "rider")]
            is_driver = cell_values.roles(role, person[0] if person else None)
        ledger.flag(np.isnan(is_driver), "role is neither driver nor rider", role)
    table.notices += timeline.notices
    return Records(table, columns, decimal, ledger, is_driver, origin, destination, timeline)


def _places(
    columns: dict[str, pl.Series], ledger: Ledger, options: ReadOptions, as_day: bool
) -> tuple[Floats, Floats]:
    ends, sources = [], []
    for place in ("origin", "destination"):
        if place in columns:
            source = [columns[place]]
            end = cell_values.points(source[0], last=place == "destination")
        else:
            source = [columns[f"{place}_lat"], columns[f"{place}_lon"]]
            end = np.column_stack([cell_values.degrees(column) for column in source])
        ends.append(end[:, ::-1] if options.coordinates == "swapped" else end)
        sources.append(source)
    for end, source in zip(ends, sources, strict=True):
        for column in source if np.isnan(end).any() else ():
            ledger.flag(cell_values.blanks(column), "blank coordinates", column)
    for end, source in zip(ends, sources, strict=True):
        ledger.flag(np.isnan(end).any(axis=1), "unreadable coordinates", *source)

    placed = ledger.good & ends[0].any(axis=1) & ends[1].any(axis=1)
    centres = np.zeros((2, 2))
    if placed.any():
        centres = np.array([np.median(end[placed], axis=0) for end in ends])
        if options.coordinates is None:
            _refuse_swapped(centres, [source[0].name for source in sources])
    for end, source in zip(ends, sources, strict=True):
        # Zero stands for "unknown", except in a city on the equator or the prime meridian.
        zero = ((end == 0) & (np.abs(centres[0]) > 2)).any(axis=1)
        ledger.flag(zero if as_day else zero | ~end.any(axis=1), "zero coordinates", *source)
    for end, source in zip(ends, sources, strict=True):
        ledger.flag((np.abs(end) > (90, 180)).any(axis=1), "coordinates out of range", *source)
    return ends[0], ends[1]


def _refuse_swapped(centres: Floats, names: list[str]) -> None:
    if np.abs(centres).max() > 180:
        raise RideMatchError(
            f"{names[0]!r} and the other coordinates are near {centres[0, 0]:g}, "
            f"{centres[0, 1]:g}, which is not in degrees. Convert them to WGS 84 latitude and "
            "longitude."
        )
    apart, crossed = (great_circle_km(centres[0], end) for end in (centres[1], centres[1, ::-1]))
    if apart > 500 and crossed < apart / 5:
        raise RideMatchError(
            f"Latitude and longitude seem swapped at one end: trips start near "
            f"{centres[0].round(2).tolist()} and end near {centres[1].round(2).tolist()}. Name the "
            "right columns with --column, or confirm them with --coordinates as-named."
        )
    latitude, longitude = centres[0]
    # No city lies south of 56°S or north of 72°N.
    if not -56 < latitude < 72 and -56 < longitude < 72:
        raise RideMatchError(
            f"Latitude and longitude seem swapped: the trips would start near latitude "
            f"{latitude:.2f}, longitude {longitude:.2f}. Set --coordinates swapped to exchange "
            "them, or --coordinates as-named to keep them."
        )


def _discard_late_release(
    columns: dict[str, pl.Series], timeline: Timeline, options: ReadOptions
) -> None:
    """A column such as created_at may tell when the record was written, after the trip."""
    if "release" not in columns or "release" in options.columns or "latest_arrival" in columns:
        return
    if 2 * (timeline.minutes["release"] > timeline.departure).sum() > len(timeline.departure):
        name = columns.pop("release").name
        del timeline.minutes["release"]
        timeline.notices.append(
            f"{name!r} is mostly after the departure, so it was not used as the release. To use "
            f"it, set --column 'release={name}'."
        )


def _check_times(
    columns: dict[str, pl.Series], timeline: Timeline, ledger: Ledger, as_day: bool
) -> None:
    minutes, lead = timeline.minutes, timeline.lead
    for field in (lead, *(name for name in TIME_FIELDS if name in minutes and name != lead)):
        if np.isfinite(minutes[field]).all():
            continue
        column = columns[field]
        blank = cell_values.blanks(column)
        if field == lead or as_day:
            ledger.flag(blank, "blank time", column)
        evidence = [column, columns["date"]] if "date" in columns else [column]
        ledger.flag(np.isnan(minutes[field]) & ~blank, "unreadable time", *evidence)
        ledger.flag(np.isinf(minutes[field]), "impossible time", column)
    for field in ("end_time", "latest_arrival"):
        if field in minutes:
            backwards = minutes[field] < minutes[lead]
            ledger.flag(backwards, "ends before it starts", columns[lead], columns[field])


def read_ids(records: Records, options: ReadOptions) -> pl.Series | None:
    """The file's ids, which are distinct among the good rows; None if they must be made up."""
    if "id" not in records.columns or options.duplicate_ids == "renumber":
        return None
    column, ledger = records.columns["id"], records.ledger
    ids = column.cast(pl.String)
    if column.dtype.is_float():
        ids = ids.replace("NaN", None).str.strip_suffix(".0")
    ids = unescape(ids)
    if ids.null_count() == len(ids) > 0:
        return None
    ledger.flag(ids.is_null().to_numpy(), "blank id", column)
    too_long = (ids.str.len_chars() > _MAX_ID_LENGTH).fill_null(False).to_numpy()
    ledger.flag(too_long, f"id longer than {_MAX_ID_LENGTH} characters", column)

    rows = np.flatnonzero(ledger.good)
    repeated = np.zeros(len(ids), bool)
    repeated[rows] = ~ids.gather(rows).is_first_distinct().to_numpy()
    if repeated.any() and options.duplicate_ids is None:
        again = int(repeated.argmax())
        first = int(((ids == ids[again]).fill_null(False).to_numpy() & ledger.good).argmax())
        raise RideMatchError(
            f"{records.table.name}: duplicate id {ids[again]!r} in {column.name!r}, on "
            f"{records.table.unit}s {ledger.lines[first]} and {ledger.lines[again]} (repeats in "
            f"all: {repeated.sum():,}). Set --duplicate-ids renumber to keep every row under a "
            "new id, or --duplicate-ids first to keep only the first of each."
        )
    ledger.flag(repeated, "duplicate id", column)
    return ids
