"""A header's names without what a database export or a pandas merge added to them."""

import os
import re
from collections.abc import Sequence

from .words import meanings

_SIDES = {"start", "end"}
_MERGED = {"_x": "start", "_y": "end"}


def bare_names(header: Sequence[str]) -> list[str]:
    prefix = _table_prefix([name for name in header if name and not name.startswith("Unnamed")])
    names = [name.removeprefix(prefix) for name in header]
    merged = merged_coordinates(names)
    for position, name in enumerate(names):
        if (base := name[:-2]) in merged and name[-2:] in _MERGED:
            names[position] = base if _SIDES & {*meanings(base)} else f"{_MERGED[name[-2:]]} {base}"
    return names


def merged_coordinates(names: Sequence[str]) -> set[str]:
    """The coordinates that two merges gave twice, as in latitude_x and latitude_y."""
    twice = {name[:-2] for name in names if name.endswith("_x") and f"{name[:-2]}_y" in names}
    return {name for name in twice if {"lat", "lon"} & {*meanings(name)}}


def _table_prefix(names: list[str]) -> str:
    """What all names begin with, if it is a table's name, as in orders_1.dest_lat."""
    shared = os.path.commonprefix(names) if len(names) > 2 else ""  # noqa: RUF071
    prefix = re.sub(r"[^._ ]*$", "", shared)
    if _SIDES & {*meanings(prefix)}:
        return prefix
    # Any other word may be part of the meaning, as in trip_id and trip_seconds.
    return prefix[: prefix.rfind(".") + 1]
