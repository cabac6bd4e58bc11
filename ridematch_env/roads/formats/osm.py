"""OpenStreetMap extracts, as PBF or XML."""

from itertools import pairwise
from math import nan

from ..network import Draft, import_extra
from .osm_tags import directions, is_open_to_cars, speed_kmh


def read_osm(content: bytes, kind: str, draft: Draft) -> None:
    osmium = import_extra("osmium")
    source = osmium.io.FileBuffer(content, kind)
    # Ways first, then their nodes: Overpass and editors write them in any order.
    stretches = []
    for way in osmium.FileProcessor(source, osmium.osm.WAY).with_filter(
        osmium.filter.KeyFilter("highway")
    ):
        tags = dict(way.tags)
        if not is_open_to_cars(tags):
            continue
        nodes = [node.ref for node in way.nodes]
        sides = zip(directions(tags), ("forward", "backward"), (nodes, nodes[::-1]), strict=True)
        for allowed, side, in_order in sides:
            if allowed:
                limit = tags.get(f"maxspeed:{side}", tags.get("maxspeed", ""))
                stretches.append((in_order, speed_kmh(limit, tags["highway"])))
    wanted = {node for nodes, _ in stretches for node in nodes}
    # osmium's own filter by id takes a gigabyte, and refuses an editor's negative ids.
    for node in osmium.FileProcessor(source, osmium.osm.NODE):
        if node.id in wanted and node.location.valid():
            draft.add_node(node.id, node.lon, node.lat)
    for nodes, kmh in stretches:
        for tail, head in pairwise(nodes):
            if tail in draft.nodes and head in draft.nodes:  # An extract cuts ways at its edge.
                draft.add_link(tail, head, nan, kmh)
    draft.from_osm, draft.given_crs = True, None  # It is always in degrees.
