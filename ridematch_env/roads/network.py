"""A road network as arrays."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Bools, Floats, Ints, Limit

ROAD_LINKS = Limit("ROAD_LINKS", 5_000_000)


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


def main_part(network: Network) -> Bools:
    """The largest set of nodes that can all reach each other."""
    from scipy.sparse import coo_array, csgraph  # late, as every command imports this module

    nodes = len(network.points)
    links = coo_array((np.ones(len(network.tail)), (network.tail, network.head)), (nodes, nodes))
    part = csgraph.connected_components(links, connection="strong")[1]
    is_main: Bools = part == np.bincount(part).argmax()
    return is_main
