"""ridematch.json: what a folder's CSV files cannot say about their days."""

import json
from pathlib import Path
from typing import Any

from ...core import Day, RideMatchError
from .metadata import check_version, describe_travel

NAME, FORMAT, VERSION = "ridematch.json", "ridematch-days", 3
Entries = dict[str, dict[str, Any]]  # by file name


def entry_for(day: Day) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "travel": describe_travel(day.travel),
        "horizon_minutes": day.horizon_minutes,
        "tags": dict(day.tags),
    }
    if day.requests.cancellation is not None:
        entry["cancellations"] = True
    if day.requests.attributes:
        entry["attributes"] = list(day.requests.attributes)
    return entry


def to_manifest(entries: Entries) -> bytes:
    # A reader of an older version would ignore those columns, and play the days without them.
    held = {key for entry in entries.values() for key in entry}
    version = 3 if "attributes" in held else 2 if "cancellations" in held else 1
    content = {"format": FORMAT, "version": version, "days": dict(sorted(entries.items()))}
    return (json.dumps(content, indent=1) + "\n").encode()


def read_manifest(folder: Path) -> Entries:
    """The entries, or none if the folder has no manifest."""
    path = folder / NAME
    if not path.is_file():
        return {}
    damaged = f"{path} is damaged. Write the folder again, or delete this file."
    try:
        content = json.loads(path.read_bytes())
    except (RecursionError, ValueError):
        raise RideMatchError(damaged) from None
    check_version(path, content, FORMAT, VERSION)
    entries = content.get("days")
    if not isinstance(entries, dict) or not all(
        isinstance(entry, dict) and all(isinstance(entry.get(k), dict) for k in ("travel", "tags"))
        for entry in entries.values()
    ):
        raise RideMatchError(damaged)
    return entries
