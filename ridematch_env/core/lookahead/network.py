"""The network of future and open pairs, kept from period to period with its messages."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, signed, unsigned
from ..compiling import step_kernel, subroutine
from ..decisions import myopic_weights
from ..errors import RideMatchError
from ..timetable import FIRST, IS_DRIVER
from ..view import View, ViewArrays
from .forecast_pairs import NewPairs, Outlook
from .messages import (
    Beliefs,
    Lists,
    Network,
    Unsigned,
    empty_beliefs,
    list_entries,
    pass_messages,
)

# Sweeps a period. Forecast requests that no open one could pair with change slowly and matter
# less, so they speak only once in several periods.
_SWEEPS, _DISTANT_EVERY = 2, 4
_FEWEST_FIRST_SWEEPS, _MOST_FIRST_SWEEPS = 3, 30


class _Room(NamedTuple):
    """What a period works in, with room to spare. The released nodes follow the forecast's."""

    is_driver: Bools  # (nodes,)
    sweeps: Unsigned  # (nodes,) that each has yet to take part in
    chosen: Unsigned  # (nodes,) those that take part in any
    speakers: Unsigned
    carried: Floats  # the messages of the last period's open pairs
    usable: Floats  # (pairs,) the weights, less those of pairs that can no longer be matched


class _Before(NamedTuple):
    """What the last period left."""

    period: int
    futures: int  # the number of future pairs
    key: Ints  # of the open pairs


class DayNetwork:
    """Follows one day. After `advance`, `network` has `futures` pairs to come, then the open ones.

    The next `advance` overwrites its arrays.
    """

    def __init__(self, view: View, user: str) -> None:
        pool, probability = view.require_forecast(user).possible()
        self.outlook = Outlook(pool, view)
        probability = np.array(probability, dtype=np.float64)
        if probability.shape != (len(pool),):
            raise RideMatchError("A forecast's possible() must give one probability a request.")
        self.mean_probability = probability.sum() / max(len(pool), 1)
        self._before = _Before(-1, 0, view.arrays.pair_key[:0])
        self._stored = Network(np.zeros(0, np.uint32), np.zeros(0), np.zeros(0), probability)
        self.beliefs, self._is_driver = empty_beliefs(len(pool), len(pool)), pool.is_driver
        self._unmatch = view.rules.unmatch
        self._make_room(0)

    @property
    def futures(self) -> int:
        return self._before.futures

    def advance(self, view: View) -> None:
        """Pass this period's messages."""
        new, arrays, outlook = self.outlook.discover(view), view.arrays, self.outlook
        self.prepare(len(new.profit) + len(arrays.pair_key), outlook.nodes)
        stored, room, alive = self._stored, self._room, outlook.alive[: outlook.nodes]
        state = stored, self._lists, self.beliefs, room, self._before
        futures = _advance(*state, alive, new, arrays, myopic_weights(view))
        self._before = _Before(arrays.period, futures, arrays.pair_key)
        pairs, (ends, _, message, probability) = futures + len(arrays.pair_key), stored
        self.network = Network(
            ends[: 2 * pairs], room.usable[:pairs], message[: 2 * pairs], probability
        )

    def prepare(self, more_pairs: int, nodes: int) -> None:
        """Make room for so many pairs beside the future ones, and for so many nodes."""
        most = self._before.futures + more_pairs
        if most > len(self._stored.weight) or nodes > len(self._stored.probability):
            self._make_room(most)

    def _make_room(self, pairs: int) -> None:
        (ends, weight, message, probability), old = self._stored, self.beliefs
        pairs, nodes = max(pairs + pairs // 4 + 256, len(weight)), len(self.outlook.alive)
        ends, weight = _longer(ends, 2 * pairs), _longer(weight, pairs)
        self._stored = Network(
            ends, weight, _longer(message, 2 * pairs), _longer(probability, nodes, 1)
        )
        self._lists = Lists(np.empty(nodes + 2, np.uint32), np.empty(2 * pairs, np.uint32))
        self._room = _Room(
            _longer(self._is_driver, nodes),
            np.empty(nodes, np.uint32),
            np.empty(nodes + 1, np.uint32),
            np.empty((_MOST_FIRST_SWEEPS + 1) * nodes + 1, np.uint32),
            np.empty(2 * pairs),
            weight if self._unmatch else np.empty(pairs),
        )
        self.beliefs = empty_beliefs(old.pool, nodes)._replace(
            expected=_longer(old.expected, nodes), cut=_longer(old.cut, nodes)
        )


def _longer(array: np.ndarray, size: int, filler: int = 0) -> np.ndarray:
    return np.append(array, np.full(size - len(array), filler, array.dtype))


@step_kernel
def _advance(
    stored: Network,
    lists: Lists,
    beliefs: Beliefs,
    room: _Room,
    before: _Before,
    alive: Bools,
    new: NewPairs,
    view: ViewArrays,
    open_weight: Floats,
) -> int:
    """One kernel for the whole period, so that a thread takes the GIL back only once."""
    futures = _connect(stored, before, room.carried, alive, new, view, open_weight, beliefs)
    pairs = futures + len(open_weight)
    ends, (start, listed) = stored.ends[: 2 * pairs], lists
    list_entries(ends, len(alive), lists)
    if not view.unmatch:
        for pair in range(pairs):
            room.usable[pair] = stored.weight[pair]
        for row, key in enumerate(view.request_key):
            node = beliefs.pool + key
            for position in range(start[node], start[node + view.matched[row]]):
                room.usable[listed[position] >> 1] = 0.0
    turns = _plan(view, before.period, ends, lists, beliefs, room)
    network = Network(ends, room.usable, stored.message, stored.probability)
    pass_messages(network, lists, beliefs, room.speakers[:turns])
    return futures


@subroutine
def _connect(
    network: Network,
    before: _Before,
    carried: Floats,
    alive: Bools,
    new: NewPairs,
    view: ViewArrays,
    open_weight: Floats,
    beliefs: Beliefs,
) -> int:
    """Close up the future pairs that live on, add the new and the open ones, and count the future.

    A pair without messages starts from its ends' expectations.
    """
    (ends, weight, message, _), keys = network, view.request_key
    for entry in range(2 * len(before.key)):
        carried[entry] = message[2 * before.futures + entry]
    kept, one, expected = unsigned(0), unsigned(1), beliefs.expected
    for pair in range(unsigned(before.futures)):
        old, at = pair + pair, kept + kept
        a, b = ends[old], ends[old + one]
        ends[at], ends[at + one], weight[kept] = a, b, weight[pair]
        message[at], message[at + one] = message[old], message[old + one]
        kept += unsigned(alive[a] & alive[b])
    futures, seen = signed(kept) + len(new.profit), 0
    for pair in range(signed(kept), futures + len(open_weight)):
        slot, at = pair - futures, 2 * pair
        if slot < 0:  # It counts from the end of the new pairs.
            a, b, weight[pair] = new.ends[slot, 0], new.ends[slot, 1], new.profit[slot]
        else:
            a, b = beliefs.pool + keys[view.driver[slot]], beliefs.pool + keys[view.rider[slot]]
            weight[pair] = open_weight[slot]
        ends[at], ends[at + 1], message[at], message[at + 1] = a, b, expected[a], expected[b]
        while slot >= 0 and seen < len(before.key) and before.key[seen] <= view.pair_key[slot]:
            if before.key[seen] == view.pair_key[slot]:
                message[at], message[at + 1] = (
                    carried[2 * seen],
                    carried[2 * seen + 1],
                )
            seen += 1
    return futures


@subroutine
def _plan(
    view: ViewArrays, before: int, ends: Unsigned, lists: Lists, beliefs: Beliefs, room: _Room
) -> int:
    """List who speaks, and return how many turns that takes.

    Requests released after the period `before` speak first, so that their partners hear them. Then
    drivers and riders take turns, `near` times each if open or next to one that is, and otherwise
    `distant` times. That needs no damping, and takes a third of the sweeps of speaking at once.
    """
    (start, listed), (is_driver, sweeps, chosen, speakers, _, _) = lists, room
    keys, near, distant = view.request_key, _SWEEPS, int(view.period % _DISTANT_EVERY == 0)
    if before < 0:  # From nothing, a network takes about its mean degree to settle.
        degree = len(ends) // max(beliefs.pool + len(keys), 1)
        near = distant = min(_FEWEST_FIRST_SWEEPS + degree, _MOST_FIRST_SWEEPS)
    for node in range(beliefs.pool):
        sweeps[node] = distant
    turns, count = 0, unsigned(0)
    for row in range(len(keys)):
        speakers[turns] = chosen[count] = node = beliefs.pool + keys[row]
        is_driver[node], sweeps[node] = view.table[row, IS_DRIVER], near
        turns, count = turns + (view.table[row, FIRST] > before), count + unsigned(1)
        for position in range(start[node], start[node + 1]):
            sweeps[ends[listed[position] ^ np.uint32(1)]] = near
    for node in range(beliefs.pool):
        chosen[count] = node
        count += unsigned(sweeps[node] > 0)
    turn = turns
    for drivers in (True, False):
        for index in range(count):
            speakers[turns] = speaker = chosen[index]
            has_news = (start[speaker] < start[speaker + 1]) | (beliefs.expected[speaker] > 0)
            turns += (is_driver[speaker] == drivers) & has_news
    while turn < turns:
        speakers[turns] = speaker = speakers[turn]
        sweeps[speaker] -= 1
        turn, turns = turn + 1, turns + (sweeps[speaker] > 0)
    return turns
