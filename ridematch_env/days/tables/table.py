"""CSV, Parquet, Excel and data frames as one kind of table, with each row's real line number."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import polars as pl

from ...core import Bools, Ints

SAMPLE_ROWS = 500
PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"


class TableOptions(Protocol):
    """What a file's bytes may leave open."""

    @property
    def encoding(self) -> str | None: ...
    @property
    def sheet(self) -> str | None: ...
    @property
    def max_rows(self) -> int: ...


class Body(NamedTuple):
    """The rows that are not blank."""

    columns: dict[int, pl.Series]  # by position in the header; text is trimmed, blank is null
    lines: Ints  # (rows,)
    malformed: Bools  # (rows,) the cells do not line up with the header


@dataclass
class Table:
    """A header, and a way to read only the columns that are wanted."""

    name: str
    header: list[str]
    sample: Callable[[int], list[str]]  # some of a column's first values, as text
    read: Callable[[list[int]], Body]
    unit: str = "line"  # what a row is called in messages
    has_header: bool = True  # Without one, `header` holds the positions, from "1".
    notices: list[str] = field(default_factory=list)


def trim(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric() or column.dtype in (pl.Datetime, pl.Duration):
        return column
    if column.dtype == pl.Binary:
        with suppress(pl.exceptions.PolarsError):  # Some programs store their text like this.
            return trim(column.cast(pl.String))
        return column.bin.encode("hex")
    if column.dtype in (pl.List, pl.Array):
        column = column.cast(pl.List(pl.String)).list.join(" ")
    return column.cast(pl.String).str.strip_chars(PADDING).replace("", None)
