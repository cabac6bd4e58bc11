"""Cavity messages: what each request can expect from its other pairs.

The message from request v to pair e is the expected value of v's best pair other than e. A pair
is worth its weight less its other end's message, never below zero, and that end is there with its
release probability.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, kernel

# Only a request's best few options are kept. At the paper's mean probability of 0.38, all of
# the best ten fail to appear less than 1% of the time.
OPTIONS = 10


class Network(NamedTuple):
    """Pairs over one numbering of released and forecast requests."""

    ends: Ints  # (pairs, 2) the driver and the rider
    weight: Floats  # (pairs,)
    message: Floats  # (pairs, 2) from each end
    probability: Floats  # (nodes,)


class Options(NamedTuple):
    """Each request's most valuable pairs, best first."""

    size: Ints  # (nodes,)
    floor: Floats  # (nodes,) the value that a further option must beat
    value: Floats  # (nodes, OPTIONS)
    entry: Ints  # (nodes, OPTIONS) 2 × the pair + the request's side
    expected: Floats  # (nodes,) of the best option that appears


def empty_options(nodes: int) -> Options:
    return Options(
        np.zeros(nodes, np.int64),
        np.zeros(nodes),
        np.empty((nodes, OPTIONS)),
        np.empty((nodes, OPTIONS), np.int64),
        np.zeros(nodes),
    )


@kernel
def pass_messages(network: Network, options: Options, first_pair: int, rate: Floats) -> None:
    """One sweep over the pairs from `first_pair` on. Node v's messages move by `rate[v]`."""
    ends, message = network.ends.ravel(), network.message.ravel()
    weight, probability = network.weight, network.probability
    size, floor, value, entries, expected = options
    size[:] = 0
    floor[:] = 0.0
    for entry in range(2 * first_pair, len(ends)):
        node, worth = ends[entry], weight[entry >> 1] - message[entry ^ 1]
        if worth > floor[node]:
            slot = min(size[node], OPTIONS - 1)
            size[node] = slot + 1
            while slot > 0 and value[node, slot - 1] < worth:
                value[node, slot] = value[node, slot - 1]
                entries[node, slot] = entries[node, slot - 1]
                slot -= 1
            value[node, slot], entries[node, slot] = worth, entry
            if size[node] == OPTIONS:
                floor[node] = value[node, OPTIONS - 1]

    chance, after = np.empty(OPTIONS), np.empty(OPTIONS)
    for node in range(len(size)):
        if rate[node] == 0:
            continue
        total = 0.0
        for slot in range(size[node] - 1, -1, -1):
            chance[slot], after[slot] = probability[ends[entries[node, slot] ^ 1]], total
            total += chance[slot] * (value[node, slot] - total)
        expected[node] = total
        # Leaving out an option loses what it adds when it appears and no better one does. The
        # loop below then moves every message towards the whole expectation.
        none_better = rate[node] / (1.0 - rate[node])
        for slot in range(size[node]):
            lost = chance[slot] * (value[node, slot] - after[slot])
            message[entries[node, slot]] -= none_better * lost
            none_better *= 1.0 - chance[slot]
    for entry in range(2 * first_pair, len(ends)):
        node = ends[entry]
        message[entry] += rate[node] * (expected[node] - message[entry])
