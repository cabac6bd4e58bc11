"""A road network as arrays, and the checks that every format's reader shares."""

from __future__ import annotations

import hashlib
import importlib
import logging
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Floats, Ints, Limit, RideMatchError, great_circle_km
from ..extras import install_advice

ROAD_LINKS = Limit("ROAD_LINKS", 5_000_000)
_BYTES_PER_LINK = 500
# The usual names of plain longitude and latitude, which then need no pyproj.
_DEGREES = re.compile(r"(\+init=)?(epsg:)?4326|wgs ?84|\+proj=longlat .*datum=wgs84.*", re.I)
_NAME_THE_CRS = (
    "Name the coordinate system that it was made in. For Melbourne's MATSim network, for example, "
    'that is --roads-crs EPSG:28355, or load_roads(path, crs="EPSG:28355") in Python.'
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Network:
    """One-way links that a car may take. Networks with the same content are equal."""

    points: Floats  # (nodes, 2) latitude and longitude
    tail: Ints  # (links,) the node that each leaves
    head: Ints  # (links,)
    metres: Floats  # (links,)
    seconds: Floats  # (links,)
    from_osm: bool = False

    @cached_property
    def digest(self) -> str:
        # Rounded, as the last digits of a projection differ between machines.
        parts = (self.points.round(7), self.tail, self.head, self.metres, self.seconds)
        return hashlib.sha256(b"".join(p.astype("<f8").tobytes() for p in parts)).hexdigest()[:16]

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.digest == other.digest


@dataclass
class Draft:
    """What a reader has found so far. `finish` checks it and makes the network."""

    name: str
    given_crs: str | None  # It overrules the file's own.
    max_links: int = field(default_factory=lambda: ROAD_LINKS.value)
    stated_crs: Any = None
    # MATSim and tables are often in metres on a local grid, where small values look like degrees.
    may_be_local: bool = False
    from_osm: bool = False
    nodes: dict[Hashable, tuple[float, float]] = field(default_factory=dict)  # x and y, by id
    links: list[tuple[Hashable, Hashable, float, float, float]] = field(default_factory=list)

    def add_node(self, node: Hashable, x: float, y: float) -> None:
        if self.nodes.setdefault(node, (x, y)) != (x, y):
            raise RideMatchError(f"{self.name} has the node {node!r} twice, in different places.")
        if len(self.nodes) > 2 * self.max_links:
            raise self._too_large()

    def add_link(
        self, tail: Hashable, head: Hashable, metres: float, kmh: float, seconds: float = np.nan
    ) -> None:
        """NaN stands for unknown: the length is then the straight line, and `kmh` sets the time."""
        self.links.append((tail, head, metres, kmh, seconds))
        self.check_links(len(self.links))

    def check_links(self, count: int) -> None:
        if count > self.max_links:
            raise self._too_large()

    def check_bytes(self, size: int) -> None:
        if size > max(self.max_links * _BYTES_PER_LINK, 1 << 24):
            raise self._too_large()

    def _too_large(self) -> RideMatchError:
        return RideMatchError(
            f"{self.name} is too large: the limit is {self.max_links:,} links, and "
            f"{_BYTES_PER_LINK} bytes for each. Cut it to your city, or raise the limit with the "
            f"environment variable {ROAD_LINKS.variable}."
        )

    def geometry(self) -> tuple[Floats, Ints, Floats]:
        """The nodes that links use, each link's two ends among them, and its straight metres."""
        if not self.links:
            raise RideMatchError(f"{self.name} has no road that a car may take.")
        position = {node: index for index, node in enumerate(self.nodes)}
        try:
            ends = np.array([(position[link[0]], position[link[1]]) for link in self.links])
        except KeyError as node:
            raise RideMatchError(
                f"{self.name} has a link at node {node}, but not that node with its coordinates."
            ) from None
        used, ends = np.unique(ends, return_inverse=True)
        points = self._on_earth(np.array(list(self.nodes.values()))[used])
        return points, ends, 1000 * great_circle_km(points[ends[:, 0]], points[ends[:, 1]])

    def places(self) -> dict[str, tuple[float, float]]:
        points = self._on_earth(np.array(list(self.nodes.values())).reshape(-1, 2))
        return dict(zip(map(str, self.nodes), map(tuple, points.tolist()), strict=True))

    def finish(self) -> Network:
        points, ends, straight = self.geometry()
        metres, kmh, seconds = np.array([link[2:] for link in self.links]).T
        unknown = np.isnan(metres)
        if unknown.any() and not unknown.all():
            _log.warning(
                f"{self.name}: links taken as straight, for lack of a length: {unknown.sum():,}."
            )
        metres = np.where(unknown, straight.round(3), metres)
        with np.errstate(all="ignore"):
            seconds = np.where(np.isnan(seconds), 3.6 * metres / kmh, seconds)
        sound = (metres >= 0) & (seconds >= 0) & np.isfinite(metres + seconds)
        if not sound.all():
            tail, head, *_ = self.links[np.argmin(sound)]
            raise RideMatchError(
                f"In {self.name}, the link from {tail!r} to {head!r} has a negative or endless "
                f"length or time ({(~sound).sum():,} in all do). Mend or remove such links."
            )
        assumed = self.may_be_local and not (self.given_crs or self.stated_crs)
        if assumed and metres.sum() < straight.sum() / 100:
            raise self._unplaced()
        keep = ends[:, 0] != ends[:, 1]
        tail, head = ends[keep, 0], ends[keep, 1]
        return Network(points, tail, head, metres[keep], seconds[keep], self.from_osm)

    def _unplaced(self) -> RideMatchError:
        return RideMatchError(
            f"{self.name} is not in degrees, and does not say what it is in. {_NAME_THE_CRS}"
        )

    def _on_earth(self, xy: Floats) -> Floats:
        crs = self.given_crs or self.stated_crs
        if not np.isfinite(xy).all():
            raise RideMatchError(f"{self.name} has nodes without coordinates. Give each x and y.")
        if crs and not _DEGREES.fullmatch(str(crs)):
            pyproj = import_extra("pyproj")
            try:
                to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
            except pyproj.exceptions.ProjError:
                raise RideMatchError(
                    f"{self.name}: {crs!r} is no known coordinate system. {_NAME_THE_CRS}"
                ) from None
            xy = np.column_stack(to_degrees.transform(*xy.T))
        if (np.abs(xy) <= (180, 90)).all():
            return xy[:, ::-1].copy()
        if crs:
            raise RideMatchError(f"In {crs}, {self.name} is not on the Earth. {_NAME_THE_CRS}")
        raise self._unplaced()


def import_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RideMatchError(f"This network needs {module}. {install_advice('geo')}") from None
