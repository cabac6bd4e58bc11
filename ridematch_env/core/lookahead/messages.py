"""Cavity messages: what each request can expect from its other pairs.

The message from request v to pair e is the expected value of v's best pair other than e. A pair
is worth its weight less its other end's message, never below zero, and that end is there with its
release probability.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, signed, unsigned
from ..compiling import subroutine

# Only a request's best few options are kept. At the paper's mean probability of 0.38, all of
# the best ten fail to appear less than 1% of the time.
OPTIONS = 10
_BATCH = 64  # Pairs are ranked this many at a time, as the work grows with the square.
Unsigned = NDArray[np.uint32]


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

    The released request with the key k has row k + 1, and the forecast requests share row 0.
    """

    pool: int  # the number of forecast requests, which are the first nodes
    expected: Floats  # (nodes,) the value of the best option that appears
    cut: Floats  # (nodes,) a little less than the worst option kept, if some were left out
    size: Ints  # (rows,) the number of options kept
    value: Floats  # (rows, OPTIONS + 1) best first
    entry: Unsigned  # (rows, OPTIONS + 1)
    scratch: Floats
    candidates: Unsigned


def empty_beliefs(pool: int, nodes: int) -> Beliefs:
    shape, room = (nodes - pool + 1, OPTIONS + 1), OPTIONS + _BATCH + 1
    options = np.zeros(shape[0], np.int64), np.empty(shape), np.empty(shape, np.uint32)
    scratch = np.empty((3, room)), np.empty(room, np.uint32)
    return Beliefs(pool, np.zeros(nodes), np.zeros(nodes), *options, *scratch)


@subroutine
def list_entries(ends: Unsigned, nodes: int, lists: Lists) -> None:
    """Fill `lists` for so many nodes."""
    start, listed = lists
    cursor, count = start[1:], start[2 : nodes + 2]
    for node in range(nodes + 2):
        start[node] = 0
    for end in ends:
        count[end] += 1
    for node in range(len(count)):
        count[node] += cursor[node]
    for entry, end in enumerate(ends):
        listed[cursor[end]] = entry
        cursor[end] += 1


@subroutine
def pass_messages(network: Network, lists: Lists, beliefs: Beliefs, speakers: Unsigned) -> None:
    """Let each of the `speakers` in turn send its messages.

    Branches that cannot be predicted would take most of the time, so it sorts by counting.
    """
    (ends, weight, message, probability), (start, listed) = network, lists
    worth, chance, after = beliefs.scratch[0], beliefs.scratch[1], beliefs.scratch[2]
    candidates = beliefs.candidates
    zero, one = unsigned(0), unsigned(1)
    for node in speakers:
        row = unsigned(max(node - beliefs.pool + 1, 0))
        low, high = signed(start[node]), signed(start[node + 1])
        value, entries = beliefs.value[row], beliefs.entry[row]
        cut, count, done = beliefs.cut[node], 0, low
        while done < high:
            found, stop = unsigned(count), min(done + _BATCH, high)
            for kept in range(found):
                worth[kept], candidates[kept] = value[kept], entries[kept]
            for position in range(unsigned(done), unsigned(stop)):
                candidates[found] = entry = listed[position]
                worth[found] = gain = weight[entry >> one] - message[entry ^ one]
                found += unsigned(gain > cut)
            used = zero  # a bit for each rank
            for candidate in range(found):
                rank, gain = zero, worth[candidate]
                for rival in range(found):
                    rank += unsigned(worth[rival] > gain)
                rank = min(rank, unsigned(OPTIONS))
                while used >> rank & one:  # The earlier pair wins a tie.
                    rank += one
                used |= unsigned(rank < OPTIONS) << rank
                value[rank], entries[rank] = gain, candidates[candidate]
            count, done = min(signed(found), OPTIONS), stop
            if count == OPTIONS:
                cut = value[OPTIONS - 1]
            elif done == high and cut > 0:  # The last cut was too high for this time.
                cut, count, done = 0.0, 0, low
        total = 0.0
        for back in range(count):
            slot = unsigned(count - 1 - back)
            chance[slot], after[slot] = probability[ends[entries[slot] ^ one]], total
            total += chance[slot] * (value[slot] - total)
        beliefs.size[row], beliefs.expected[node], beliefs.cut[node] = count, total, 0.9 * cut

        for position in range(unsigned(low), unsigned(high)):
            message[listed[position]] = total
        # Leaving out an option loses what it adds when it appears and no better one does.
        none_better = 1.0
        for slot in range(unsigned(count)):
            message[entries[slot]] -= none_better * chance[slot] * (value[slot] - after[slot])
            none_better *= 1.0 - chance[slot]
