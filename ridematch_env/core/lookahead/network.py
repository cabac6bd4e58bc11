"""The network of future and open pairs, kept from period to period with its messages."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, signed, unsigned
from ..compiling import step_kernel, subroutine
from ..decisions import myopic_weight
from ..errors import RideMatchError
from ..timetable import FIRST, IS_DRIVER
from ..view import View, ViewArrays
from .forecast_pairs import NewPairs, Outlook
from .lanes import LANES, Unsigned
from .messages import Beliefs, Lists, Network, empty_beliefs, list_entries, pass_messages

# Sweeps a period. Forecast requests that no open one could pair with change slowly and matter
# less, so they speak only once in several periods.
_SWEEPS, _DISTANT_EVERY = 2, 4
_FEWEST_FIRST_SWEEPS, _MOST_FIRST_SWEEPS = 3, 30
_SIZES = 128  # Speakers are sorted into this many classes by their number of pairs.
PERIOD, FUTURES, OPEN = range(3)


class _Room(NamedTuple):
    """What a period works in, with room to spare. The released nodes follow the forecast's."""

    is_driver: Bools  # (nodes,)
    is_near: Bools  # (nodes,) open, or next to an open request
    chosen: Unsigned  # (nodes + 1,) those that speak
    group: Unsigned  # (nodes,) of each of those: by role, by being near, and by size
    group_end: Unsigned  # (4 × _SIZES + 1,)
    speakers: Unsigned  # (nodes,) by group
    carried: Floats  # the messages of the last period's open pairs


class Kept(NamedTuple):
    """All that goes from one period to the next, with room to spare."""

    usable: Network  # without the weights of pairs that can no longer be matched
    weight: Floats  # (pairs,) with them
    lists: Lists
    beliefs: Beliefs
    room: _Room
    key: Ints  # of the latest open pairs
    latest: Ints  # the period, and how many future and open pairs it had


class DayNetwork:
    """Follows one day. After `advance`, `kept` has `futures` pairs to come, then the open ones.

    The next `advance` overwrites its arrays.
    """

    def __init__(self, view: View, user: str) -> None:
        pool, probability = view.require_forecast(user).possible()
        self.outlook = Outlook(pool, view)
        probability = np.array(probability, dtype=np.float64)
        if probability.shape != (len(pool),):
            raise RideMatchError("A forecast's possible() must give one probability a request.")
        self.mean_probability = probability.sum() / max(len(pool), 1)
        self._is_driver, self._unmatch = pool.is_driver, view.rules.unmatch
        stored = Network(np.zeros(0, np.uint32), np.zeros(0), np.zeros(0), probability)
        beliefs, latest = empty_beliefs(len(pool), len(pool)), np.array([-1, 0, 0], np.int64)
        self._keep(stored, beliefs, np.zeros(0, np.int64), latest, 0)

    @property
    def futures(self) -> int:
        return int(self.kept.latest.item(FUTURES))

    def advance(self, view: View) -> None:
        """Pass this period's messages."""
        new, arrays = self.outlook.discover(view), view.arrays
        self.make_room(len(new.profit) + len(arrays.pair_key))
        advance(self.kept, self.outlook.alive, new, arrays)

    def make_room(self, more_pairs: int) -> None:
        """For so many pairs beside the future ones, and for the outlook's nodes."""
        (usable, weight, _, beliefs, _, key, latest), most = self.kept, self.futures + more_pairs
        if most > len(key) or len(self.outlook.alive) > len(usable.probability):
            pairs = max(most + most // 4 + 256, len(key))
            self._keep(usable._replace(weight=weight), beliefs, key, latest, pairs)

    def _keep(self, old: Network, beliefs: Beliefs, key: Ints, latest: Ints, pairs: int) -> None:
        nodes = len(self.outlook.alive)
        stored = Network(
            _longer(old.ends, 2 * pairs),
            _longer(old.weight, pairs),
            _longer(old.message, 2 * pairs),
            _longer(old.probability, nodes, 1),
        )
        usable = stored if self._unmatch else stored._replace(weight=np.empty(pairs))
        lists = Lists(np.empty(nodes + 2, np.uint32), np.empty(2 * pairs, np.uint32))
        room = _Room(
            _longer(self._is_driver, nodes, 0),
            np.empty(nodes, np.bool_),
            np.empty(nodes + 1, np.uint32),
            np.empty(nodes, np.uint32),
            np.empty(4 * _SIZES + 1, np.uint32),
            np.empty(nodes, np.uint32),
            np.empty(2 * pairs),
        )
        beliefs = empty_beliefs(beliefs.pool, nodes)._replace(
            expected=_longer(beliefs.expected, nodes, 0)
        )
        self.kept = Kept(usable, stored.weight, lists, beliefs, room, _longer(key, pairs), latest)


def _longer(array: np.ndarray, size: int, filler: int | None = None) -> np.ndarray:
    longer = np.empty(size, array.dtype) if filler is None else np.full(size, filler, array.dtype)
    longer[: len(array)] = array
    return longer


@step_kernel
def advance(kept: Kept, alive: Bools, new: NewPairs, view: ViewArrays) -> None:
    """`DayNetwork.advance`, given room for the future pairs, the `new` and the open ones."""
    usable, weight, lists, beliefs, room, key, latest = kept
    stored = Network(usable.ends, weight, usable.message, usable.probability)
    before, count = latest[PERIOD], len(view.pair_key)
    futures = _connect(
        stored, beliefs, room.carried, key[: latest[OPEN]], latest[FUTURES], alive, new, view
    )
    latest[PERIOD], latest[FUTURES], latest[OPEN] = view.period, futures, count
    for slot in range(count):
        key[slot] = view.pair_key[slot]
    pairs = futures + count
    ends, (start, listed) = stored.ends[: 2 * pairs], lists
    list_entries(ends, len(alive), lists)
    if not view.unmatch:
        for pair in range(pairs):
            usable.weight[pair] = weight[pair]
        for row in range(len(view.request_key)):
            node = beliefs.pool + view.request_key[row]
            for position in range(start[node], start[node + view.matched[row]]):
                usable.weight[listed[position] >> 1] = 0.0

    near, distant = _SWEEPS, int(view.period % _DISTANT_EVERY == 0)
    if before < 0:  # From nothing, a network takes about its mean degree to settle.
        degree = len(ends) // max(beliefs.pool + len(view.request_key), 1)
        near = distant = min(_FEWEST_FIRST_SWEEPS + degree, _MOST_FIRST_SWEEPS)
    _line_up(view, ends, lists, beliefs, room, distant > 0)
    # New requests speak first, one by one, so that their partners hear them. Then drivers and
    # riders take turns. That needs no damping, and a third of the sweeps of speaking at once.
    for turn in range(-1, 2 * near):
        if turn < 0:
            speakers, width = room.chosen[: _list_new(view, before, beliefs.pool, room.chosen)], 1
        else:
            first = 2 * _SIZES * (turn % 2)
            last = first + _SIZES * (1 + (turn < 2 * distant))
            speakers, width = room.speakers[room.group_end[first] : room.group_end[last]], LANES
        pass_messages(usable, lists, beliefs, speakers, width)


@subroutine
def _connect(
    network: Network,
    beliefs: Beliefs,
    carried: Floats,
    old_key: Ints,
    old_futures: int,
    alive: Bools,
    new: NewPairs,
    view: ViewArrays,
) -> int:
    """Close up the future pairs that live on, add the new and the open ones, and count the future.

    A pair without messages starts from its ends' expectations.
    """
    (ends, weight, message, _), keys = network, view.request_key
    for entry in range(2 * len(old_key)):
        carried[entry] = message[2 * old_futures + entry]
    kept, one, expected = unsigned(0), unsigned(1), beliefs.expected
    for pair in range(unsigned(old_futures)):
        old, at = pair + pair, kept + kept
        a, b = ends[old], ends[old + one]
        ends[at], ends[at + one], weight[kept] = a, b, weight[pair]
        message[at], message[at + one] = message[old], message[old + one]
        kept += unsigned(alive[a] & alive[b])
    futures, seen = signed(kept) + len(new.profit), 0
    for pair in range(signed(kept), futures + len(view.pair_key)):
        slot, at = pair - futures, 2 * pair
        if slot < 0:  # It counts from the end of the new pairs.
            a, b, weight[pair] = new.ends[slot, 0], new.ends[slot, 1], new.profit[slot]
        else:
            a, b = beliefs.pool + keys[view.driver[slot]], beliefs.pool + keys[view.rider[slot]]
            weight[pair] = myopic_weight(view, slot)
        ends[at], ends[at + 1], message[at], message[at + 1] = a, b, expected[a], expected[b]
        while slot >= 0 and seen < len(old_key) and old_key[seen] <= view.pair_key[slot]:
            if old_key[seen] == view.pair_key[slot]:
                message[at], message[at + 1] = carried[2 * seen], carried[2 * seen + 1]
            seen += 1
    return futures


@subroutine
def _line_up(
    view: ViewArrays, ends: Unsigned, lists: Lists, beliefs: Beliefs, room: _Room, everyone: bool
) -> None:
    """Sort the speakers: the near drivers, the distant ones, and the riders likewise.

    Each of the four goes by the number of pairs. The distant ones speak only if `everyone` does.
    """
    (start, listed), (is_driver, is_near, chosen, group, group_end, speakers, _) = lists, room
    one, count = unsigned(1), unsigned(0)
    for node in range(len(is_near)):
        is_near[node] = False
    for row in range(len(view.request_key)):
        chosen[count] = own = unsigned(beliefs.pool + view.request_key[row])
        is_driver[own], is_near[own] = view.table[row, IS_DRIVER], True
        count += unsigned(start[own] < start[own + one] or beliefs.expected[own] > 0)
        for position in range(unsigned(start[own]), unsigned(start[own + one])):
            is_near[ends[listed[position] ^ one]] = True
    for node in range(beliefs.pool):
        chosen[count] = node
        has_news = (start[node] < start[node + 1]) | (beliefs.expected[node] > 0)
        count += unsigned(has_news & (is_near[node] | everyone))
    for index in range(len(group_end)):
        group_end[index] = 0
    for index in range(count):
        speaker = chosen[index]
        pairs = signed(start[speaker + one]) - signed(start[speaker])
        size = min(min(pairs, 32 + pairs // 8), _SIZES - 1)
        group[index] = (2 * (not is_driver[speaker]) + (not is_near[speaker])) * _SIZES + size
        group_end[group[index] + one] += 1
    total = 0
    for index in range(len(group_end)):  # Entry g + 1 moves from group g's start to its end.
        group_end[index], total = total, total + group_end[index]
    for index in range(count):
        speakers[group_end[group[index] + one]] = chosen[index]
        group_end[group[index] + one] += 1


@subroutine
def _list_new(view: ViewArrays, before: int, pool: int, new: Unsigned) -> int:
    """List the nodes that were released after the period `before`, and count them."""
    count = 0
    for row in range(len(view.request_key)):
        new[count] = pool + view.request_key[row]
        count += view.table[row, FIRST] > before
    return count
