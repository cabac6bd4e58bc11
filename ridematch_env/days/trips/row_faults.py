"""The account of the rows that were read: each is good, or has exactly one reason why it is not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...core import Bools, Ints

FIRST_LINES = 5


@dataclass
class Fault:
    count: int
    first_rows: list[int]
    example: str  # what is wrong in the first of those rows


class Ledger:
    """A row keeps the first reason that is found."""

    def __init__(self, name: str, unit: str, lines: Ints) -> None:
        self.names, self.unit, self.lines = [name], unit, lines
        self.files: Ints = np.broadcast_to(0, len(lines))  # (rows,) a position in `names`
        self.good: Bools = np.ones(len(lines), bool)
        self.faults: dict[str, Fault] = {}

    @staticmethod
    def join(parts: Sequence[Ledger]) -> Ledger:
        """One account of several files' rows, in order."""
        whole = Ledger("", parts[0].unit, np.concatenate([part.lines for part in parts]))
        whole.names = [part.names[0] for part in parts]
        whole.files = np.repeat(np.arange(len(parts)), [len(part.lines) for part in parts])
        whole.good = np.concatenate([part.good for part in parts])
        start = 0
        for part in parts:
            for reason, fault in part.faults.items():
                rows = [start + row for row in fault.first_rows]
                whole._add(reason, Fault(fault.count, rows, fault.example))
            start += len(part.lines)
        return whole

    def flag(self, rows: Bools | np.bool_, reason: str, *columns: pl.Series) -> None:
        """Give `reason` to those of `rows` that are still good. `columns` hold the evidence."""
        found = np.flatnonzero(rows & self.good)
        if len(found) == 0:
            return
        self.good[found] = False
        cells = ((column.name, column[int(found[0])]) for column in columns)
        example = ", ".join(
            f"{name} is {'blank' if cell is None else repr(str(cell)[:60])}" for name, cell in cells
        )
        self._add(reason, Fault(len(found), found[:FIRST_LINES].tolist(), example))

    def _add(self, reason: str, new: Fault) -> None:
        fault = self.faults.setdefault(reason, Fault(0, new.first_rows, new.example))
        if new.first_rows[0] < fault.first_rows[0]:
            fault.example = new.example
        fault.count += new.count
        fault.first_rows = sorted({*fault.first_rows, *new.first_rows})[:FIRST_LINES]

    def where(self, row: int) -> str:
        return f"{self.names[self.files[row]]}, {self.unit} {self.lines[row]}"

    def describe(self) -> list[str]:
        """A sentence or two for each reason, in the order of the files."""
        found = []
        for reason, fault in sorted(self.faults.items(), key=lambda item: item[1].first_rows):
            first, *others = fault.first_rows
            others = [self.lines[row] for row in others if self.files[row] == self.files[first]]
            text = f"{self.where(first)}: {reason}"
            text += f" ({fault.example})." if fault.example else "."
            if others:
                more = fault.count - 1 - len(others)
                text += f" Also {self.unit}{'s' * (len(others) > 1)} {', '.join(map(str, others))}"
                text += f" and {more:,} more." if more else "."
            found.append(text)
        return found
