"""Open any file or data frame as a table."""

from os import PathLike
from pathlib import Path

import polars as pl

from ...core import RideMatchError
from .csv_text import from_text
from .data_frames import as_polars, from_frame
from .excel import from_workbook, is_workbook
from .header_row import HeaderScore
from .table import Table, TableOptions


def open_table(source: object, options: TableOptions, score: HeaderScore) -> Table:
    """Open a path or a data frame. The content tells the format, whatever the file is called."""
    if not isinstance(source, str | PathLike):
        return from_frame("the data frame", as_polars(source), options)
    path = Path(source).expanduser()
    if not path.is_file():
        fault = "is a folder or device; give one file" if path.exists() else "does not exist"
        raise RideMatchError(f"{path} {fault}.")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return from_frame(str(path), pl.scan_parquet(path, glob=False), options)
    if magic == b"\xd0\xcf\x11\xe0" or (magic == b"PK\x03\x04" and is_workbook(path, options)):
        return from_workbook(path, options, score)
    return from_text(path, options, score)
