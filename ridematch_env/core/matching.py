"""Maximum-weight matching on a sparse bipartite graph, by shortest augmenting paths.

Every node has a price of at least zero. A matching is optimal when each edge weighs no more than
its two prices, each matched edge weighs exactly that, and each free node costs nothing.
`augment` restores the last condition at one node and keeps the others, so the same routine
solves a graph from nothing and repairs a solution after some weights change.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints, kernel
from .errors import RideMatchError

__all__ = ["Graph", "Solution", "build_graph", "empty_solution", "max_weight_matching", "repair"]

_SPARE_NODES = 1_000_000  # Nodes whose numbers are sparser than this are numbered anew.


class Graph(NamedTuple):
    """Adjacency lists over one numbering of both sides' nodes."""

    start: Ints  # (nodes + 1,) where each node's list begins
    neighbour: Ints  # (list entries,)
    edge: Ints  # (list entries,)
    end_sum: Ints  # (edges,) the sum of the two ends, so that one gives the other


class Solution(NamedTuple):
    """A matching, the prices that prove it optimal, and scratch space for `augment`."""

    mate: Ints  # (nodes,) the matched edge, or -1
    price: Floats  # (nodes,)
    distance: Floats  # (nodes,) infinite between searches
    via: Ints  # (nodes,) the edge by which a search reached the node
    reached: Ints  # (nodes,)
    heap: Ints  # (nodes,)
    heap_position: Ints  # (nodes,)


def max_weight_matching(left: ArrayLike, right: ArrayLike, weight: ArrayLike) -> Ints:
    """The positions, in ascending order, of the edges of a maximum-weight matching.

    Edge k joins node `left[k]` to node `right[k]`. Each side is numbered from 0 on its own.
    An edge whose weight is not above zero is never chosen.
    """
    left, right = np.array(left, dtype=np.int64), np.array(right, dtype=np.int64)
    weight = np.array(weight, dtype=np.float64)
    if left.ndim != 1 or not left.shape == right.shape == weight.shape:
        raise RideMatchError("left, right and weight must be flat arrays of the same length.")
    chosen, valid = _solve(left, right, weight)
    if valid:
        return chosen
    if min(left.min(), right.min()) < 0 or not (weight < np.inf).all():
        raise RideMatchError("Number the nodes from 0, and give no NaN or +inf weight.")
    left, right = (np.unique(side, return_inverse=True)[1] for side in (left, right))
    return _solve(left, right, weight)[0]


@kernel
def _solve(left: Ints, right: Ints, weight: Floats) -> tuple[Ints, bool]:
    useful = np.empty(len(weight), np.int64)
    count = lefts = rights = 0
    most = len(weight) + _SPARE_NODES
    for edge in range(len(weight)):
        if not (0 <= left[edge] < most and 0 <= right[edge] < most and weight[edge] < np.inf):
            return useful[:0], False
        if weight[edge] > 0:
            useful[count] = edge
            count += 1
            lefts, rights = max(lefts, left[edge] + 1), max(rights, right[edge] + 1)
    useful = useful[:count]
    roots, others, weight = left[useful], right[useful] + lefts, weight[useful]
    used = np.zeros(lefts + rights, np.int64)
    for edge in range(count):
        used[roots[edge]], used[others[edge]] = 1, -1
    if used.sum() > 0:  # Searches from the scarcer side soon meet a free node.
        roots, others = others, roots
    graph = build_graph(roots, others, lefts + rights, False)
    solution = empty_solution(lefts + rights)
    for node in range(lefts + rights):
        if graph.start[node] < graph.start[node + 1]:
            solution.price[node] = best_gain(graph, weight, solution.price, node)
            augment(graph, weight, solution, node)
    size = 0
    for edge in range(count):
        if solution.mate[roots[edge]] == edge:
            useful[size] = useful[edge]
            size += 1
    return useful[:size].copy(), True


@kernel
def build_graph(one: Ints, other: Ints, nodes: int, both_sides: bool) -> Graph:
    """List the edges at their `one` end, and at the `other` too if `both_sides`."""
    if len(one) != len(other) or not 0 <= nodes < 2**40:
        raise RideMatchError("A graph needs two ends for each edge, and a count of its nodes.")
    start, is_other = np.zeros(nodes + 1, np.int64), np.zeros(nodes, np.bool_)
    for edge in range(len(one)):
        if not (0 <= one[edge] < nodes and 0 <= other[edge] < nodes):
            raise RideMatchError("The ends of each edge must be from 0 to nodes - 1.")
        is_other[other[edge]] = True
        start[one[edge] + 1] += 1
        if both_sides:
            start[other[edge] + 1] += 1
    for node in range(nodes):
        start[node + 1] += start[node]
    cursor = start.copy()
    neighbour, edges = np.empty(start[nodes], np.int64), np.empty(start[nodes], np.int64)
    for edge in range(len(one)):
        a, b = one[edge], other[edge]
        if is_other[a]:
            raise RideMatchError("A node is on both sides; give each side its own numbers.")
        neighbour[cursor[a]], edges[cursor[a]] = b, edge
        cursor[a] += 1
        if both_sides:
            neighbour[cursor[b]], edges[cursor[b]] = a, edge
            cursor[b] += 1
    return Graph(start, neighbour, edges, one + other)


@kernel
def empty_solution(nodes: int) -> Solution:
    """Nothing matched and every price zero."""
    return Solution(
        np.full(nodes, -1, np.int64),
        np.zeros(nodes),
        np.full(nodes, np.inf),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
    )


@kernel
def repair(graph: Graph, weight: Floats, solution: Solution, changed: Ints) -> None:
    """Make `solution` optimal again after the weights of some edges changed.

    `changed` holds, for each such edge, its end on one and the same side. The graph must list
    both sides. A weight of zero removes an edge.
    """
    mate, price = solution.mate, solution.price
    if len(mate) != len(graph.start) - 1 or len(graph.edge) != 2 * len(weight):
        raise RideMatchError("repair needs a graph of both sides, its weights and its solution.")
    for node in changed:
        if not 0 <= node < len(mate) or mate[node] >= len(weight):
            raise RideMatchError("changed must hold nodes of the solution's own graph.")
        for entry in range(graph.start[node], graph.start[node + 1]):
            if not weight[graph.edge[entry]] < np.inf:
                raise RideMatchError("Give no NaN or +inf weight.")
    freed = np.empty(len(changed), np.int64)
    count = 0
    for node in changed:
        price[node] = best_gain(graph, weight, price, node)
        edge = mate[node]
        if edge >= 0:
            partner = graph.end_sum[edge] - node
            if weight[edge] <= 0 or weight[edge] - price[partner] < price[node] - 1e-12:
                mate[node] = mate[partner] = -1
                freed[count] = partner
                count += 1
    for node in changed:
        augment(graph, weight, solution, node)
    for node in freed[:count]:
        augment(graph, weight, solution, node)


@kernel
def best_gain(graph: Graph, weight: Floats, price: Floats, node: int) -> float:
    """The lowest price for `node` at which none of its edges weighs more than its two prices."""
    best = 0.0
    for entry in range(graph.start[node], graph.start[node + 1]):
        best = max(best, weight[graph.edge[entry]] - price[graph.neighbour[entry]])
    return best


@kernel
def augment(graph: Graph, weight: Floats, solution: Solution, root: int) -> None:
    """Match a free `root` that has a price, or bring its price down to zero.

    Dijkstra's search runs over alternating paths. It ends at a free node of the other side, or
    at a node of the root's side whose price would reach zero and which then gives up its mate.
    """
    mate, price, distance, via, reached, heap, position = solution
    if mate[root] >= 0 or price[root] <= 0:
        return
    start, neighbour, edges, end_sum = graph
    best, end = price[root], -1
    node, base = root, 0.0
    reached_count = size = 0
    while True:
        offset = base + price[node]
        for entry in range(start[node], start[node + 1]):
            other, edge = neighbour[entry], edges[entry]
            length = max(offset + price[other] - weight[edge], base)
            if length >= best or length >= distance[other] or weight[edge] <= 0:
                continue
            via[other] = edge
            if mate[other] < 0:
                best, end = length, other
                continue
            if distance[other] == np.inf:
                reached[reached_count] = other
                reached_count += 1
                position[other] = size
                size += 1
            distance[other] = length
            slot = position[other]
            while slot > 0 and distance[heap[(slot - 1) // 2]] > length:
                heap[slot] = heap[(slot - 1) // 2]
                position[heap[slot]] = slot
                slot = (slot - 1) // 2
            heap[slot], position[other] = other, slot
        if size == 0 or distance[heap[0]] >= best:
            break
        nearest = heap[0]
        size -= 1
        moved, slot = heap[size], 0
        while 2 * slot + 1 < size:
            child = 2 * slot + 1
            if child + 1 < size and distance[heap[child + 1]] < distance[heap[child]]:
                child += 1
            if distance[heap[child]] >= distance[moved]:
                break
            heap[slot] = heap[child]
            position[heap[slot]] = slot
            slot = child
        heap[slot], position[moved] = moved, slot
        node, base = end_sum[mate[nearest]] - nearest, distance[nearest]
        if base + price[node] < best:
            best, end = base + price[node], nearest

    price[root] = max(price[root] - best, 0.0)
    for other in reached[:reached_count]:
        if distance[other] < best:
            partner = end_sum[mate[other]] - other
            price[other] += best - distance[other]
            price[partner] = max(price[partner] - (best - distance[other]), 0.0)
        distance[other] = np.inf
    if end >= 0 and mate[end] >= 0:
        partner = end_sum[mate[end]] - end
        mate[partner], price[partner] = -1, 0.0
    while end >= 0:
        node = end_sum[via[end]] - end
        previous = mate[node]
        mate[node] = mate[end] = via[end]
        end = end_sum[previous] - node if previous >= 0 else -1
