"""Data frames and Parquet files as tables."""

from typing import Any

import numpy as np
import polars as pl

from ...core import RideMatchError
from .table import PADDING, SAMPLE_ROWS, Body, Table, TableOptions, trim
from .text_files import check_size


def as_polars(frame: Any) -> pl.LazyFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy()
    if hasattr(frame, "reset_index"):  # pandas, which Polars converts only if pyarrow is there
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        if frame.columns.has_duplicates:
            raise RideMatchError(
                "The data frame has columns of the same name; rename or drop them."
            )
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


def from_frame(name: str, frame: pl.LazyFrame, options: TableOptions) -> Table:
    def collect(query: pl.LazyFrame) -> pl.DataFrame:
        try:
            return query.collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise RideMatchError(f"{name} is damaged or cut short ({error}).") from None

    check_size(name, options.max_rows, collect(frame.select(pl.len())).item())
    head = collect(frame.head(SAMPLE_ROWS))

    def sample(position: int) -> list[str]:
        values = head.to_series(position).drop_nulls().to_list()
        return [text for value in values if (text := str(value).strip(PADDING))]

    def read(positions: list[int]) -> Body:
        wanted = collect(frame.select(pl.nth(positions)))
        try:
            columns = dict(zip(positions, map(trim, wanted.get_columns()), strict=True))
        except pl.exceptions.PolarsError as error:
            raise RideMatchError(
                f"{name} has a column that is not text, numbers or times ({error}). "
                "Choose another with --column."
            ) from None
        return Body(columns, np.arange(wanted.height) + 1, np.zeros(wanted.height, bool))

    return Table(name, [text.strip(PADDING) for text in head.columns], sample, read, "row")
