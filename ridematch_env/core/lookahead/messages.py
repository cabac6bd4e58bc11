"""Cavity messages: what each request can expect from its other pairs.

The message from request v to pair e is the expected value of v's best pair other than e. A pair
is worth its weight less its other end's message, never below zero, and that end is there with its
release probability.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, signed, unsigned
from ..compiling import subroutine
from .lanes import LANES, OPTIONS, Unsigned, expect_best, keep_best

_ROWS = 64  # Each request's pairs are ranked this many at a time.
_KEPT = OPTIONS * LANES


class Network(NamedTuple):
    """Pairs over one numbering of released and forecast requests.

    Entry 2k of `ends` and of `message` is pair k's driver, and entry 2k + 1 its rider.
    """

    ends: Unsigned  # (2 × pairs,)
    weight: Floats  # (pairs,)
    message: Floats  # (2 × pairs,) from each end
    probability: Floats  # (nodes,)


class Lists(NamedTuple):
    """Each request's entries in a network."""

    start: Unsigned  # (nodes + 2,) where each list begins
    entry: Unsigned  # (2 × pairs,)


class Beliefs(NamedTuple):
    """What each request made of its pairs when it last sent messages.

    The rows are those of the released requests, by key.
    """

    pool: int  # the number of forecast requests, which are the first nodes
    expected: Floats  # (nodes,) the value of the best option that appears
    value: Floats  # (rows, OPTIONS) best first, and zero where there are no more
    entry: Unsigned  # (rows, OPTIONS)
    scratch: Floats  # (5, _ROWS × LANES)
    scratch_entry: Unsigned  # (2, _ROWS × LANES)


def empty_beliefs(pool: int, nodes: int) -> Beliefs:
    shape = nodes - pool, OPTIONS
    scratch = np.zeros((5, _ROWS * LANES)), np.zeros((2, _ROWS * LANES), np.uint32)
    return Beliefs(pool, np.zeros(nodes), np.empty(shape), np.empty(shape, np.uint32), *scratch)


@subroutine
def list_entries(ends: Unsigned, nodes: int, lists: Lists) -> None:
    """Fill `lists` for so many nodes."""
    start, listed = lists
    cursor, count = start[1:], start[2 : nodes + 2]
    for node in range(nodes + 2):
        start[node] = 0
    for end in ends:
        count[end] += 1
    total = 0
    for node in range(len(count)):
        count[node] = total = total + count[node]
    for entry, end in enumerate(ends):
        listed[cursor[end]] = entry
        cursor[end] += 1


@subroutine
def pass_messages(
    network: Network, lists: Lists, beliefs: Beliefs, speakers: Unsigned, width: int
) -> None:
    """Let the `speakers` send their messages, `width` at a time: at most `LANES`.

    Those who speak together must share no pair, and are quickest with about as many pairs each.
    """
    (ends, weight, message, probability), (start, listed) = network, lists
    real, whole, one = beliefs.scratch, beliefs.scratch_entry, unsigned(1)
    best, chance, loss, total, gain = real[0, :_KEPT], real[1], real[2], real[3], real[4]
    best_entry, entries = whole[0, :_KEPT], whole[1]
    for begin in range(0, len(speakers), width):
        nodes, most = speakers[begin : begin + width], 0
        for node in nodes:
            most = max(most, signed(start[node + one]) - signed(start[node]))
        for at in range(_KEPT):
            best[at], best_entry[at] = 0.0, 0
        for done in range(0, most, _ROWS):
            size = min(most - done, _ROWS) * LANES
            for slot in range(unsigned(size)):
                gain[slot] = 0.0
            for lane in range(unsigned(len(nodes))):
                slot, first = lane, unsigned(start[nodes[lane]] + done)
                last = min(unsigned(start[nodes[lane] + one]), first + unsigned(_ROWS))
                for position in range(first, last):
                    entries[slot] = entry = listed[position]
                    gain[slot] = weight[entry >> one] - message[entry ^ one]
                    slot += unsigned(LANES)
            keep_best(best, best_entry, gain[:size], entries[:size])
        used = 0
        for at in range(_KEPT):
            used = max(used, (at + 1) * (best[at] > 0))
        for slot in range(unsigned(used)):
            chance[slot] = probability[ends[best_entry[slot] ^ one]]
        expect_best(best, chance[:_KEPT], total[:LANES], loss[:_KEPT])

        for lane in range(unsigned(len(nodes))):
            node = nodes[lane]
            beliefs.expected[node] = expected = total[lane]
            for position in range(unsigned(start[node]), unsigned(start[node + one])):
                message[listed[position]] = expected
            if node >= beliefs.pool:
                key = unsigned(node - beliefs.pool)
                for rank in range(OPTIONS):
                    slot = unsigned(rank * LANES) + lane
                    beliefs.value[key, rank], beliefs.entry[key, rank] = (
                        best[slot],
                        best_entry[slot],
                    )
        for slot in range(unsigned(used)):
            message[best_entry[slot]] -= loss[slot]
