"""The nodes of a road network, as the places that a simulator's trips name."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from ....core import RideMatchError
from ....roads import Roads, load_nodes
from ...tables.text_files import open_bytes
from ..options import ImportOptions
from .place_ids import first_rows
from .place_list import PlaceList

# XML, TNTP's links or an OpenStreetMap extract; or node-link JSON, which begins with these keys.
_LIKE_A_NETWORK = re.compile(rb'^\W*<|OSMHeader|^\W*\{\s*"(directed|multigraph|graph|nodes)"')


def is_network(path: Path) -> bool:
    """Whether the path is a network, and not a table. Ask first whether it holds shapes."""
    if path.is_dir():
        return any("node" in file.name.lower() for file in path.iterdir())
    with open_bytes(path) as (stream, _):
        start = stream.read(100).replace(b"\0", b"")
    return ".tntp" in path.name.lower() or bool(_LIKE_A_NETWORK.search(start))


def from_network(path: Path, options: ImportOptions) -> PlaceList:
    roads = options.travel
    nodes = load_nodes(path, options.crs or (roads.crs if isinstance(roads, Roads) else None))
    labels = {"node": pl.Series(list(nodes), dtype=pl.String)}
    return PlaceList(str(path), labels, np.array(list(nodes.values())).reshape(-1, 2))


def in_network_crs(table: PlaceList, path: Path, options: ImportOptions) -> PlaceList:
    """A table of places, in degrees if it lists the nodes of a network that knows its own crs."""
    if options.crs or not (np.abs(table.points) > 180).any():
        return table
    with suppress(RideMatchError):  # Then the caller asks for --crs.
        network = from_network(path, options)
        for label in table.labels.values():
            rows = first_rows(label, network.labels["node"])
            if np.array_equal(rows, np.arange(len(network.points))):
                return replace(table, points=network.points)
    return table
