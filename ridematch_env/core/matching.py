"""Maximum-weight matching on a sparse bipartite graph, by shortest augmenting paths.

Every node has a price of at least zero. A matching is optimal when each edge weighs no more than
its two prices, each matched edge weighs exactly that, and each free node costs nothing.
`augment` restores the last condition at one node and keeps the others, so the same routine
solves a graph from nothing and repairs a solution after some weights change.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .runtime.arrays import Bools, Floats, Ints, freeze
from .runtime.errors import RideMatchError
from .runtime.kernels import kernel, subroutine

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
    if len(weight) == 0:
        return np.zeros(0, np.int64)
    if min(left.min(), right.min()) < 0:
        raise RideMatchError("Number the nodes from 0, and give no NaN or +inf weight.")
    if max(left.max(), right.max()) >= len(weight) + _SPARE_NODES:
        left, right = (np.unique(side, return_inverse=True)[1] for side in (left, right))
    right += left.max() + 1
    freeze(left, right)  # as a view's are, so that one compiled form serves both
    return best_matching(left, right, weight, int(right.max()) + 1).nonzero()[0]


def best_matching(one: Ints, other: Ints, weight: Floats, nodes: int) -> Bools:
    """`max_weight_matching` as a mask, for a view's ends and a new array of float64 weights."""
    by_edge, chosen = np.empty((3, len(weight)), np.int64), np.empty(len(weight), np.bool_)
    ints, floats = np.empty((7, nodes + 1), np.int64), np.empty((2, nodes + 1))
    _solve(one, other, weight, by_edge, ints, floats, chosen)
    return chosen


@kernel
def _solve(
    one: Ints, other: Ints, weight: Floats, by_edge: Ints, ints: Ints, floats: Floats, chosen: Bools
) -> None:
    """Mark the `chosen` edges. The graph and the solution are rows of the three tables."""
    graph = Graph(ints[0], by_edge[0], by_edge[1], by_edge[2])
    solution = Solution(ints[1], floats[0], floats[1], ints[2], ints[3], ints[4], ints[5])
    start, neighbour, edges, end_sum = graph
    mate, price, distance, side, degree, _, _ = solution  # `side` and `degree` borrow scratch.
    for node in range(len(start)):
        degree[node] = 0
    for edge in range(len(weight)):
        if not weight[edge] < np.inf:
            raise RideMatchError("Number the nodes from 0, and give no NaN or +inf weight.")
        useful = weight[edge] > 0
        degree[one[edge]] += useful
        degree[other[edge]] += useful
        side[one[edge]], side[other[edge]] = 1, -1
    balance = entries = 0
    for node in range(len(start)):
        balance += side[node] * (degree[node] > 0)
    roots, root_side = (other, -1) if balance > 0 else (one, 1)  # They soon meet a free node.
    for node in range(len(start)):
        start[node] = entries
        entries += degree[node] * (side[node] == root_side)
        degree[node] = start[node]  # from here on, where its next edge goes
        mate[node], price[node], distance[node] = -1, 0.0, np.inf
    for edge in range(len(weight)):
        if weight[edge] > 0:
            root, end_sum[edge] = roots[edge], one[edge] + other[edge]
            neighbour[degree[root]], edges[degree[root]] = end_sum[edge] - root, edge
            degree[root] += 1
    listed, count = ints[6], 0
    for node in range(len(start) - 1):
        listed[count] = node
        count += start[node] < start[node + 1]
    augment(graph, weight, solution, listed[:count], True)
    for edge in range(len(weight)):
        chosen[edge] = mate[roots[edge]] == edge


@subroutine
def build_graph(one: Ints, other: Ints, nodes: int, both_sides: bool) -> Graph:
    """List the edges at their `one` end, and at the `other` too if `both_sides`."""
    if len(one) != len(other) or not 0 <= nodes < 2**40:
        raise RideMatchError("A graph needs two ends for each edge, and a count of its nodes.")
    entries = len(one) * (1 + both_sides)
    graph = Graph(
        np.zeros(nodes + 1, np.int64),
        np.zeros(entries, np.int64),
        np.zeros(entries, np.int64),
        np.zeros(len(one), np.int64),
    )
    _list_edges(one, other, both_sides, graph, np.zeros(nodes, np.int64))
    return graph


@subroutine
def empty_solution(nodes: int) -> Solution:
    """Nothing matched and every price zero."""
    ints, floats = np.zeros((5, nodes), np.int64), np.zeros((2, nodes))
    ints[0], floats[1] = -1, np.inf
    return Solution(ints[0], floats[0], floats[1], ints[1], ints[2], ints[3], ints[4])


@kernel
def _list_edges(one: Ints, other: Ints, both_sides: bool, graph: Graph, cursor: Ints) -> None:
    start, neighbour, edges, end_sum = graph
    for edge in range(len(one)):
        if min(one[edge], other[edge]) < 0 or max(one[edge], other[edge]) >= len(cursor):
            raise RideMatchError("The ends of each edge must be from 0 to nodes - 1.")
        cursor[other[edge]] = 1
        start[one[edge] + 1] += 1
        start[other[edge] + 1] += both_sides
    for node in one:
        if cursor[node]:
            raise RideMatchError("A node is on both sides; give each side its own numbers.")
    for node in range(len(cursor)):
        start[node + 1] += start[node]
        cursor[node] = start[node]
    for edge in range(len(one)):
        node, end_sum[edge] = one[edge], one[edge] + other[edge]
        for _ in range(1 + both_sides):
            neighbour[cursor[node]], edges[cursor[node]] = end_sum[edge] - node, edge
            cursor[node] += 1
            node = end_sum[edge] - node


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
    freed, count = np.empty(len(changed), np.int64), 0
    for node in changed:
        price[node] = best_gain(graph, weight, price, node)
        edge = mate[node]
        if edge >= 0:
            partner = graph.end_sum[edge] - node
            if weight[edge] <= 0 or weight[edge] - price[partner] < price[node] - 1e-12:
                mate[node] = mate[partner] = -1
                freed[count] = partner
                count += 1
    augment(graph, weight, solution, changed, False)
    augment(graph, weight, solution, freed[:count], False)


@subroutine
def best_gain(graph: Graph, weight: Floats, price: Floats, node: int) -> float:
    """The lowest price for `node` at which none of its edges weighs more than its two prices."""
    best = 0.0
    for entry in range(graph.start[node], graph.start[node + 1]):
        best = max(best, weight[graph.edge[entry]] - price[graph.neighbour[entry]])
    return best


@subroutine
def augment(graph: Graph, weight: Floats, solution: Solution, roots: Ints, new: bool) -> None:
    """For each free root that has a price: match it, or bring its price down to zero.

    `new` roots first get the lowest price that their edges allow. Dijkstra's search runs over
    alternating paths. It ends at a free node of the other side, or at a node of the root's side
    whose price would reach zero and which then gives up its mate.
    """
    mate, price, distance, via, reached, heap, position = solution
    start, neighbour, edges, end_sum = graph
    for root in roots:
        for entry in range(start[root], start[root + new]):
            price[root] = max(price[root], weight[edges[entry]] - price[neighbour[entry]])
        if mate[root] >= 0 or price[root] <= 0:
            continue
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
        for index in range(reached_count):
            other = reached[index]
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
