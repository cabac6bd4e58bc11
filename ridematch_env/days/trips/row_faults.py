"""The account of a table's rows: each is good, or has exactly one reason why it is not."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...core import Bools, Ints

FIRST_LINES = 5


@dataclass
class Fault:
    count: int
    first_lines: list[int]
    example: str  # what is wrong on the first of those lines


class Ledger:
    """A row keeps the first reason that is found."""

    def __init__(self, lines: Ints) -> None:
        self.lines = lines
        self.good: Bools = np.ones(len(lines), bool)
        self.faults: dict[str, Fault] = {}

    def flag(self, rows: Bools | np.bool_, reason: str, *columns: pl.Series) -> None:
        """Give `reason` to those of `rows` that are still good. `columns` hold the evidence."""
        found = np.flatnonzero(rows & self.good)
        if len(found) == 0:
            return
        self.good[found] = False
        lines = self.lines[found[:FIRST_LINES]].tolist()
        cells = ((column.name, column[int(found[0])]) for column in columns)
        example = ", ".join(
            f"{name} is {'blank' if cell is None else repr(str(cell)[:60])}" for name, cell in cells
        )
        fault = self.faults.setdefault(reason, Fault(0, lines, example))
        if lines[0] < fault.first_lines[0]:
            fault.example = example
        fault.count += len(found)
        fault.first_lines = sorted({*fault.first_lines, *lines})[:FIRST_LINES]

    def describe(self, name: str, unit: str) -> list[str]:
        """A sentence or two for each reason, in the order of the file."""
        found = []
        for reason, fault in sorted(self.faults.items(), key=lambda item: item[1].first_lines):
            first, *others = fault.first_lines
            text = f"{name}, {unit} {first}: {reason}"
            text += f" ({fault.example})." if fault.example else "."
            if others:
                more = fault.count - len(fault.first_lines)
                text += f" Also {unit}{'s' * (len(others) > 1)} {', '.join(map(str, others))}"
                text += f" and {more:,} more." if more else "."
            found.append(text)
        return found
