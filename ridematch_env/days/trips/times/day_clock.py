"""Turn a table's times into days, and minutes elapsed since each day began."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ....core import Bools, Floats, RideMatchError
from ..cell_values import blanks, numbers
from ..columns.words import meanings
from ..options import ReadOptions
from .time_formats import DAY, Stamps, epoch_seconds, read_stamps

TIME_FIELDS = ("release", "earliest_departure", "latest_arrival", "end_time", "cancellation")
_DATE_FIELDS = ("date", "end_date")
MINUTES_PER = {"milliseconds": 1 / 60_000, "seconds": 1 / 60, "minutes": 1.0, "hours": 60.0}
_EXCEL_DAYS_TO_1970 = 25_569
_FIRST_SECOND, _LAST_SECOND = 365 * DAY, 130 * 365 * DAY  # 1971 to 2099


@dataclass
class Timeline:
    """A time that cannot be read is NaN; one that never was on the clock is infinite."""

    minutes: dict[str, Floats]  # by field, from the start of the row's day
    day: Floats | None = None  # (rows,) days since 1970; None if the file has no dates
    notices: list[str] = field(default_factory=list)
    dated: bool = False  # Otherwise `day` holds the file's own numbers for its days.
    on_clock: bool = False  # The departures are written with hours, and not as plain numbers.
    placeholders: dict[str, Bools] = field(default_factory=dict)  # by field: these count as blank

    @property
    def lead(self) -> str:
        """The field that places a trip in its day."""
        return "earliest_departure" if "earliest_departure" in self.minutes else "release"

    @property
    def departure(self) -> Floats:
        return self.minutes[self.lead]


def date_of(day: float) -> datetime.date:
    return datetime.date(1970, 1, 1) + datetime.timedelta(days=int(day))


def read_timeline(
    columns: Mapping[str, pl.Series],
    options: ReadOptions,
    *,
    decimal: str,
    start_hour: float,
    one_day: bool,
    minutes_by_default: bool,
) -> Timeline:
    """With `one_day`, all rows count from the start of the earliest departure's day."""
    lead = "earliest_departure" if "earliest_departure" in columns else "release"
    stamps: dict[str, Stamps] = {}
    elapsed: dict[str, Floats] = {}
    written: dict[str, pl.Series] = {}
    for name in (*TIME_FIELDS, *_DATE_FIELDS):
        if name not in columns:
            continue
        column = columns[name]
        values = _plain_numbers(column, decimal, options)
        if values is None:
            written[name] = column
        elif _is_compact_date(values):
            written[name] = pl.Series(column.name, values).cast(pl.Int64, strict=False)
        elif (dated := _numbered_dates(values, column.name, options)) is not None:
            stamps[name] = dated
        elif name in TIME_FIELDS:
            elapsed[name] = values * _minutes_per(column, values, options, minutes_by_default)
        else:
            raise RideMatchError(
                f"{column.name!r} holds numbers such as {np.nanmax(values):g}, not dates. Name "
                f"another with --column {name}=HEADER, or ignore it with --column {name}=."
            )
    stamps |= read_stamps(written, options.date_order)

    if lead in elapsed and "date" not in stamps:
        if start_hour:
            raise RideMatchError("--start-hour needs dates or times of day, not plain numbers.")
        for name in stamps.keys() & TIME_FIELDS:
            if np.isfinite(stamps[name].date).any():
                raise _mixed(columns[lead], columns[name])
            elapsed[name] = stamps[name].clock / 60
        return Timeline(elapsed)
    for name, minutes in elapsed.items():
        if lead not in elapsed and np.isfinite(minutes).any():
            raise _mixed(columns[name], columns[lead])
        nothing = np.full(len(minutes), np.nan)
        stamps[name] = Stamps(nothing, minutes * 60, nothing)

    walls, dated_file = _wall_seconds(stamps, lead, columns[lead].name)
    placeholders = {}
    if "end_time" in walls:
        # Booking systems fill in the start's date and 0:00 for an end that was never recorded.
        end = walls["end_time"]
        placeholders["end_time"] = (
            (end % DAY == 0) & (end < walls[lead]) & (walls[lead] < end + DAY)
        )
        walls["end_time"] = np.where(placeholders["end_time"], np.nan, end)
    if dated_file:
        offsets = {name: stamps[name].offset for name in walls}
        timeline = _split(walls, offsets, lead, options.timezone, start_hour, one_day)
    else:
        shift = start_hour * 3600 - DAY * (walls[lead] < start_hour * 3600)
        timeline = Timeline({name: (wall - shift) / 60 for name, wall in walls.items()})
    timeline.on_clock = lead in written or columns[lead].dtype == pl.Datetime
    timeline.placeholders = placeholders
    return timeline


def _mixed(numeric: pl.Series, written: pl.Series) -> RideMatchError:
    return RideMatchError(
        f"{numeric.name!r} holds plain numbers but {written.name!r} holds dates or times of day. "
        "Write both alike, or choose other columns with --column."
    )


def _plain_numbers(column: pl.Series, decimal: str, options: ReadOptions) -> Floats | None:
    if column.dtype == pl.Datetime:
        return None
    if column.dtype == pl.Duration:
        raise RideMatchError(f"{column.name!r} holds durations; choose times with --column.")
    head = column.drop_nulls().head(1000).cast(pl.String)
    head = head.filter(~blanks(head))
    if head.str.contains(r"[:/a-df-zA-DF-Z]|\d-\d|\.\d\d?\.").sum() > len(head) / 2:
        return None
    return numbers(column, decimal, certain=options.decimal is not None)


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 0.0


def _is_compact_date(values: Floats) -> bool:
    """20170201, 201702011830 or 20170201183000. No epoch time of this century looks like one."""
    return any(1990e4 < _typical(values) / scale < 2100e4 for scale in (1, 1e4, 1e6))


def _numbered_dates(values: Floats, name: str, options: ReadOptions) -> Stamps | None:
    typical = _typical(values)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < typical / per_second < _LAST_SECOND:
            return Stamps.at(values / per_second, 0.0)
    named_a_date = "date" in meanings(name) or "datetime" in name.lower()
    if options.time_unit == "excel" or (named_a_date and 30_000 < typical < 70_000):
        # A serial is seldom saved with enough digits to give parts of a second.
        stamps = Stamps.at(np.round((values - _EXCEL_DAYS_TO_1970) * DAY))
        if typical < 2:
            stamps = Stamps(values * np.nan, np.round(values * DAY), stamps.offset)
        return stamps
    return None


def _minutes_per(
    column: pl.Series, values: Floats, options: ReadOptions, minutes_by_default: bool
) -> float:
    named = [word for word in meanings(column.name) if word in MINUTES_PER]
    unit = options.time_unit or (named[0] if named else None)
    # Minutes stay within three weeks. Larger numbers are seconds, or a spreadsheet's dates.
    if unit is None and not (
        np.isnan(values).all() or (minutes_by_default and _typical(values) < 30_000)
    ):
        raise RideMatchError(
            f"{column.name!r} holds plain numbers such as {_typical(values):g}. Set --time-unit to "
            "seconds, minutes or hours since the start of the day, or to excel for serial dates."
        )
    return MINUTES_PER[unit or "minutes"]


def _wall_seconds(
    stamps: dict[str, Stamps], lead: str, lead_name: str
) -> tuple[dict[str, Floats], bool]:
    """What the clock showed, with a time of day placed on its date. And whether there are dates."""
    date, clock = stamps[lead].date, stamps[lead].clock
    if "date" in stamps:
        date = np.where(np.isnan(date), stamps["date"].date, date)
    dated = "date" in stamps or bool(np.isfinite(date).any())
    if np.isfinite(date).any() and np.isnan(clock).all():
        raise RideMatchError(
            f"{lead_name!r} has dates but no readable time of day. Name the column that has it "
            f"with --column {lead}=HEADER, and this one with --column 'date={lead_name}'."
        )
    # Spreadsheets write midnight as the date alone.
    start = (date if dated else 0) + np.where(
        np.isnan(clock) & ~np.isnan(stamps[lead].date), 0, clock
    )
    walls = {lead: start}
    for name in stamps.keys() & set(TIME_FIELDS) - {lead}:
        date, clock = stamps[name].date, stamps[name].clock
        if np.isnan(clock).all() and name == "end_time":
            continue
        clock = np.where(np.isnan(clock) & ~np.isnan(date), 0, clock)
        if name == "end_time" and "end_date" in stamps:
            date = np.where(np.isnan(date), stamps["end_date"].date, date)
        nearest = np.round((start - clock) / DAY) * DAY
        walls[name] = np.where(np.isnan(date) | (not dated), nearest, date) + clock
    return walls, dated


def _split(
    walls: dict[str, Floats],
    offsets: dict[str, Floats],
    lead: str,
    timezone: str | None,
    start_hour: float,
    one_day: bool,
) -> Timeline:
    notices: list[str] = []
    absurd = {name: (w < _FIRST_SECOND) | (w > _LAST_SECOND) for name, w in walls.items()}
    walls = {name: np.where(absurd[name], np.nan, wall) for name, wall in walls.items()}
    if timezone is None:
        instants = _by_own_offsets(walls, offsets, lead, notices)
        local = walls[lead]
    else:
        instants = _in_zone(walls, offsets, lead, timezone, notices)
        utc = _datetimes(instants[lead]).dt.replace_time_zone("UTC")
        local = epoch_seconds(utc.dt.convert_time_zone(timezone).dt.replace_time_zone(None))

    day = np.floor((local - start_hour * 3600) / DAY)
    known = np.flatnonzero(np.isfinite(day))
    if one_day and len(known):
        day[known] = day[known].min()
    known = known[np.argsort(instants[lead][known], kind="stable")]
    days, first, which = np.unique(day[known], return_index=True, return_inverse=True)
    if timezone is None:  # The day begins under the offset of its first trip.
        begins = days * DAY + start_hour * 3600 - np.round(local - instants[lead])[known[first]]
    else:
        midnight, zone = datetime.time(), ZoneInfo(timezone)
        hours = datetime.timedelta(hours=start_hour)
        starts = (datetime.datetime.combine(date_of(d), midnight, zone) + hours for d in days)
        begins = np.array([start.timestamp() for start in starts])
    origin = np.zeros(len(day))
    origin[known] = begins[which]
    minutes = {
        name: np.where(absurd[name], np.inf, np.round((instant - origin) / 60, 6))
        for name, instant in instants.items()
    }
    return Timeline(minutes, day, notices, dated=True)


def _datetimes(seconds: Floats) -> pl.Series:
    return pl.Series(np.round(seconds * 1000)).cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))


def _by_own_offsets(
    walls: dict[str, Floats], offsets: dict[str, Floats], lead: str, notices: list[str]
) -> dict[str, Floats]:
    given = np.concatenate([offsets[name][np.isfinite(wall)] for name, wall in walls.items()])
    if np.isnan(given).all():
        return walls
    instants = {name: wall - offsets[name] for name, wall in walls.items()}
    rows = np.flatnonzero(np.isfinite(instants[lead]))
    rows = rows[np.argsort(instants[lead][rows])]
    changes = instants[lead][rows[1:]][np.diff(offsets[lead][rows]) != 0]
    # One city's clock moves by an hour at most, and not twice in a day.
    if np.isnan(given).any() or np.ptp(given) > 3600 or (np.diff(changes) < DAY).any():
        raise RideMatchError(
            "The times are not all in one time zone: their offsets differ, or only some have "
            "one. Name the city's zone with --timezone, as in --timezone America/Chicago."
        )
    if not given.any():
        notices.append(
            "The times are in UTC, and so are the days. For local days, set --timezone to the "
            "city's zone."
        )
    return instants


def _in_zone(
    walls: dict[str, Floats],
    offsets: dict[str, Floats],
    lead: str,
    timezone: str,
    notices: list[str],
) -> dict[str, Floats]:
    instants: dict[str, Floats] = {}
    for name, wall in walls.items():  # The lead comes first.
        times = _datetimes(wall).dt
        try:
            early, late = (
                epoch_seconds(times.replace_time_zone(timezone, ambiguous=a, non_existent="null"))
                for a in ("earliest", "latest")
            )
        except pl.exceptions.PolarsError:
            raise RideMatchError(
                f"Unknown time zone {timezone!r}; give an IANA name such as America/New_York."
            ) from None
        naive: Bools = np.isnan(offsets[name])
        if name == lead and (repeated := int((naive & (early < late)).sum())):
            notices.append(
                f"{repeated:,} of the trips start in the hour that the clock repeats; they were "
                "placed in its first pass."
            )
        if name not in (lead, "release", "cancellation"):
            early = np.where(early < instants[lead], late, early)
        early = np.where(np.isnan(early) & np.isfinite(wall), np.inf, early)
        instants[name] = np.where(naive, early, wall - offsets[name])
    return instants
