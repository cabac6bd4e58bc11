"""CSV, Parquet, Excel and data frames as one kind of table, with each row's real line number."""

import csv
import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..core import Bools, Ints, RideMatchError
from .decoding import check_size, open_text, survey
from .options import ReadOptions

HeaderScore = Callable[[Sequence[str]], int]  # how much a row looks like the header
_Row = tuple[int, list[str]]  # the line on which it starts, and its cells
_HEADER_SEARCH_LINES = 100
_SAMPLE_ROWS = 500
_BATCH_ROWS = 50_000
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"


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
    notices: list[str] = field(default_factory=list)


def open_table(source: object, options: ReadOptions, score: HeaderScore) -> Table:
    """Open a path or a data frame. The content tells the format, whatever the file is called."""
    if not isinstance(source, str | PathLike):
        return _from_frame("the data frame", _as_polars(source), options)
    path = Path(source).expanduser()
    if not path.is_file():
        fault = "is a folder or device; give one file" if path.exists() else "does not exist"
        raise RideMatchError(f"{path} {fault}.")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return _from_frame(str(path), pl.scan_parquet(path, glob=False), options)
    if magic == b"\xd0\xcf\x11\xe0" or (magic == b"PK\x03\x04" and _is_workbook(path, options)):
        return _from_workbook(path, options, score)
    return _from_text(path, options, score)


def _trim(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric() or column.dtype in (pl.Datetime, pl.Duration):
        return column
    if column.dtype in (pl.List, pl.Array):
        column = column.cast(pl.List(pl.String)).list.join(" ")
    return column.cast(pl.String).str.strip_chars(_PADDING).replace("", None)


def _as_polars(frame: Any) -> pl.LazyFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy()
    if hasattr(frame, "reset_index"):  # pandas, which Polars converts only if pyarrow is there
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        frame = {str(name): _from_pandas(column) for name, column in frame.items()}
    try:
        if isinstance(frame, dict) or hasattr(frame, "__arrow_c_stream__"):
            return pl.DataFrame(frame, strict=False).lazy()
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise RideMatchError(f"The data frame cannot be read: {error}") from None
    raise RideMatchError(f"Give a path or a pandas, Polars or Arrow frame, not {type(frame)}.")


def _from_pandas(column: Any) -> pl.Series:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mm":
        return pl.Series(column.to_numpy().astype(f"{column.dtype.kind}8[us]"))
    return pl.Series(column.astype(str).where(column.notna(), "").tolist(), dtype=pl.String)


def _from_frame(name: str, frame: pl.LazyFrame, options: ReadOptions) -> Table:
    def collect(query: pl.LazyFrame) -> pl.DataFrame:
        try:
            return query.collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise RideMatchError(f"{name} is damaged or cut short ({error}).") from None

    check_size(name, options.max_rows, collect(frame.select(pl.len())).item())
    head = collect(frame.head(_SAMPLE_ROWS))

    def sample(position: int) -> list[str]:
        values = head.to_series(position).drop_nulls().to_list()
        return [text for value in values if (text := str(value).strip(_PADDING))]

    def read(positions: list[int]) -> Body:
        wanted = collect(frame.select(pl.nth(positions)))
        try:
            columns = dict(zip(positions, map(_trim, wanted.get_columns()), strict=True))
        except pl.exceptions.PolarsError as error:
            raise RideMatchError(
                f"{name} has a column that is not text, numbers or times ({error}). "
                "Choose another with --column."
            ) from None
        return Body(columns, np.arange(wanted.height) + 1, np.zeros(wanted.height, bool))

    return Table(name, [text.strip(_PADDING) for text in head.columns], sample, read, "row")


def _is_workbook(path: Path, options: ReadOptions) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except zipfile.BadZipFile as error:
        raise RideMatchError(f"{path} is damaged or cut short ({error}).") from None
    check_size(str(path), options.max_rows, size=sum(entry.file_size for entry in entries))
    return any(entry.filename.startswith(("xl/", "content.xml")) for entry in entries)


def _from_workbook(path: Path, options: ReadOptions, score: HeaderScore) -> Table:
    import fastexcel

    def rows_of(sheet: pl.DataFrame) -> Iterator[_Row]:
        return enumerate(map(list, sheet.fill_null("").iter_rows()), 1)

    try:
        book = fastexcel.read_excel(path.read_bytes())
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise RideMatchError(
                f"{path} has no sheet {options.sheet!r}; it has {', '.join(book.sheet_names)}."
            )
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in book.sheet_names
            if options.sheet in (None, name)
        }
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise RideMatchError(f"{path} is not a readable workbook ({cause}).") from None
    found = {name: _find_header(rows_of(sheet), score) for name, sheet in sheets.items()}
    best = max(found, key=lambda name: found[name][0])
    rivals = [name for name in found if found[name][0][0] == found[best][0][0] > 0]
    if len(rivals) > 1:
        raise RideMatchError(
            f"{path} has trips on several sheets ({', '.join(rivals)}). Choose one with --sheet."
        )
    return _from_rows(str(path), lambda: rows_of(sheets[best]), found[best][1], options, "row")


def _from_text(path: Path, options: ReadOptions, score: HeaderScore) -> Table:
    encoding, guessed = survey(path, options.encoding, options.max_rows)
    with open_text(path, encoding, guessed=guessed) as text:
        start = list(islice(io.StringIO(text.read(1 << 18), newline=""), _HEADER_SEARCH_LINES))

    def lines_split_by(delimiter: str) -> Iterator[_Row]:
        # One line at a time, so that a stray quote in a title cannot hide the header.
        for number, line in enumerate(start, 1):
            yield number, next(_split([line[:100_000].lstrip("\ufeff")], delimiter), [])

    found = {mark: _find_header(lines_split_by(mark), score) for mark in ",;\t|"}
    delimiter = max(found, key=lambda mark: found[mark][0])
    header_line, header = found[delimiter][1]

    def rows() -> Iterator[_Row]:
        # Polars's own CSV reader tells neither a row's line nor how many cells it really had.
        with open_text(path, encoding, guessed=guessed) as text:
            reader = _split(islice(text, header_line, None), delimiter)
            line = header_line + 1
            try:
                for cells in reader:
                    following = header_line + reader.line_num + 1
                    if following > line + 1 and any(
                        cell.count(delimiter) >= len(header) - 1 and cell.splitlines()[1:]
                        for cell in cells
                    ):
                        raise csv.Error("it swallows the next row")
                    yield line, cells
                    line = following
            except csv.Error as error:
                raise RideMatchError(
                    f"{path}, line {line}: a quote is left open or a cell is too long ({error}). "
                    "Mend that line."
                ) from None

    table = _from_rows(str(path), rows, (header_line, header), options, "line")
    if guessed:
        table.notices.append(
            f"{path} is not UTF-8 and was read as {encoding}. If that is wrong, set --encoding."
        )
    return table


def _split(lines: Any, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(rows: Iterator[_Row], score: HeaderScore) -> tuple[tuple[int, int], _Row]:
    """The first row that scores best, or else the first of the widest, with its rank."""
    best: tuple[tuple[int, int], _Row] = ((0, 0), (0, []))
    for line, cells in islice(rows, _HEADER_SEARCH_LINES):
        cells = [cell.strip(_PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rank = (score(cells), len(cells))
        if rank[0] > best[0][0] or (best[0][0] == 0 and rank > best[0]):
            best = (rank, (line, cells))
    return best


def _from_rows(
    name: str, rows: Callable[[], Iterator[_Row]], found: _Row, options: ReadOptions, unit: str
) -> Table:
    header_line, header = found
    width = len(header)
    if not header:
        raise RideMatchError(f"{name} is empty; it needs at least a header.")

    def records() -> Iterator[_Row]:
        for line, cells in rows():
            first = cells[0].strip(_PADDING) if cells else ""
            if line <= header_line or not (first or "".join(cells).strip(_PADDING)):
                continue
            if first == header[0] and [cell.strip(_PADDING) for cell in cells[:width]] == header:
                continue  # Files that were joined end to end repeat their header.
            if first.startswith("#") and sum(map(bool, cells)) <= width // 2:
                continue
            yield line, cells

    head = [cells for _, cells in islice(records(), _SAMPLE_ROWS)]

    def sample(position: int) -> list[str]:
        cells = (row[position].strip(_PADDING) for row in head if position < len(row))
        return [cell for cell in cells if cell]

    def read(positions: list[int]) -> Body:
        pick, stream = itemgetter(*positions, 0), records()
        parts: list[list[pl.Series]] = [[pl.Series(dtype=pl.String)] for _ in positions]
        lines = [np.zeros(0, np.int64)]
        spilled: list[int] = []
        count = short = last_short = 0
        while True:
            batch, numbers = [], []
            for line, cells in islice(stream, _BATCH_ROWS):
                if len(cells) < width:
                    short, last_short = short + 1, line
                    cells += [""] * (width - len(cells))
                elif len(cells) > width and "".join(cells[width:]).strip(_PADDING):
                    spilled.append(line)
                batch.append(pick(cells))
                numbers.append(line)
            if not batch:
                break
            count += len(batch)
            check_size(name, options.max_rows, count)
            lines.append(np.array(numbers))
            for part, values in zip(parts, zip(*batch, strict=True), strict=False):
                part.append(_trim(pl.Series(values, dtype=pl.String)))
        every_line = np.concatenate(lines)
        # Some programs leave out empty cells at the end of a row, but a file whose only short
        # row is its last was cut off, perhaps in the middle of a number.
        if short == 1 < count and last_short == every_line[-1]:
            spilled.append(last_short)
        columns = dict(zip(positions, map(pl.concat, parts), strict=True))
        return Body(columns, every_line, np.isin(every_line, spilled))

    return Table(name, header, sample, read, unit)
