"""A contraction hierarchy (Geisberger, Sanders, Schultes and Delling, 2008).

Nodes are removed one by one, least important first, and shortcuts keep the routes among the rest.
Every fastest route then has a twin that only climbs to more important nodes and then descends.

A cost is a complex number: whole nanoseconds, and whole micrometres as its imaginary part. One
addition then sums both exactly, and of two equally fast routes the shorter wins.
"""

from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core import Floats, Ints, kernel

Costs = NDArray[np.complex128]
PER_SECOND, PER_METRE = 1e9, 1e6
NO_ROUTE = complex(np.inf, np.inf)
OUT, IN = 0, 1

_Arcs = list[list[tuple[int, complex]]]  # the other end and the cost, by 2 × node + OUT or IN
_SEARCH_LIMIT = 200  # Giving up on a way round only adds a shortcut that was not needed.


class Lists(NamedTuple):
    """Two lists of nodes with costs for each node. List 2 × node + OUT leads away from it."""

    start: Ints  # (lists + 1,)
    node: NDArray[np.int32]  # (entries,)
    cost: Costs  # (entries,)


def as_costs(seconds: Floats, metres: Floats) -> Costs:
    return np.rint(seconds * PER_SECOND) + 1j * np.rint(metres * PER_METRE)


def build_hierarchy(nodes: int, tail: Ints, head: Ints, cost: Costs) -> tuple[Ints, Lists]:
    """Each node's rank, from 0 for the most important, and by rank its arcs to lower ranks."""
    order, start, other, costs = _contract(nodes, tail, head, cost)
    rank = np.argsort(order)
    return rank, Lists(start, rank[other].astype(np.int32), costs)


@kernel
def cheaper(a: complex, b: complex) -> bool:
    return a.real < b.real or (a.real == b.real and a.imag < b.imag)


@kernel
def _contract(nodes: int, tail: Ints, head: Ints, cost: Costs) -> tuple[Ints, Ints, Ints, Costs]:
    arcs = [[(0, 0j) for _ in range(0)] for _ in range(2 * nodes)]
    for link in range(len(tail)):
        _connect(arcs, tail[link], head[link], cost[link])
    best, depth, order = np.full(nodes, NO_ROUTE), np.zeros(nodes), np.empty(nodes, np.int64)
    queue = [(len(arcs[2 * node + OUT]) / 100, node) for node in range(nodes)]
    heapify(queue)
    while queue:
        node = heappop(queue)[1]
        shortcuts = _shortcuts(arcs, node, best)
        removed = len(arcs[2 * node + OUT]) + len(arcs[2 * node + IN])
        # Few new arcs keep the graph sparse, and a low depth spreads the removals evenly.
        importance = 4 * len(shortcuts) / max(removed, 1) + depth[node]
        if queue and importance > queue[0][0]:
            heappush(queue, (importance, node))
            continue
        order[len(queue)] = node
        for side in range(2):
            for other, _ in arcs[2 * node + side]:
                depth[other] = max(depth[other], depth[node] + 1)
                theirs = arcs[2 * other + 1 - side]
                theirs.pop(_position(theirs, node))
        for source, target, through in shortcuts:
            _connect(arcs, source, target, through)

    start, ends, costs = [0], [0 for _ in range(0)], [0j for _ in range(0)]
    for rank in range(nodes):
        for side in range(2):
            for other, arc in arcs[2 * order[rank] + side]:
                ends.append(other)
                costs.append(arc)
            start.append(len(ends))
    return order, np.array(start), np.array(ends), np.array(costs)


@kernel
def _position(arcs: list[tuple[int, complex]], node: int) -> int:
    for position in range(len(arcs)):
        if arcs[position][0] == node:
            return position
    return -1


@kernel
def _connect(arcs: _Arcs, tail: int, head: int, cost: complex) -> None:
    """Add an arc. Of parallel ones, the cheapest stays."""
    for own, other in ((arcs[2 * tail + OUT], head), (arcs[2 * head + IN], tail)):
        position = _position(own, other)
        if position < 0:
            own.append((other, cost))
        elif cheaper(cost, own[position][1]):
            own[position] = (other, cost)


@kernel
def _shortcuts(arcs: _Arcs, node: int, best: Costs) -> list[tuple[int, int, complex]]:
    """The ways through `node` that have no way round as cheap. `best` is scratch space."""
    found = [(0, 0, 0j) for _ in range(0)]
    onward, longest = arcs[2 * node + OUT], 0.0
    for _, cost in onward:
        longest = max(longest, cost.real)
    for source, inward in arcs[2 * node + IN]:
        best[source] = 0j
        reached, queue, settled = [source], [(0.0, source)], 0
        while queue and settled < _SEARCH_LIMIT:
            time, here = heappop(queue)
            if time > best[here].real:
                continue
            settled += 1
            for other, arc in arcs[2 * here + OUT]:
                cost = best[here] + arc
                useful = other != node and cost.real <= inward.real + longest
                if useful and cheaper(cost, best[other]):
                    best[other] = cost
                    reached.append(other)
                    heappush(queue, (cost.real, other))
        for target, outward in onward:
            if cheaper(inward + outward, best[target]):
                found.append((source, target, inward + outward))
        for other in reached:
            best[other] = NO_ROUTE
    return found
