"""Take out of a workbook the lone cells far from its table.

The reader allocates a sheet's whole rectangle, and one keystroke in the last cell makes that 17
billion cells. It aborts the process then, so this has to happen first.
"""

import io
import re
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from ...core import RideMatchError
from .text_files import refusing_damage

_CELL = re.compile(
    rb"""<((?:\w+:)?c)\s[^>]*?\br=["']([A-Za-z]{1,7})(\d{1,12})["'][^>]*(?<!/)>.*?</\1>""",
    re.DOTALL,
)
_HARMLESS_AREA = 1_000_000
_COLUMN_GAP = 100
_FEWEST_CELLS = 3  # in a row that could be a record


def without_stray_cells(path: Path, max_cells: int) -> tuple[bytes, int]:
    """The workbook, and how many cells it lost."""
    content = path.read_bytes()
    if not content.startswith(b"PK"):  # The older format has at most 256 columns.
        return content, 0
    mended, lost = {}, 0
    with refusing_damage(path), zipfile.ZipFile(io.BytesIO(content)) as book:
        for name in book.namelist():
            if re.match(r"(?i)xl/.*sheet.*\.xml$", name):
                sheet, count = _mend(path, book.read(name), max_cells)
                if count:
                    mended[name], lost = sheet, lost + count
        if not mended:
            return content, 0
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as written:
            for name in dict.fromkeys(book.namelist()):
                written.writestr(name, mended.get(name) or book.read(name))
    return copy.getvalue(), lost


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(letters.upper()[::-1]))


def _mend(path: Path, sheet: bytes, max_cells: int) -> tuple[bytes, int]:
    cells = ((int(cell[3]), _column_number(cell[2])) for cell in _CELL.finditer(sheet))
    row, column = np.fromiter(cells, (np.int64, 2)).T
    if len(row) == 0 or int(row.max()) * int(column.max()) <= _HARMLESS_AREA + 4 * len(row):
        return sheet, 0
    used = np.unique(column)
    last_column = int(used[np.append(np.diff(used) > _COLUMN_GAP, True)][0])
    rows, counts = np.unique(row[column <= last_column], return_counts=True)
    last_row = int(rows[counts >= _FEWEST_CELLS].max(initial=0))
    if last_row * last_column > max_cells:
        raise RideMatchError(
            f"{path} is too large: a sheet spans {last_row:,} rows and {last_column:,} columns. "
            "Save its table as CSV, or raise --max-rows if you have the memory."
        )

    def kept(cell: re.Match[bytes]) -> bytes:
        inside = int(cell[3]) <= last_row and _column_number(cell[2]) <= last_column
        return cell[0] if inside else b""

    return _CELL.sub(kept, sheet), int(((row > last_row) | (column > last_column)).sum())
