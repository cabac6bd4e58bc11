"""A sheet of an Excel workbook as a table."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from ...core import RideMatchError
from .header_row import Blocks, HeaderScore, Row, find_header, from_rows
from .stray_cells import without_stray_cells
from .table import Table, TableOptions
from .text_files import check_size, refusing_damage

_BYTES_PER_ALLOWED_ROW = 30  # 1.5 GB by default, which a full sheet of 30 columns stays within


def is_workbook(path: Path, options: TableOptions) -> bool:
    with refusing_damage(path), zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    found = any(entry.filename.startswith(("xl/", "content.xml")) for entry in entries)
    if found:
        size = sum(entry.file_size for entry in entries)
        check_size(str(path), options.max_rows, size=size, per_row=_BYTES_PER_ALLOWED_ROW)
    return found


def from_workbook(path: Path, options: TableOptions, score: HeaderScore) -> Table:
    import fastexcel

    def rows_of(sheet: pl.DataFrame) -> Iterator[Row]:
        return enumerate(map(list, sheet.fill_null("").iter_rows()), 1)

    content, strays = without_stray_cells(path, options.max_rows)
    try:
        book = fastexcel.read_excel(content)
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
    found = {name: find_header(rows_of(sheet), score) for name, sheet in sheets.items()}
    best = max(found, key=lambda name: found[name].rank)
    rivals = [name for name in found if found[name].rank[0] == found[best].rank[0] > 0]
    if len(rivals) > 1:
        raise RideMatchError(
            f"{path} has trips on several sheets ({', '.join(rivals)}). Choose one with --sheet."
        )

    def blocks(_: list[int]) -> Blocks:
        yield rows_of(sheets[best])

    table = from_rows(str(path), blocks, found[best], options, "row")
    if strays:
        table.notices.append(f"{path}: {strays:,} stray cell(s) far from the table were ignored.")
    return table
