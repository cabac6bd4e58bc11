"""Find the header among rows of text, and the records below it."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from ...core import RideMatchError
from .table import PADDING, SAMPLE_ROWS, Body, Table, TableOptions, trim
from .text_files import check_size

HeaderScore = Callable[[Sequence[str]], int]  # how much a row looks like the header
Row = tuple[int, list[str]]  # the line on which it starts, and its cells
# A source gives blocks of rows. Told which columns are wanted, it may give a block as a Body.
Blocks = Generator[Iterable[Row] | Body, None, None]
HEADER_SEARCH_LINES = 100
_LIKE_A_VALUE = re.compile(r"[-+]?\d+([.,]\d+)?|\d.*\d:\d\d.*")


class Header(NamedTuple):
    rank: tuple[int, int]  # its score and its width
    line: int  # The records start after this one.
    names: list[str]
    written: bool = True  # Otherwise the names are positions, from "1".


def find_header(rows: Iterator[Row], score: HeaderScore) -> Header:
    """The first row that scores best, or else the first of the widest, unless that is data."""
    best, first_record = Header((0, 0), 0, []), None
    for line, cells in islice(rows, HEADER_SEARCH_LINES):
        cells = [cell.strip(PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rank = (score(cells), len(cells))
        if first_record is None and _is_record(cells):
            first_record = line
        if rank[0] > best.rank[0] or (best.rank[0] == 0 and rank > best.rank):
            best = Header(rank, line, cells)
    if best.rank[0] == 0 and first_record is not None and first_record <= best.line:
        positions = [str(at + 1) for at in range(len(best.names))]
        return Header(best.rank, first_record - 1, positions, written=False)
    return best


def _is_record(cells: list[str]) -> bool:
    values = [cell for cell in cells if _LIKE_A_VALUE.fullmatch(cell)]
    # pandas writes 0, 1, 2 as the header of a frame that has none.
    counting = any(values == [str(n) for n in range(at, at + len(values))] for at in (0, 1))
    return len(values) >= max(2, len(cells) / 3) and not counting


def _records(rows: Iterable[Row], header_line: int, header: list[str]) -> Iterator[Row]:
    """The rows below the header that are not blank, comments or the header again."""
    width = len(header)
    for line, cells in rows:
        first = cells[0].strip(PADDING) if cells else ""
        if line <= header_line or not (first or "".join(cells).strip(PADDING)):
            continue
        if first == header[0] and [cell.strip(PADDING) for cell in cells[:width]] == header:
            continue  # Files that were joined end to end repeat their header.
        if first.startswith("#") and sum(map(bool, cells)) <= width // 2:
            continue
        yield line, cells


def _body(rows: list[Row], positions: list[int], width: int) -> Body:
    columns = {
        at: trim(pl.Series([row[at] if at < len(row) else "" for _, row in rows], dtype=pl.String))
        for at in positions
    }
    spilled = [bool("".join(cells[width:]).strip(PADDING)) for _, cells in rows]
    return Body(columns, np.array([line for line, _ in rows], np.int64), np.array(spilled, bool))


def from_rows(
    name: str,
    blocks: Callable[[list[int]], Blocks],
    found: Header,
    options: TableOptions,
    unit: str,
) -> Table:
    header_line, header = found.line, found.names
    if not header:
        raise RideMatchError(f"{name} is empty; it needs at least a header.")
    with closing(blocks([])) as start:
        rows = (row for block in start if not isinstance(block, Body) for row in block)
        head = [cells for _, cells in islice(_records(rows, header_line, header), SAMPLE_ROWS)]

    def sample(position: int) -> list[str]:
        cells = (row[position].strip(PADDING) for row in head if position < len(row))
        return [cell for cell in cells if cell]

    def read(positions: list[int]) -> Body:
        parts, count = [], 0
        short: list[int] = []
        for block in blocks(positions):
            if not isinstance(block, Body):
                records = list(_records(block, header_line, header))
                short += [line for line, cells in records if len(cells) < len(header)][:2]
                block = _body(records, positions, len(header))
            parts.append(block)
            count += len(block.lines)
            check_size(name, options.max_rows, count)
        parts = parts or [_body([], positions, len(header))]
        lines = np.concatenate([part.lines for part in parts])
        malformed = np.concatenate([part.malformed for part in parts])
        # Some programs leave out empty cells at the end of a row, but a file whose only short
        # row is its last was cut off, perhaps in the middle of a number.
        if count > 1 and short == [lines[-1]]:
            malformed[-1] = True
        columns = {at: pl.concat([part.columns[at] for part in parts]) for at in positions}
        return Body(columns, lines, malformed)

    return Table(name, header, sample, read, unit, found.written)
