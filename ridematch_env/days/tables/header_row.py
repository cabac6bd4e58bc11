"""Find the header among rows of text, and the records below it."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice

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


def find_header(rows: Iterator[Row], score: HeaderScore) -> tuple[tuple[int, int], Row]:
    """The first row that scores best, or else the first of the widest, with its rank."""
    best: tuple[tuple[int, int], Row] = ((0, 0), (0, []))
    for line, cells in islice(rows, HEADER_SEARCH_LINES):
        cells = [cell.strip(PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rank = (score(cells), len(cells))
        if rank[0] > best[0][0] or (best[0][0] == 0 and rank > best[0]):
            best = (rank, (line, cells))
    return best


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
    name: str, blocks: Callable[[list[int]], Blocks], found: Row, options: TableOptions, unit: str
) -> Table:
    header_line, header = found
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

    return Table(name, header, sample, read, unit)
