"""The network of future and open pairs, kept from period to period with its messages."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, signed, unsigned
from ..compiling import step_kernel
from ..decisions import myopic_weights
from ..errors import RideMatchError
from ..timetable import FIRST, IS_DRIVER
from ..view import View, ViewArrays
from .forecast_pairs import NewPairs, Outlook
from .messages import OPTIONS, Beliefs, Lists, Network, Unsigned, list_entries, pass_messages

# Sweeps a period. Forecast requests that no open one could pair with change slowly and matter
# less, so they speak only once in several periods.
_SWEEPS, _DISTANT_EVERY = 2, 4
_FEWEST_FIRST_SWEEPS, _MOST_FIRST_SWEEPS = 3, 30


class _Nodes(NamedTuple):
    """The forecast requests, and then the released ones by key."""

    pool: int  # how many are forecast requests
    is_driver: Bools  # (nodes,)
    expected: Floats  # (nodes,) as in `Beliefs`
    cut: Floats  # (nodes,) likewise


class _Open(NamedTuple):
    """The open pairs' weights, and what was known of those of the period before."""

    weight: Floats
    old_key: Ints
    old_message: Floats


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
        self.futures, self._period, self._open_keys = 0, -1, view.arrays.pair_key[:0]
        self._nodes = _Nodes(len(pool), pool.is_driver.copy(), *np.zeros((2, len(pool))))
        self._room = Network(np.zeros(0, np.uint32), np.zeros(0), np.zeros(0), probability)
        self.network = self._room

    def advance(self, view: View) -> Beliefs:
        """Pass this period's messages. Row k + 1 of the beliefs is the view's request k."""
        new, arrays, keys = self.outlook.discover(view), view.arrays, view.arrays.request_key
        carried = self.network.message[2 * self.futures :].copy()
        opened = _Open(myopic_weights(view), self._open_keys, carried)
        self._make_room(self.futures + len(new.profit) + len(opened.weight))
        room, nodes = self._room, self._nodes
        self.futures = _connect(room, self.futures, self.outlook.alive, new, arrays, opened, nodes)
        pairs, count = self.futures + len(opened.weight), self.outlook.nodes
        ends, weight = room.ends[: 2 * pairs], room.weight[:pairs]
        if not arrays.unmatch:
            taken = np.zeros(count, np.bool_)
            taken[nodes.pool + keys[arrays.matched]] = True
            weight = np.where(taken.take(ends[::2]) | taken.take(ends[1::2]), 0.0, weight)
        self.network = Network(ends, weight, room.message[: 2 * pairs], room.probability)
        beliefs = self._speak(arrays)
        self._period, self._open_keys = view.period, arrays.pair_key
        return beliefs

    def _speak(self, view: ViewArrays) -> Beliefs:
        ends, nodes, count = self.network.ends, self._nodes, self.outlook.nodes
        lists = Lists(np.zeros(count + 2, np.uint32), np.empty(len(ends), np.uint32))
        list_entries(ends, lists)
        rows = len(view.matched) + 1
        near, distant = _SWEEPS, int(view.period % _DISTANT_EVERY == 0)
        if self._period < 0:  # From nothing, a network takes about its mean degree to settle.
            degree = len(ends) // max(nodes.pool + len(view.matched), 1)
            near = distant = min(_FEWEST_FIRST_SWEEPS + degree, _MOST_FIRST_SWEEPS)
        sweeps, row = np.zeros(count, np.uint8), np.zeros(count, np.int32)
        sweeps[: nodes.pool] = distant
        speakers = np.empty((near + 2) * count + 1, np.uint32)
        turns = _plan(view, self._period, ends, lists, nodes, near, sweeps, row, speakers)
        value, entry = np.empty((rows, OPTIONS + 1)), np.empty((rows, OPTIONS + 1), np.uint32)
        beliefs = Beliefs(nodes.expected, nodes.cut, row, np.empty(rows, np.int64), value, entry)
        pass_messages(self.network, lists, beliefs, speakers[:turns])
        return beliefs

    def _make_room(self, pairs: int) -> None:
        (ends, weight, message, probability), nodes = self._room, self._nodes
        if pairs > len(weight):
            more = pairs + pairs // 4 + 256 - len(weight)
            ends, message = _longer(ends, 2 * more), _longer(message, 2 * more)
            self._room = Network(ends, _longer(weight, more), message, probability)
        if self.outlook.nodes > len(probability):
            more = len(self.outlook.alive) - len(probability)
            self._room = self._room._replace(probability=np.append(probability, np.ones(more)))
            self._nodes = _Nodes._make([nodes.pool, *(_longer(a, more) for a in nodes[1:])])


def _longer(array: np.ndarray, more: int) -> np.ndarray:
    return np.append(array, np.zeros(more, array.dtype))


@step_kernel
def _connect(
    network: Network,
    futures: int,
    alive: Bools,
    new: NewPairs,
    view: ViewArrays,
    opened: _Open,
    nodes: _Nodes,
) -> int:
    """Close up the future pairs that live on, add the new and the open ones, and count the future.

    A pair without messages starts from its ends' expectations.
    """
    (ends, weight, message, _), keys = network, view.request_key
    kept, one, expected = unsigned(0), unsigned(1), nodes.expected
    for pair in range(unsigned(futures)):
        old, at = pair + pair, kept + kept
        a, b = ends[old], ends[old + one]
        ends[at], ends[at + one], weight[kept] = a, b, weight[pair]
        message[at], message[at + one] = message[old], message[old + one]
        kept += unsigned(alive[a] & alive[b])
    futures, before = signed(kept) + len(new.profit), 0
    for pair in range(signed(kept), futures + len(opened.weight)):
        slot, at = pair - futures, 2 * pair
        if slot < 0:  # It counts from the end of the new pairs.
            a, b, weight[pair] = new.driver[slot], new.rider[slot], new.profit[slot]
        else:
            a, b = nodes.pool + keys[view.driver[slot]], nodes.pool + keys[view.rider[slot]]
            weight[pair] = opened.weight[slot]
        ends[at], ends[at + 1], message[at], message[at + 1] = a, b, expected[a], expected[b]
        while slot >= 0 and before < len(opened.old_key):
            if opened.old_key[before] > view.pair_key[slot]:
                break
            if opened.old_key[before] == view.pair_key[slot]:
                message[at] = opened.old_message[2 * before]
                message[at + 1] = opened.old_message[2 * before + 1]
            before += 1
    return futures


@step_kernel
def _plan(
    view: ViewArrays,
    before: int,
    ends: Unsigned,
    lists: Lists,
    nodes: _Nodes,
    near: int,
    sweeps: np.ndarray,
    belief_row: np.ndarray,
    speakers: Unsigned,
) -> int:
    """List who speaks, and return how many turns that takes.

    Requests released after the period `before` speak first, so that their partners hear them. Then
    drivers and riders take turns, `sweeps` times each, or `near` times if open or next to one that
    is. Taking turns needs no damping, and settles in a third of the sweeps of speaking at once.
    """
    (start, listed), keys, turns = lists, view.request_key, 0
    for row in range(len(keys)):
        node = nodes.pool + keys[row]
        nodes.is_driver[node], sweeps[node] = view.table[row, IS_DRIVER], near
        speakers[turns], belief_row[node] = node, row + 1
        turns += view.table[row, FIRST] > before
        for position in range(start[node], start[node + 1]):
            sweeps[ends[listed[position] ^ 1]] = near
    turn, chosen, count = turns, speakers[len(speakers) - len(sweeps) :], unsigned(0)
    for node in range(len(sweeps)):
        chosen[count] = node
        count += unsigned(sweeps[node] > 0)
    for drivers in (True, False):
        for index in range(count):
            speakers[turns] = speaker = chosen[index]
            has_news = (start[speaker] < start[speaker + 1]) | (nodes.expected[speaker] > 0)
            turns += (nodes.is_driver[speaker] == drivers) & has_news
    while turn < turns:
        speakers[turns] = speaker = speakers[turn]
        sweeps[speaker] -= 1
        turn, turns = turn + 1, turns + (sweeps[speaker] > 0)
    return turns
