"""Load a road network, reading and preparing it only the first time."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..core import RideMatchError
from ..core.runtime.cache import Arrays, cached_arrays
from ..version import __version__
from .formats.any_format import read_file, source_files
from .formats.graphs import read_graph
from .network import Draft, Network
from .road_travel import Roads
from .router import router_for


def load_roads(
    source: object,
    crs: object = None,
    *,
    access_kmh: float = 25.0,
    far_km: float = 1.0,
) -> Roads:
    """A road network as a travel model. Its preparation is cached by content.

    Args:
        source: An OpenStreetMap extract, OSMnx GraphML, node-link JSON, a MATSim network, a
            folder of node and link tables or one of the two, or a NetworkX graph.
        crs: The coordinate system, such as "EPSG:28355", if the file does not state it.
        access_kmh: The speed on the straight way between a point and its nearest node.
        far_km: Points further than this from the network are counted and reported.
    """
    crs = _crs_name(crs)
    if isinstance(source, str | PathLike) and source != "":
        path = Path(source).expanduser()
        network = _from_file(path, Draft(str(path), crs))
        roads = Roads(network, access_kmh, far_km, str(path.absolute()), crs)
    elif hasattr(source, "is_directed"):
        draft = Draft("the graph", crs)
        read_graph(source, draft)
        roads = Roads(draft.finish(), access_kmh, far_km)
    else:
        raise RideMatchError(f"roads must be a file, a folder or a NetworkX graph, not {source!r}.")
    router_for(roads.network)  # now, so that workers find it in the cache
    return roads


def load_nodes(path: str | PathLike[str], crs: object = None) -> dict[str, tuple[float, float]]:
    """The nodes of a network, for trips that name them.

    Args:
        path: Any file or folder that `load_roads` takes.
        crs: The coordinate system, such as "EPSG:28355", if the file does not state it.

    Returns:
        Each node's latitude and longitude by its id, whether or not a car can reach it. Of an
        OpenStreetMap extract, only the nodes of roads.
    """
    path = Path(path).expanduser()
    draft = Draft(str(path), _crs_name(crs))
    read_file(source_files(path), draft)
    return draft.places()


def _crs_name(crs: object) -> str | None:
    return None if crs is None else f"EPSG:{crs}" if str(crs).isdigit() else str(crs)


def _from_file(path: Path, draft: Draft) -> Network:
    files = source_files(path)
    key = hashlib.sha256(f"{__version__} {draft.given_crs} {draft.max_links}".encode())
    for role, file in files.items():
        draft.check_bytes(file.stat().st_size)
        with file.open("rb") as content:
            key.update(role.encode() + hashlib.file_digest(content, "sha256").digest())

    def read() -> Arrays:
        read_file(files, draft)
        network = draft.finish()
        return {f.name: np.asarray(getattr(network, f.name)) for f in fields(network)}

    arrays: Mapping[str, Any] = cached_arrays(f"roads/links-{key.hexdigest()[:32]}", read)
    return Network(**arrays)
