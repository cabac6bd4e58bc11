"""Routes from hub labels (Abraham, Delling, Goldberg and Werneck, 2012). Nodes here are ranks.

A node's label lists the costs to, or from, the nodes that its climbs in the hierarchy reach. The
fastest route is the best sum over the hubs that its two ends share. Labels take memory, so on a
large network only the important nodes get them, and the others climb to those when asked.
"""

from heapq import heappop, heappush

import numpy as np

from ..core import Ints, kernel
from .arcs import IN, NO_ROUTE, OUT, Costs, Lists, cheaper
from .progress import Progress

MAX_ENTRIES = 12_000_000  # of 20 bytes each
_LONG_LABEL = 200  # entries. Such a hub is checked by its arcs instead: quicker, but less strict.
_BATCH = 100_000  # entries, between which Python shows progress and notices Ctrl-C


def build_labels(arcs: Lists, max_entries: int) -> Lists:
    """The labels of as many nodes as fit, from the most important on."""
    nodes = len(arcs.start) // 2
    start = np.zeros(2 * nodes + 1, np.int64)
    labels = Lists(start, np.empty(max_entries, np.int32), np.empty(max_entries, np.complex128))
    best, hubs = np.full(nodes, NO_ROUTE), np.empty(nodes, np.int64)
    labelled = used = 0
    progress = Progress("Preparing the roads, step 3 of 3: {:.0%}")
    while (further := _label_some(arcs, labels, labelled, best, hubs)) > labelled:
        labelled, used = further, start[2 * further]
        progress(max(labelled / nodes, used / max_entries))
    return Lists(start[: 2 * labelled + 1], labels.node[:used], labels.cost[:used])


@kernel
def _label_some(arcs: Lists, labels: Lists, labelled: int, best: Costs, hubs: Ints) -> int:
    """Add a batch of labels, and return how many nodes then have theirs."""
    used = labels.start[2 * labelled]
    enough = used + _BATCH
    while labelled < len(best) and used < enough and used + 2 * (labelled + 1) <= len(labels.node):
        for side in (OUT, IN):
            count = _climb(arcs, labels, labelled, labelled, side, best, hubs)
            for hub in hubs[:count]:
                # No route needs a hub that is reached more cheaply over another one.
                is_long = labels.start[2 * hub + 2] - labels.start[2 * hub] > 2 * _LONG_LABEL
                if hub == labelled or not _is_bypassed(
                    arcs if is_long else labels, hub, side, best
                ):
                    labels.node[used], labels.cost[used] = hub, best[hub]
                    used += 1
            _clear(best, hubs, count)
            labels.start[2 * labelled + side + 1] = used
        labelled += 1
    return labelled


@kernel
def route_costs(arcs: Lists, labels: Lists, source: Ints, target: Ints) -> Costs:
    """The cost of the fastest route from each source to its target, or NO_ROUTE."""
    nodes, labelled = len(arcs.start) // 2, len(labels.start) // 2
    outward, inward = np.full(nodes, NO_ROUTE), np.full(nodes, NO_ROUTE)
    out_hubs, in_hubs = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    costs = np.full(len(source), NO_ROUTE)
    for leg in range(len(source)):
        out_count = _climb(arcs, labels, labelled, source[leg], OUT, outward, out_hubs)
        if target[leg] < labelled:
            costs[leg] = _best_over(labels, 2 * target[leg] + IN, outward)
        else:
            in_count = _climb(arcs, labels, labelled, target[leg], IN, inward, in_hubs)
            for hub in in_hubs[:in_count]:
                if cheaper(outward[hub] + inward[hub], costs[leg]):
                    costs[leg] = outward[hub] + inward[hub]
            _clear(inward, in_hubs, in_count)
        _clear(outward, out_hubs, out_count)
    return costs


@kernel
def _climb(
    arcs: Lists, labels: Lists, labelled: int, node: int, side: int, best: Costs, hubs: Ints
) -> int:
    """Put the hubs of `node` in `hubs` and their costs in `best`, and return their number."""
    best[node], hubs[0], count = 0j, node, 1
    queue = [-node]  # Highest rank first: no later node has an arc to an earlier one.
    while queue:
        here = -heappop(queue)
        if _is_bypassed(arcs, here, side, best):
            continue
        start, ends, costs = labels if here < labelled else arcs
        so_far = best[here]
        for entry in range(start[2 * here + side], start[2 * here + side + 1]):
            hub, cost = np.int64(ends[entry]), so_far + costs[entry]
            if best[hub].real == np.inf:
                hubs[count] = hub
                count += 1
                if here >= labelled:
                    heappush(queue, -int(hub))
            if cheaper(cost, best[hub]):
                best[hub] = cost
    return count


@kernel
def _is_bypassed(lists: Lists, node: int, side: int, best: Costs) -> bool:
    """Whether a climb reaches `node` more cheaply over a more important node in its list."""
    way_back, direct = 2 * node + 1 - side, best[node]
    for entry in range(lists.start[way_back], lists.start[way_back + 1]):
        if cheaper(best[lists.node[entry]] + lists.cost[entry], direct):
            return True
    return False


@kernel
def _best_over(labels: Lists, label: int, best: Costs) -> complex:
    """The cheapest sum of a hub's cost in this label and in `best`."""
    least = NO_ROUTE
    for entry in range(labels.start[label], labels.start[label + 1]):
        cost = best[labels.node[entry]] + labels.cost[entry]
        if cheaper(cost, least):
            least = cost
    return least


@kernel
def _clear(best: Costs, hubs: Ints, count: int) -> None:
    for position in range(count):
        best[hubs[position]] = NO_ROUTE
