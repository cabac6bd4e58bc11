"""What OpenStreetMap's tags say about driving: whether, which way and how fast."""

import re
from collections.abc import Mapping
from functools import lru_cache
from statistics import fmean
from typing import Any

KM_PER_MILE = 1.609344
# Our own round figures, for roads without a speed limit. A link road counts as its class.
CLASS_KMH = {
    "motorway": 100.0,
    "freeway": 100.0,
    "trunk": 80.0,
    "primary": 60.0,
    "secondary": 50.0,
    "tertiary": 40.0,
    "unclassified": 40.0,
    "road": 30.0,
    "residential": 30.0,
    "service": 15.0,
    "living_street": 10.0,
}
_NOT_FOR_CARS = {
    *("footway", "path", "pedestrian", "steps", "cycleway", "bridleway", "corridor", "platform"),
    *("elevator", "bus_guideway", "construction", "proposed", "railway", "rail"),
}
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus"}
_LIMIT = re.compile(r"(?<![\w:.])(\d+(?:\.\d+)?)\s*(mph)?")


def _classes(highway: object) -> list[str]:
    """OSMnx gives a merged road a list of values, or the text of such a list."""
    return [word.removesuffix("_link") for word in re.findall(r"\w+", str(highway).lower())]


def is_path(highway: object) -> bool:
    """Whether any stretch is of a class on which no car drives."""
    return not _NOT_FOR_CARS.isdisjoint(_classes(highway))


def is_open_to_cars(tags: Mapping[str, Any]) -> bool:
    """The most specific access tag decides."""
    keys = ("motorcar", "motor_vehicle", "vehicle", "access")
    access = next((tags[key] for key in keys if key in tags), "yes")
    is_road = tags["highway"].removesuffix("_link") in CLASS_KMH and tags.get("area") != "yes"
    return is_road and not _CLOSED.issuperset(access.split(";"))


def directions(tags: Mapping[str, Any]) -> tuple[bool, bool]:
    """Whether a car may go along the way, and against it."""
    implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"] == "motorway"
    oneway = tags.get("oneway", "yes" if implied else "no")
    return oneway not in ("-1", "reverse", "reversible"), oneway not in (
        "yes",
        "true",
        "1",
        "reversible",
    )


@lru_cache(maxsize=4096)
def speed_kmh(maxspeed: str, highway: str) -> float:
    """The mean of the speed limits, or else the speed of the road's class."""
    limits = [float(n) * (KM_PER_MILE if mph else 1) for n, mph in _LIMIT.findall(maxspeed)]
    by_class = [CLASS_KMH[name] for name in _classes(highway) if name in CLASS_KMH]
    return fmean([limit for limit in limits if limit > 0] or by_class or [CLASS_KMH["road"]])
