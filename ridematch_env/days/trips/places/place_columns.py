"""Which columns of a trip file name its zones, stations or nodes."""

import re
from collections.abc import Collection, Sequence

from ...tables.table import Table
from ..cell_values import LIKE_A_POINT
from ..columns.words import meanings, squash
from ..times.date_parts import is_only_a_part
from .locating import Places

_NAMES_A_PLACE = re.compile(
    "id$|zone|tract|area|station|node|place|location|stop|taz|cell|district|region|code|dock|kiosk"
)
_OTHER_THINGS = {"lat", "lon", "time", "date", "calendar", "distance", "duration"}


def place_columns(
    table: Table, names: Sequence[str], taken: Collection[int | None], places: Places | None
) -> dict[str, int]:
    """The positions of `origin` and `destination`. With `places`, the ids must bear them out."""
    best: dict[str, tuple[bool, bool, int, bool, int]] = {}
    for position, name in enumerate(names):
        words, values = meanings(name), table.sample(position)
        # The first decides, as in "from_stop_id".
        side = next((word for word in words if word in ("start", "end")), None)
        if side is None or position in taken or _OTHER_THINGS & set(words):
            continue
        by_name = len(words) == 1 or bool(_NAMES_A_PLACE.search(squash(name)))
        if not by_name and is_only_a_part(table, position):  # Any hour is some station's id.
            continue
        known = places.count_known(values) if places else 0
        if known or (by_name and values and not any(map(LIKE_A_POINT.search, values))):
            rank = (known > 0, by_name, known, "id" in words, -position)
            end = "origin" if side == "start" else "destination"
            best[end] = max(best.get(end, rank), rank)
    return {end: -rank[-1] for end, rank in sorted(best.items(), reverse=True)}
