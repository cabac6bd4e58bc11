"""What a maximum-weight matching would lose without each of its nodes."""

import numpy as np

from ..matching import build_graph, empty_solution, repair
from ..runtime.arrays import Floats, Ints


def marginal_values(driver: Ints, rider: Ints, weight: Floats, nodes: int) -> tuple[Floats, Ints]:
    """Each node's marginal value, and its edge in a best matching or -1.

    Drivers and riders share one numbering. The side that bids keeps the most that it can, so its
    dual prices are its marginal values.
    """
    useful = (weight > 0).nonzero()[0]
    driver, rider, weight = driver[useful], rider[useful], weight[useful].astype(np.float64)
    graph, value = build_graph(rider, driver, nodes, True), np.zeros(nodes)
    for ends in (driver, rider):
        bids = np.zeros(nodes, np.bool_)
        bids[ends] = True
        solution = empty_solution(nodes)
        repair(graph, weight, solution, bids.nonzero()[0])
        value += solution.price * bids
    mate = solution.mate
    mate[mate >= 0] = useful[mate[mate >= 0]]
    return value, mate
