"""A table of nodes and a table of links, with the names of GMNS, FleetPy or OSMnx."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core import Floats, RideMatchError
from ..network import Draft
from .osm_tags import KM_PER_MILE, is_path, speed_kmh
from .plain_table import PlainTable

_TABLE = re.compile(r"(.*?)(node|link|edge)s?(.*\.(csv|tsv|txt|parquet)(\.\w+)?)", re.I)
_METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("mi", "mile", "miles"), 1000 * KM_PER_MILE),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
_KMH = {"kmh": 1, "kph": 1, "kmph": 1, "mph": KM_PER_MILE, "ms": 3.6, "mps": 3.6}


def _with_units(names: str, units: Mapping[str, float]) -> str:
    return " ".join(f"{name}({'|'.join(units)}|)" for name in names.split())


# Headers in lower case, without spaces or punctuation.
_NODE_FIELDS = {
    "id": "nodeid nodeindex id osmid node",
    "x": "xcoord posx x lon lng long longitude easting",
    "y": "ycoord posy y lat latitude northing",
}
_LINK_FIELDS = {
    "tail": "fromnodeid fromnode fromid from source u startnode anode tail",
    "head": "tonodeid tonode toid to target v endnode bnode head",
    "length": _with_units("length distance", _METRES),
    "time": _with_units("traveltime freeflowtime time duration", _SECONDS),
    "speed": _with_units("freespeed speed speedlimit", _KMH),
    "maxspeed": "maxspeed",
    "class": "highway facilitytype linktypename roadclass",
    "directed": "directed oneway",
    "flag": "dirflag",
    "osm": "osmid osmwayid",
    "uses": "alloweduses modes",
}
_CONFIG_FIELDS = {"length": "longlength", "speed": "speed", "crs": "crs"}
_ONE_WAY = {"", "1", "1.0", "-1", "true", "t", "yes", "y"}
_TWO_WAY = {"0", "0.0", "false", "f", "no", "n"}
_CAR_USES = {"all", "auto", "car", "sov", "drive"}


def find_tables(path: Path) -> dict[str, Path] | None:
    """The tables in a folder, or those that go with one table. None for any other file."""
    given = _TABLE.fullmatch(path.name)
    if path.is_file() and not given:
        return None
    folder = path if path.is_dir() else path.parent
    named = [(f, m) for f in sorted(folder.iterdir()) if (m := _TABLE.fullmatch(f.name))]
    # Such folders hold other tables too, as link_tod.csv, so the two names must match.
    pairs = [
        {"nodes": nodes, "links": links}
        for nodes, a in named
        for links, b in named
        if a[2].lower() == "node" != b[2].lower() and a.group(1, 3) == b.group(1, 3)
        if path in (folder, nodes, links)
    ]
    if len(pairs) != 1:
        raise RideMatchError(
            f"{path} gives {len(pairs) or 'no'} pairs of node and link tables. Keep two with "
            "matching names, such as nodes.csv and links.csv, in one folder, and name the links."
        )
    beside = {"config": folder / "config.csv", "crs": folder / "crs.info"}
    return pairs[0] | {role: file for role, file in beside.items() if file.is_file()}


def read_tables(files: Mapping[str, tuple[Path, bytes]], draft: Draft) -> None:
    # Before any parsing, which takes minutes at such a size. Half the lines may be blank.
    draft.check_links(max(files[name][1].count(b"\n") for name in ("nodes", "links")) // 2)
    config = {}
    if "config" in files:  # GMNS
        table = PlainTable(*files["config"], _CONFIG_FIELDS)
        config = {field: "".join(table.texts(field)[:1]) for field in _CONFIG_FIELDS}
    # FleetPy has a file of its own for this.
    draft.stated_crs = files["crs"][1].decode().strip() if "crs" in files else config.get("crs")
    draft.may_be_local = True
    nodes = PlainTable(*files["nodes"], _NODE_FIELDS)
    nodes.require(id="node_id", x="x or lon", y="y or lat")
    for node, x, y in zip(nodes.ids("id"), nodes.numbers("x"), nodes.numbers("y"), strict=True):
        if not np.isnan(x + y):
            draft.add_node(node, x, y)
    links = PlainTable(*files["links"], _LINK_FIELDS)
    links.require(tail="from_node_id", head="to_node_id")
    draft.from_osm = "osm" in links.columns
    _add_links(links, config, draft)


def _add_links(links: PlainTable, config: Mapping[str, str], draft: Draft) -> None:
    classes, rows = links.texts("class"), []
    columns = zip(classes, *map(links.texts, ("uses", "directed", "flag")), strict=True)
    for row, (tail, head, (highway, uses, directed, flag)) in enumerate(
        zip(links.ids("tail"), links.ids("head"), columns, strict=True)
    ):
        if not (tail and head):
            raise RideMatchError(
                f"{links.path}, line {links.lines[row]}, does not name two nodes. Remove it."
            )
        if is_path(highway) or _CAR_USES.isdisjoint(re.findall(r"\w+", uses) or ["all"]):
            continue
        if directed not in _ONE_WAY | _TWO_WAY:
            raise RideMatchError(f"{links.path} has {directed!r} for one-way; give true or false.")
        ways = [(head, tail)] if "-1" in (flag, directed) else [(tail, head)]
        for way in [(tail, head), (head, tail)] if flag == "0" or directed in _TWO_WAY else ways:
            draft.add_link(*way, np.nan, np.nan)
            rows.append(row)

    # The ends come first, since the straight lines between them may have to tell the unit.
    length, speed, time = (np.array(links.numbers(f))[rows] for f in ("length", "speed", "time"))
    straight = draft.geometry()[2]
    unit = links.unit("length") or config.get("length") or _length_unit(length, straight)
    is_imperial = _METRES.get(unit) not in (1, 1000)
    speed_unit = links.unit("speed") or config.get("speed") or ("mph" if is_imperial else "kmh")
    try:
        metres, kmh = length * _METRES[unit], speed * _KMH[speed_unit.replace("/", "")]
    except KeyError as unknown:
        raise RideMatchError(
            f"{draft.name} has the unit {unknown}; use m, km, mi or ft, and kph or mph."
        ) from None
    by_tags = np.array(list(map(speed_kmh, links.texts("maxspeed"), classes)))[rows]
    kmh, seconds = np.where(kmh > 0, kmh, by_tags), time * _SECONDS.get(links.unit("time"), 1)
    timed = seconds > 0
    if not links.unit("time") and np.fmax(metres, 0)[timed].sum() > 100 * seconds[timed].sum():
        raise RideMatchError(
            f"If the times in {links.path} are seconds, cars pass 360 km/h. Put their unit in "
            "the header, as in travel_time_min."
        )
    draft.links = [
        (link[0], link[1], metres[at], kmh[at], seconds[at]) for at, link in enumerate(draft.links)
    ]


def _length_unit(length: Floats, straight_metres: Floats) -> str:
    """The unit in which the straighter links are about as long as the line between their ends."""
    known = (length > 0) & (straight_metres > 0)
    ratio = np.quantile(length[known] / straight_metres[known], 0.25) if known.any() else 1
    for unit, most in (("km", 10), ("mi", 1.5), ("ft", 1.2)):
        if 0.9 <= ratio * _METRES[unit] <= most:
            return unit
    return "m"
