"""Dates and times of day as people write them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ....core import Bools, Floats, RideMatchError

DAY = 86_400.0
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_PATTERN = (
    r"^(?:(?<a>\d{1,4})(?<mark>[-/.]) ?(?<b>\d{1,2})[-/.] ?(?<c>\d{1,4})\.?(?:[t_ ,:]+|$))?"
    r"(?:(?<hour>\d{1,2})[:.h](?<minute>\d\d)(?:[:.](?<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?<half>[ap])\.? ?m\.?)?"
    r" ?(?<zone>z|utc|gmt|[a-z]{2,3}t)? ?(?:(?<sign>[-+])(?<east>\d\d?):?(?<east_minutes>\d\d)?)?"
    r"(?: utc| ?\[.*\])?)?$"
)
_CHUNK_ROWS = 250_000


@dataclass
class Stamps:
    """What a column of times says. The parts that a cell does not give are NaN."""

    date: Floats  # (rows,) seconds from 1970 to midnight, as if the clock were UTC
    clock: Floats  # (rows,) seconds since midnight
    offset: Floats  # (rows,) seconds ahead of UTC

    @staticmethod
    def at(wall: Floats, offset: float | Floats = np.nan) -> "Stamps":
        clock = wall % DAY
        return Stamps(wall - clock, clock, np.zeros(len(wall)) + offset)


def epoch_seconds(times: pl.Series) -> Floats:
    return (times.dt.epoch("ms").cast(pl.Float64)).to_numpy() / 1000


def read_stamps(columns: Mapping[str, pl.Series], date_order: str | None) -> dict[str, Stamps]:
    """Read the columns together, because a date in any of them may tell day from month."""
    stamps, parts = {}, {}
    for field, column in columns.items():
        if column.dtype == pl.String and _all_iso(column):
            column = column.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False)
        if isinstance(column.dtype, pl.Datetime):
            wall = epoch_seconds(column.dt.replace_time_zone(None))
            offset = wall - epoch_seconds(column) if column.dtype.time_zone else np.nan
            stamps[field] = Stamps.at(wall, offset)
        else:
            starts = range(0, max(len(column), 1), _CHUNK_ROWS)
            parts[field] = pl.concat(_parts(column.slice(at, _CHUNK_ROWS)) for at in starts)
    if parts:
        order = date_order or _date_order(parts, columns)
        stamps |= {field: _assemble(frame, order) for field, frame in parts.items()}
    return stamps


def _all_iso(column: pl.Series) -> bool:
    """The commonest form, which Polars reads ten times faster than the general pattern."""
    return column.str.contains(r"^[2-9]\d{3}-\d\d-\d\d \d\d:\d\d:\d\d$").all() and not (
        column.str.contains(" 24:", literal=True).any()
    )


def _parts(column: pl.Series) -> pl.DataFrame:
    text = (
        column.cast(pl.String)
        .str.to_lowercase()
        .str.strip_chars("'=\"")
        .str.replace_all(r"\s\s+|[^\S ]", " ")
        .str.replace("−", "-", literal=True)
        .str.replace(r"^1899-12-3\d ", "")  # how Excel stores a time of day
        .str.replace(r"^(\d{4})(\d\d)(\d\d)[t ]?(\d\d)(\d\d)(\d\d)?", "$1-$2-$3 $4:$5:$6")
        .str.replace(r"^(\d{4})(\d\d)(\d\d)( |$)", "$1-$2-$3$4")
        .str.strip_chars_end(":")
    )
    if text.str.contains(MONTHS.replace(" ", "|")).any():
        text = _spell_months_as_numbers(text)
    part = {name: pl.col(name) for name in ("a", "c", "mark", "half", "zone", "sign", "second")}
    hour, minute, east, east_minutes = (
        pl.col(name).cast(pl.Float64, strict=False)
        for name in ("hour", "minute", "east", "east_minutes")
    )
    second = part["second"].str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    on_dial = hour % 12 + 12 * (part["half"] == "p").cast(pl.Float64)
    hours = pl.when(part["half"].is_null()).then(hour).when(hour <= 12).then(on_dial)
    ahead = (east * 3600 + east_minutes.fill_null(0) * 60) * (1 - 2 * (part["sign"] == "-"))
    return (
        text.str.extract_groups(_PATTERN)
        .struct.unnest()
        .select(
            pl.col("a", "b", "c").cast(pl.Int32, strict=False),
            year_first=part["a"].str.len_bytes() == 4,
            short_year=part["c"].str.len_bytes() <= 2,
            dotted=part["mark"] == ".",
            dashed=part["mark"] == "-",
            clock=pl.when(hour.is_null())
            .then(None)
            .when((minute < 60) & (second < 61) & (hours < 48))
            .then(hours * 3600 + minute * 60 + second)
            .otherwise(np.inf),
            offset=ahead.fill_null(pl.when(part["zone"].is_in(["z", "utc", "gmt"])).then(0.0)),
        )
    )


def _spell_months_as_numbers(text: pl.Series) -> pl.Series:
    """Rewrite "Feb 1, 2017", "1-Feb-17" and the like with the year first."""
    month = rf"(?<m>{MONTHS.replace(' ', '|')})[a-z]*\.?"
    day = r"(?<d>\d{1,2})(?:st|nd|rd|th|\.)?"
    text = text.str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "")
    text = text.str.replace(" at ", " ", literal=True)
    for pattern, year in (
        (rf"^(?<y>\d{{4}})[-/ ]{month}[-/ ]{day}", "${y}"),
        (rf"^{day}[-/ ]?{month}[-/, ]*(?<y>\d{{4}})", "${y}"),
        (rf"^{day}[-/ ]{month}[-/ ](?<y>\d\d)\b", "20${y}"),
        (rf"^{month}[-/ ]{day}[-/, ]+(?<y>\d{{4}})", "${y}"),
    ):
        text = text.str.replace(pattern, year + "-${m}-${d}")
    names = [f"-{name}-" for name in MONTHS.split()]
    return text.str.replace_many(names, [f"-{number}-" for number in range(1, 13)])


def _date_order(parts: Mapping[str, pl.DataFrame], columns: Mapping[str, pl.Series]) -> str:
    a, b, undecided = pl.col("a"), pl.col("b"), ~pl.col("year_first")

    def example(condition: pl.Expr) -> str | None:
        for field, frame in parts.items():
            hits: Bools = frame.select((undecided & condition).fill_null(False)).to_numpy()[:, 0]
            if hits.any():
                return f"{columns[field][int(hits.argmax())]!r} in {columns[field].name!r}"
        return None

    fix = "Set --date-order to dmy (day first), mdy (month first) or ymd."
    if unclear := example(pl.col("short_year") & pl.col("dashed")):
        raise RideMatchError(f"The date {unclear} could begin with its day or its year. {fix}")
    day_first = example(a.is_between(13, 31) & (b <= 12))
    month_first = example(b.is_between(13, 31) & (a <= 12))
    if day_first and month_first:
        raise RideMatchError(
            f"The date {day_first} has its day first, but {month_first} has its month first. "
            f"{fix} Dates that do not fit it count as unreadable."
        )
    # No country writes the month first with dots.
    if not (day_first or month_first) and (unclear := example((a != b) & ~pl.col("dotted"))):
        raise RideMatchError(f"The date {unclear} could have its day or its month first. {fix}")
    return "mdy" if month_first else "dmy"


def _assemble(parts: pl.DataFrame, order: str) -> Stamps:
    a, b, c = (parts[name].cast(pl.Float64).to_numpy() for name in "abc")
    year_first = parts["year_first"].fill_null(False).to_numpy() | (order == "ymd")
    year = np.where(year_first, a, c)
    year = np.where(year < 100, year + 2000, year)
    month = np.where(year_first | (order == "dmy"), b, a)
    day = np.where(year_first, c, a if order == "dmy" else b)
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64)
    first, following = (
        (months + step).astype("M8[M]").astype("M8[D]").astype(np.int64) for step in (0, 1)
    )
    date = (first + day - 1) * DAY
    clock = parts["clock"].to_numpy()
    real_date = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    # Only a time that stands alone may run past midnight, as timetables do.
    bad = np.isinf(clock) | (~np.isnan(a) & (~real_date | (clock > DAY)))
    return Stamps(
        np.where(bad, np.nan, date), np.where(bad, np.nan, clock), parts["offset"].to_numpy()
    )
