"""A contraction hierarchy (Geisberger, Sanders, Schultes and Delling, 2008).

Nodes are removed one by one, least important first, and shortcuts keep the routes among the rest.
Every fastest route then has a twin that only climbs to more important nodes and then descends.

Removing a node takes a search for ways round it, which is slow once it has many arcs. That is rare
where there are main roads, but usual in a grid of one speed or a table between zones. Such nodes
are left to `dense_core`, which needs no searches.
"""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import islice

import numpy as np

from ..core import Bools, Ints, kernel
from .arcs import ARC, IN, NO_ROUTE, OUT, Arcs, Costs, Lists, as_costs, cheaper
from .dense_core import contract_core
from .network import Network
from .progress import Progress

_Graph = list[list[tuple[int, complex]]]  # the other end and the cost, by 2 × node + OUT or IN
_SEARCH_LIMIT = 1000  # arcs. Giving up on a way round only adds a shortcut that was not needed.
_MOST_ARCS = 28  # of a node that is removed here
_BATCH = 20_000  # arcs, between which Python shows progress and notices Ctrl-C


def build_hierarchy(network: Network) -> tuple[Ints, Lists]:
    """Each node's rank, from 0 for the most important, and by rank its arcs to lower ranks."""
    nodes = len(network.points)
    rank = np.full(nodes, -1)
    arcs = _contract_sparse(network, rank)
    is_core = rank < 0
    among_core = is_core[arcs["node"]]
    links = arcs[among_core & (arcs["side"] == OUT)]
    order, core_arcs = contract_core(network.points, np.flatnonzero(is_core), links)
    rank[order[::-1]] = np.arange(len(order))

    arcs = np.concatenate([arcs[~among_core], core_arcs])
    owner = 2 * rank[arcs["node"]] + arcs["side"]
    by_owner = np.argsort(owner, kind="stable")
    start = np.searchsorted(owner[by_owner], np.arange(2 * nodes + 1))
    return rank, Lists(
        start, rank[arcs["other"][by_owner]].astype(np.int32), arcs["cost"][by_owner]
    )


def _contract_sparse(network: Network, rank: Ints) -> Arcs:
    """Rank the nodes with few arcs. Return every node's arcs, as they were when it was removed."""
    nodes, cost = len(rank), as_costs(network.seconds, network.metres)
    by_cost = np.argsort(cost)  # Of parallel links, the cheapest stays.
    ends = (network.tail * nodes + network.head)[by_cost]
    kept = by_cost[np.unique(ends, return_index=True)[1]]
    tail, head = network.tail[kept], network.head[kept]
    # Removing a neighbour of a node with very many arcs would mean reading them all.
    is_huge = np.bincount(np.append(tail, head), minlength=nodes) > _SEARCH_LIMIT
    stays = np.zeros(nodes, bool)
    stays[tail[is_huge[head]]] = stays[head[is_huge[tail]]] = True

    found = _contract(tail, head, cost[kept], stays, rank)
    batches = [np.empty(0, ARC)]
    progress = Progress("Preparing the roads, step 1 of 3: {:.0%}")
    while len(batch := np.fromiter(islice(found, _BATCH), ARC)):
        batches.append(batch)
        progress(np.count_nonzero(rank >= 0) / nodes)
    return np.concatenate(batches)


@kernel
def _contract(
    tail: Ints, head: Ints, cost: Costs, stays: Bools, rank: Ints
) -> Iterator[tuple[int, int, int, complex]]:
    nodes = len(rank)
    arcs = [[(0, 0j) for _ in range(0)] for _ in range(2 * nodes)]
    for link in range(len(tail)):
        arcs[2 * tail[link] + OUT].append((head[link], cost[link]))
        arcs[2 * head[link] + IN].append((tail[link], cost[link]))
    best, depth, left = np.full(nodes, NO_ROUTE), np.zeros(nodes), nodes
    queue = [(len(arcs[2 * node + OUT]) / 100, node) for node in range(nodes)]
    heapify(queue)
    while queue:
        node = heappop(queue)[1]
        removed = len(arcs[2 * node + OUT]) + len(arcs[2 * node + IN])
        if stays[node] or removed > _MOST_ARCS:
            continue
        shortcuts = _shortcuts(arcs, node, best)
        # Few new arcs keep the graph sparse, and a low depth spreads the removals evenly.
        importance = 4 * len(shortcuts) / max(removed, 1) + depth[node]
        if queue and importance > queue[0][0]:
            heappush(queue, (importance, node))
            continue
        left -= 1
        rank[node] = left
        for side in range(2):
            for other, arc in arcs[2 * node + side]:
                depth[other] = max(depth[other], depth[node] + 1)
                theirs = arcs[2 * other + 1 - side]
                theirs.pop(_position(theirs, node))
                yield node, side, other, arc
        for source, target, through in shortcuts:
            _connect(arcs, source, target, through)
    for node in range(nodes):
        if rank[node] < 0:
            for other, arc in arcs[2 * node + OUT]:
                yield node, OUT, other, arc


@kernel
def _position(arcs: list[tuple[int, complex]], node: int) -> int:
    for position in range(len(arcs)):
        if arcs[position][0] == node:
            return position
    return -1


@kernel
def _connect(arcs: _Graph, tail: int, head: int, cost: complex) -> None:
    """Add an arc. Of parallel ones, the cheapest stays."""
    for own, other in ((arcs[2 * tail + OUT], head), (arcs[2 * head + IN], tail)):
        position = _position(own, other)
        if position < 0:
            own.append((other, cost))
        elif cheaper(cost, own[position][1]):
            own[position] = (other, cost)


@kernel
def _shortcuts(arcs: _Graph, node: int, best: Costs) -> list[tuple[int, int, complex]]:
    """The ways through `node` that have no way round as cheap. `best` is scratch space."""
    found = [(0, 0, 0j) for _ in range(0)]
    onward, reached, queue = arcs[2 * node + OUT], [node], [(0.0, node)]
    for source, inward in arcs[2 * node + IN]:
        best[source], scanned = 0j, 0
        reached.append(source)
        queue.clear()
        queue.append((0.0, source))
        while queue and scanned < _SEARCH_LIMIT:
            time, here = heappop(queue)
            if time > best[here].real:
                continue
            longest = -1.0  # of the ways through the node that still lack a way round
            for target, outward in onward:
                if cheaper(inward + outward, best[target]):
                    longest = max(longest, inward.real + outward.real)
            if time > longest:
                break
            scanned += len(arcs[2 * here + OUT])
            for other, arc in arcs[2 * here + OUT]:
                cost = best[here] + arc
                if other != node and cost.real <= longest and cheaper(cost, best[other]):
                    best[other] = cost
                    reached.append(other)
                    heappush(queue, (cost.real, other))
        for target, outward in onward:
            if cheaper(inward + outward, best[target]):
                found.append((source, target, inward + outward))
        while reached:
            best[reached.pop()] = NO_ROUTE
    return found
