"""Dates and times that a file gives in parts: year, month, day, hour, minute and second."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from ....core import Floats
from ...tables.table import Table
from ..cell_values import numbers
from ..columns.words import UNKNOWN, meanings, squash
from .time_formats import MONTHS

PARTS = ("year", "month", "hour", "minute", "second")  # The day is the field `date`.
_NAME = re.compile(
    "(.*?)(year|yyyy|month|day(?:ofmonth|ofyear|number|num|no|index|id)?|hour(?:ofday)?|hr"
    "|minute|min|second|sec)s?"
)
_PART_OF = {"y": "year", "mo": "month", "d": "date", "h": "hour", "mi": "minute", "s": "second"}
_LIKE_A_PART = rf"(?i)\d{{1,4}}([.,]0*)?|({MONTHS.replace(' ', '|')})[a-z]*"
_SUBJECT = {"start", "end", "release", UNKNOWN}
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def add_parts(table: Table, names: Sequence[str], chosen: dict[str, int | None]) -> None:
    """Choose columns for the parts of the start that no other column gives."""
    lead = "earliest_departure" if chosen.get("earliest_departure") is not None else "release"
    clock = chosen.get(lead)
    if lead == "release" and clock is not None and is_only_a_part(table, clock):
        parts = (_NAME.fullmatch(squash(name)) for name in names)
        if any(part and part[2][0] == "h" and "start" in meanings(part[1]) for part in parts):
            clock = None  # A column such as request_min must not hide the start's own parts.
    subjects = [{"start"}, set()] if lead != "release" else [{"start"}, set(), {"release"}]
    if clock is not None:  # The parts of another moment, such as the arrival, will not do.
        subjects = [_SUBJECT & {*meanings(names[clock])}, set()]
    found: dict[str, int] = {}
    for subject in subjects:
        for position, name in enumerate(names):
            if (match := _NAME.fullmatch(squash(name))) and _is_part(table, position):
                words = set(meanings(match[1]))
                part = next(part for key, part in _PART_OF.items() if match[2].startswith(key))
                if words - {"trip"} == subject and (subject or not words or part == "date"):
                    found.setdefault(part, position)
    named = {part: at for part in PARTS if (at := chosen.get(part)) is not None}
    found |= named
    wanted = []
    if "hour" in found and clock in (None, found.get("minute"), found.get("second")):
        wanted += ["hour", "minute", "second"]
        if clock is not None:
            del chosen[lead]
    day = chosen.get("date", found.get("date"))
    dated = clock is not None and not wanted and not _time_of_day_only(table.sample(clock))
    if day is not None and not dated and _is_part(table, day):
        wanted += ["date", "month"] + ["year"] * ("month" in found)
    for part in set(wanted) & set(found):
        chosen.setdefault(part, found[part])


def is_only_a_part(table: Table, position: int) -> bool:
    """Whether a column such as end_date or end_min holds one part of a date or a time."""
    name = squash(table.header[position])
    return bool(name.endswith("date") or _NAME.fullmatch(name)) and _is_part(table, position)


def _is_part(table: Table, position: int) -> bool:
    """Whether the column holds small whole numbers, or the names of months."""
    values = table.sample(position)
    fitting = [re.fullmatch(_LIKE_A_PART, value) for value in values]
    return sum(map(bool, fitting)) > len(values) / 2


def _time_of_day_only(values: list[str]) -> bool:
    clock = r"(?i)(1899-12-3\d )?\d\d?:\d\d[\d:. apm]*|\d{1,5}([.,]\d*)?"
    return any(re.fullmatch(clock, value) for value in values)


def _whole(column: pl.Series) -> pl.Series:
    values = numbers(column, "point")
    return pl.Series(np.where(values % 1 == 0, values, np.nan)).cast(pl.Int64, strict=False)


def _months(column: pl.Series) -> pl.Series:
    names = {name: n for n, name in enumerate(MONTHS.split(), 1)}
    spelled = column.cast(pl.String).str.to_lowercase().str.slice(0, 3)
    return _whole(column).fill_null(spelled.replace_strict(names, default=None))


def assemble_parts(columns: dict[str, pl.Series]) -> Floats | None:
    """Put whole dates and times of day in place of their parts.

    Days that have only a number leave `date` out, and those numbers are returned.
    """

    def joined(parts: list[pl.Series], mark: str, fields: Sequence[str]) -> pl.Series:
        name = ", ".join(columns.pop(field).name for field in fields if field in columns)
        text = pl.concat_str([part.cast(pl.String).str.zfill(2) for part in parts], separator=mark)
        return pl.select(text).to_series().alias(name)

    if "hour" in columns:
        hour = _whole(columns["hour"])
        rest = [_whole(columns[part]) if part in columns else hour * 0 for part in PARTS[3:]]
        columns["earliest_departure"] = joined([hour, *rest], ":", PARTS[2:])
    if "date" not in columns or columns["date"].dtype.is_temporal():
        return None
    if not (_whole(columns["date"].drop_nulls().head(1000)) < 10_000).any():
        return None
    day = _whole(columns["date"])
    if "year" in columns and "month" in columns:
        year = _whole(columns["year"])
        parts = [year + 2000 * (year < 100).cast(pl.Int64), _months(columns["month"]), day]
        columns["date"] = joined(parts, "-", ("year", "month", "date"))
        return None
    number = day.cast(pl.Float64).to_numpy()
    if "month" in columns and (month := _months(columns["month"])).drop_nulls().n_unique() > 1:
        before = month.replace_strict(range(1, 13), _DAYS_BEFORE_MONTH, default=None)
        number = number + before.cast(pl.Float64).to_numpy()
    return np.where((number >= 0) & (number < 10_000), number, np.nan)
