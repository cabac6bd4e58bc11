"""ridematch.json: what a folder's CSV files cannot say about their days."""

import json
from pathlib import Path
from typing import Any

from ...core import Day, RideMatchError
from .metadata import check_version, describe_travel

NAME, FORMAT, VERSION = "ridematch.json", "ridematch-days", 2
Entries = dict[str, dict[str, Any]]  # by file name


def entry_for(day: Day) -> dict[str, Any]:
    return {
        "travel": describe_travel(day.travel),
        "horizon_minutes": day.horizon_minutes,
        "tags": dict(day.tags),
    } | ({} if day.requests.cancellation is None else {"cancellations": True})


def to_manifest(entries: Entries) -> bytes:
    # A reader of version 1 would ignore the column, and play the days without it.
    version = 2 if any(entry.get("cancellations") for entry in entries.values()) else 1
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
