"""Cavity messages: what each request can expect from its other pairs.

The message from request v to pair e is the expected value of v's best pair other than e. A pair
is worth its weight less its other end's message, never below zero, and that end is there with its
release probability.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, kernel

# Only a request's best few options are kept. At the paper's mean probability of 0.38, all of
# the best ten fail to appear less than 1% of the time.
OPTIONS = 10
_Slots = NDArray[np.uint32]


class Network(NamedTuple):
    """Pairs over one numbering of released and forecast requests."""

    ends: Ints  # (pairs, 2) the driver and the rider
    weight: Floats  # (pairs,)
    message: Floats  # (pairs, 2) from each end
    probability: Floats  # (nodes,)


class Beliefs(NamedTuple):
    """What each request made of its pairs when it last sent messages."""

    size: Ints  # (nodes,) the number of options kept
    value: Floats  # (nodes, OPTIONS) best first
    entry: Ints  # (nodes, OPTIONS) 2 × the pair + the request's side
    expected: Floats  # (nodes,) of the best option that appears


def empty_beliefs(nodes: int) -> Beliefs:
    return Beliefs(
        np.zeros(nodes, np.int64),
        np.zeros((nodes, OPTIONS)),
        np.zeros((nodes, OPTIONS), np.int64),
        np.zeros(nodes),
    )


@kernel
def pass_messages(
    network: Network, beliefs: Beliefs, is_driver: Bools, fresh: Ints, sweeps: Ints
) -> None:
    """Let the `fresh` requests speak, and then drivers and riders in turn, `sweeps[v]` times.

    Taking turns needs no damping, and settles in a third of the sweeps that speaking at once does.
    """
    ends, nodes = network.ends.ravel(), len(is_driver)
    start = np.zeros(nodes + 1, np.uint32)
    for entry in range(len(ends)):
        start[np.uint32(ends[entry] + 1)] += 1
    for node in range(nodes):
        start[node + 1] += start[node]
    cursor, listed = start.copy(), np.empty(len(ends), np.uint32)
    for entry in range(len(ends)):
        end = np.uint32(ends[entry])
        listed[cursor[end]] = entry
        cursor[end] += 1

    _send(network, beliefs, start, listed, fresh)
    queue, count = np.empty((2, nodes), np.int64), np.zeros(2, np.int64)
    for node in range(nodes):
        side = 1 - is_driver[node]
        queue[side, count[side]] = node
        count[side] += sweeps[node] > 0
    sweep = 0
    while count[0] + count[1] > 0:
        sweep += 1
        for side in range(2):
            _send(network, beliefs, start, listed, queue[side, : count[side]])
            remaining = 0
            for speaker in queue[side, : count[side]]:
                queue[side, remaining] = speaker
                remaining += sweeps[speaker] > sweep
            count[side] = remaining


@kernel
def _send(network: Network, beliefs: Beliefs, start: _Slots, listed: _Slots, nodes: Ints) -> None:
    ends, message = network.ends.ravel(), network.message.ravel()
    weight, probability = network.weight, network.probability
    size, values, options, expected = beliefs
    chance, after = np.empty(OPTIONS), np.empty(OPTIONS)
    value, entries = np.empty(OPTIONS), np.empty(OPTIONS, np.uint32)
    one = np.uint32(1)  # Unsigned positions spare Numba's check for negative ones.
    for node in nodes:
        count, bar = 0, 0.0
        for position in range(start[node], start[node + 1]):
            entry = listed[position]
            worth = weight[entry >> one] - message[entry ^ one]
            if worth > bar:
                slot = min(count, OPTIONS - 1)
                count = slot + 1
                while slot > 0 and value[slot - 1] < worth:
                    value[slot] = value[slot - 1]
                    entries[slot] = entries[slot - 1]
                    slot -= 1
                value[slot], entries[slot] = worth, entry
                if count == OPTIONS:
                    bar = value[OPTIONS - 1]
        total = 0.0
        for slot in range(count - 1, -1, -1):
            chance[slot], after[slot] = probability[np.uint32(ends[entries[slot] ^ one])], total
            total += chance[slot] * (value[slot] - total)
        size[node], expected[node] = count, total

        for position in range(start[node], start[node + 1]):
            message[listed[position]] = total
        # Leaving out an option loses what it adds when it appears and no better one does.
        none_better = 1.0
        for slot in range(count):
            message[entries[slot]] -= none_better * chance[slot] * (value[slot] - after[slot])
            none_better *= 1.0 - chance[slot]
            values[node, slot], options[node, slot] = value[slot], entries[slot]
