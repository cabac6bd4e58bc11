"""Road networks: the time and memory to prepare one, and routes beside SciPy's Dijkstra."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core import great_circle_km
from ..roads import Roads
from ..roads.network import Network
from ..roads.router import Router, prepare
from .ratios import Timing, cpu_seconds
from .scale import in_new_process, peak_megabytes

_TIMED_LEGS, _TIMED_SOURCES = 100_000, 20


class _Figures(NamedTuple):
    preparation_seconds: float
    peak_megabytes: float
    million_seconds: float
    scipy_million_seconds: float


def made_up_city(nodes: int, seed: int = 0) -> Network:
    """A grid of 150 m blocks with gaps and one-way streets, main roads and a few motorways."""
    rng, side = np.random.default_rng(seed), round(nodes**0.5)
    grid = np.arange(side * side).reshape(side, side)
    points = np.column_stack(np.divmod(grid.ravel(), side)) + rng.uniform(-0.3, 0.3, (side**2, 2))
    points *= 0.00135
    tail = np.concatenate([grid[:, :-1], grid.T[:, :-1]]).ravel()
    head = np.concatenate([grid[:, 1:], grid.T[:, 1:]]).ravel()
    street = np.tile(np.arange(side), 2).repeat(side - 1)
    kmh = np.select([street % 64 == 32, street % 8 == 0], [100.0, 60.0], 30.0)
    gap = rng.random(len(kmh)) < 0.25
    along, against = ((kmh > 30) | ~gap & (rng.random(len(kmh)) < 0.9) for _ in range(2))
    tail, head = np.append(tail[along], head[against]), np.append(head[along], tail[against])
    metres = 1000 * great_circle_km(points[tail], points[head])
    return Network(points, tail, head, metres, 3.6 * metres / np.append(kmh[along], kmh[against]))


def time_routing(nodes: int, own: Roads | None) -> Iterator[Timing]:
    """The user's network, if any, then a made-up one and one ten times as large."""
    networks = {
        "Made-up roads": made_up_city(nodes),
        "Ten times as large": made_up_city(10 * nodes),
    }
    if own is not None:
        networks = {"Your roads": own.network} | networks
    for name, network in networks.items():
        figures: _Figures = in_new_process(_measure, network)
        size = f"{len(network.points):,} nodes, {len(network.tail):,} links"
        yield Timing(f"{name}: preparation", figures.preparation_seconds, "s", note=size)
        yield Timing("  peak memory", figures.peak_megabytes, "MB")
        yield Timing(
            "  a million routes",
            figures.million_seconds,
            "s",
            "SciPy's Dijkstra",
            figures.scipy_million_seconds,
            f"scaled from {_TIMED_LEGS:,} routes; SciPy's from {_TIMED_SOURCES} sources",
        )


def _measure(network: Network) -> _Figures:
    small, nodes = made_up_city(9), len(network.points)
    Router(small, prepare(small)).routes(small.tail, small.head)  # loads the kernels
    start = time.process_time()
    router = Router(network, prepare(network))
    preparation, peak = time.process_time() - start, peak_megabytes()
    source, target = np.random.default_rng(0).integers(nodes, size=(2, 1_000_000))
    ours = cpu_seconds(lambda: router.routes(source[:_TIMED_LEGS], target[:_TIMED_LEGS]))
    # SciPy needs one search for each distinct source, and then has the times but no distances.
    graph = sparse.csr_array((network.seconds, (network.tail, network.head)), (nodes, nodes))
    scipy = cpu_seconds(lambda: sparse.csgraph.dijkstra(graph, indices=source[:_TIMED_SOURCES]))
    searches = len(np.unique(source)) / _TIMED_SOURCES
    return _Figures(preparation, peak, ours * len(source) / _TIMED_LEGS, scipy * searches)
