"""A CSV or Parquet table as rows of text, however it was saved."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import islice
from math import nan
from pathlib import Path

from ...core import RideMatchError
from ...core.runtime.forks import fork_safe

_HEADER_SEARCH_LINES = 50
_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-"}


class PlainTable:
    """`fields` has a pattern for each field's header, which may end in a unit: `length (km)`."""

    def __init__(self, path: Path, content: bytes, fields: Mapping[str, str]) -> None:
        self.path, self._fields = path, fields
        text = _decode(content)
        # The delimiter and the line under which the most fields are found.
        candidates = (
            (self._columns(row), line, delimiter)
            for delimiter in ",;\t| "
            for line, row in enumerate(islice(_rows(text, delimiter), _HEADER_SEARCH_LINES))
        )
        self.columns, line, delimiter = max(candidates, key=lambda found: len(found[0]))
        self._decimal_comma = delimiter == ";"
        header, *rows = (
            [cell.strip(" \t\u200b\ufeff\x1a") for cell in row]
            for row in islice(_rows(text, delimiter), line, None)
        )
        self._rows = [
            (number, row)
            for number, row in enumerate(rows, line + 2)
            if any(row) and row != header and not row[0].startswith("#")
        ]
        for number, row in self._rows:
            if any(row[len(header) :]):
                raise RideMatchError(f"{path}, line {number}, has more cells than the header.")
        # Some programs leave out empty last cells, but a lone short last row was cut off.
        short = [number for number, row in self._rows if len(row) < len(header)]
        if len(self._rows) > 1 and short == [self._rows[-1][0]]:
            raise RideMatchError(f"{path} is cut short, or ends in a line that is not a row.")

    def _columns(self, header: list[str]) -> dict[str, tuple[int, str]]:
        """The position and the unit of each field. Its earlier spellings win over later ones."""
        names = [re.sub(r"[\W_]+", "", cell.lower()) for cell in header]
        found: dict[str, tuple[int, str]] = {}
        for field, pattern in self._fields.items():
            for spelling in pattern.split():
                for position, name in enumerate(names):
                    if match := re.fullmatch(spelling, name):
                        found.setdefault(field, (position, match[1] if match.lastindex else ""))
        return found

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    def require(self, **examples: str) -> None:
        for field, example in examples.items():
            if field not in self.columns:
                raise RideMatchError(f"{self.path} needs a column named {example}.")

    def unit(self, field: str) -> str:
        return self.columns.get(field, (0, ""))[1]

    def texts(self, field: str) -> list[str]:
        """In lower case. A missing column or value is empty."""
        at = self.columns[field][0] if field in self.columns else None
        cells = (
            row[at].lower() if at is not None and at < len(row) else "" for _, row in self._rows
        )
        return ["" if cell in _BLANK else cell for cell in cells]

    def ids(self, field: str) -> list[str]:
        """Without the marks that a spreadsheet adds to whole numbers: 1,234.0 is 1234."""
        return [
            re.sub(r"^['=\"]+|\"$|[.,]0{1,2}$|[,.' ](?=\d{3}\b)", "", c) for c in self.texts(field)
        ]

    def numbers(self, field: str) -> list[float]:
        """NaN where there is no value."""
        cells = [cell.replace("−", "-").strip("'=\"") for cell in self.texts(field)]
        # 1,234 is only a decimal if the file's delimiter, or another value, shows it to be one.
        comma = any(re.fullmatch(r"[-+]?(0,\d+|[\d. ]*,(\d{1,2}|\d{4,})(e.*)?)", c) for c in cells)
        comma |= self._decimal_comma and not any("." in cell for cell in cells)
        grouping = r"[.' ](?=\d{3}\b)" if comma else r"[,' ](?=\d{3}\b)"
        values = []
        for line, cell in zip(self.lines, cells, strict=True):
            try:
                values.append(float(re.sub(grouping, "", cell).replace(",", ".")) if cell else nan)
            except ValueError:
                raise RideMatchError(
                    f"{self.path}, line {line}, has the {field} {cell!r}; give a plain number."
                ) from None
        return values


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _decode(content: bytes) -> str:
    if content.startswith(b"PAR1"):
        return _parquet_as_csv(content)
    # JSON's rule tells UTF-8, 16 and 32 apart. Other code pages agree on all that is read here.
    text = content.decode(json.detect_encoding(content), "replace")
    return unicodedata.normalize("NFKC", text)


@fork_safe
def _parquet_as_csv(content: bytes) -> str:
    import polars as pl

    try:
        plain = ~pl.selectors.binary() & ~pl.selectors.nested()  # without the geometry
        return pl.read_parquet(content).select(plain).write_csv()
    except pl.exceptions.PolarsError as error:
        raise ValueError(str(error)) from None
