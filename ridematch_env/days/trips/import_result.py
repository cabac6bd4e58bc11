"""What an import made, and its account of every row."""

import dataclasses
from pathlib import Path
from typing import Any

from ...core import Day, Travel
from ..formats.metadata import describe_travel


@dataclasses.dataclass(frozen=True, kw_only=True)
class ImportResult:
    """`rows_read` is `rows_kept` plus all of `dropped`. Blank lines and headers are not rows."""

    days: list[Day] = dataclasses.field(repr=False)
    files: list[Path] = dataclasses.field(repr=False)  # empty unless the days were written
    rows_read: int
    rows_kept: int
    dropped: dict[str, int]  # by reason
    first_lines: dict[str, list[int]]  # by reason: lines of a text file, rows of any other
    # By reason: the file that each of those lines is in.
    first_sources: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    columns: dict[str, str]  # the header of each field that the file has
    # The kind of each attribute: "number", "boolean" or "text".
    attributes: dict[str, str] = dataclasses.field(default_factory=dict)
    made_up: dict[str, str]  # the rule for each field that it lacks
    centre: tuple[float, float]  # the median origin
    radius_km: float  # from the centre; a trip beyond it is a far outlier
    travel: Travel
    fit: dict[str, Any] | None  # what `fit_travel` used
    notices: list[str]

    def to_json(self) -> dict[str, Any]:
        """What `ridematch import --json` prints."""
        return vars(self) | {
            "days": len(self.days),
            "files": [str(path) for path in self.files],
            "requests_by_day": {day.name: len(day.requests) for day in self.days},
            "centre": list(self.centre),
            "travel": describe_travel(self.travel),
        }
