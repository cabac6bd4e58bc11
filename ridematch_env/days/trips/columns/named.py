"""Find a column that the user names, and list the columns for one who must."""

from ....core import RideMatchError
from ...tables.table import Table
from .words import squash


def position_of(table: Table, name: str) -> int:
    """The column with that header, or else with that position, counted from 1."""
    matches = [at for at, header in enumerate(table.header) if header == name.strip()] or [
        at for at, header in enumerate(table.header) if squash(header) == squash(name)
    ]
    if not matches and name.strip().isdecimal() and 1 <= int(name) <= len(table.header):
        return int(name) - 1
    if len(matches) != 1:
        fault = "several columns called" if matches else "no column"
        raise RideMatchError(f"{table.name} has {fault} {name!r}. {listing(table)}")
    return matches[0]


def listing(table: Table) -> str:
    shown, more = table.header[:40], ", ..." * (len(table.header) > 40)
    if table.has_header:
        return f"Its columns are {', '.join(repr(name[:40]) for name in shown)}{more}."
    cells = (f"{name} is {''.join(table.sample(at)[:1])[:40]!r}" for at, name in enumerate(shown))
    return (
        f"Its first {table.unit} is data, not a header, so a column's name is its position: "
        f"{', '.join(cells)}{more}."
    )
