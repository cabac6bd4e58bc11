"""A whole step of `RideMatchGate-v0` as one kernel, so that a vector's threads seldom need the GIL.

It has no rule of its own. It calls the kernels that `Simulator`, `Hindsight` and `LookAhead` call,
in their order and on their state, which is why it reaches into them. Either way may take the next
step, and a test holds the two equal.
"""

from typing import Any, NamedTuple

import numpy as np

from ..core import (
    FEATURES,
    Bools,
    Floats,
    Floats32,
    Hindsight,
    Ints,
    LookAhead,
    Simulator,
    ViewArrays,
)
from ..core.arrays import freeze
from ..core.compiling import read_only, step_kernel, subroutine
from ..core.decisions import _weigh
from ..core.hindsight import _add_matched, _reprice
from ..core.instance import regret
from ..core.lookahead.features import _describe
from ..core.lookahead.forecast_pairs import NewPairs, _admit, _price, _sweep_new
from ..core.lookahead.messages import Network
from ..core.lookahead.network import _advance, _Before
from ..core.matching import Room, repair, solve
from ..core.pairs import straight_line
from ..core.simulator import (
    _COST,
    _DRIVER,
    _KEY,
    _LAST,
    _PROFIT,
    _RIDER,
    _SAVINGS,
    _apply,
    _roll,
    _show,
)
from .observation import PAIR_FIELDS, REQUEST_FIELDS, Observation, as_observation, fill


class _Shown(NamedTuple):
    """Room for the arrays of the day's largest view."""

    table: Floats
    request_key: Ints
    matched: Bools
    whole: Ints
    real: Floats
    active: Bools


class _Scratch(NamedTuple):
    matching: Room
    weight: Floats  # (pairs,)
    lists: Ints  # (2, pairs + 1) the matches and the unmatches
    by_request: Ints  # (2, the day's requests)
    changed: Bools  # (the day's requests,)


class _Out(NamedTuple):
    """The observation, and beyond its open entries what earlier ones left."""

    period: Floats32
    requests: Floats32
    pairs: Floats32
    ends: Any
    features: Floats32


def can_fuse(simulator: Simulator) -> bool:
    """Cancellations, other travel models and a record of decisions need Python in each step."""
    instance = simulator.instance
    plain = instance.day.requests.cancellation is None and not instance.requests.has_risk
    return plain and simulator.decisions is None and bool(straight_line(instance.day.travel))


class FusedGate:
    """Steps one day, and leaves the simulator without a `last_move`."""

    def __init__(self, hindsight: Hindsight, look_ahead: LookAhead) -> None:
        self.simulator, self._hindsight, self._look_ahead = (
            hindsight.simulator,
            hindsight,
            look_ahead,
        )
        instance = self.simulator.instance
        (requests, pairs), everyone = instance.peak_open, len(instance.requests)
        self._shown = _Shown(
            np.empty((requests, instance.requests.table.shape[1])),
            np.empty(requests, np.int64),
            np.empty(requests, np.bool_),
            np.empty((4, pairs), np.int64),
            np.empty((4, pairs)),
            np.empty(pairs, np.bool_),
        )
        self._scratch = _Scratch(
            Room.of(pairs, requests),
            np.empty(pairs),
            np.empty((2, pairs + 1), np.int64),
            np.empty((2, everyone), np.int64),
            np.empty(everyone, np.bool_),
        )
        self._out = _Out(
            np.empty(1, np.float32),
            np.empty((len(REQUEST_FIELDS), requests), np.float32),
            np.empty((len(PAIR_FIELDS), pairs), np.float32),
            np.empty((2, pairs), np.int32),
            np.zeros((pairs, len(FEATURES)), np.float32),
        )
        self._shown_period = -1

    def step(self, gates: Bools) -> tuple[Observation | None, float, float]:
        """The unpadded observation, the profit and the regret. The next step overwrites the first.

        There is no observation if the period's new pairs did not fit: `LookAhead` then makes room.
        """
        simulator, hindsight, look_ahead = self.simulator, self._hindsight, self._look_ahead
        instance, day, outlook = simulator.instance, look_ahead.day, look_ahead.day.outlook
        reach, period = simulator.profit + hindsight.value(), simulator.period
        nodes, (requests, pairs) = outlook.size + len(simulator.booking), instance.peak_open
        outlook.prepare(period + 1, nodes, requests)
        day.prepare(len(outlook._room.value) + pairs, nodes)
        profit, matches, unmatches, delay, value, size, count, futures, outlook.nodes = _step(
            (instance.arrays, simulator._roster, simulator.booking, instance.requests.table),
            (period, *simulator._open, self._shown_period == period, simulator._rates),
            (hindsight._graph, hindsight._weight, hindsight._solution),
            (outlook.nodes, outlook.alive, outlook.release, outlook._drivers, outlook._riders),
            (outlook._line, outlook._room, day.mean_probability),
            (day._stored, day._lists, day.beliefs, day._room, day._before),
            np.ascontiguousarray(gates),
            self._shown,
            self._scratch,
            self._out,
        )
        period = self._shown_period = simulator.period = hindsight._period = period + 1
        simulator._count(matches, unmatches, delay)
        simulator.profit += profit
        simulator._open, simulator.last_move, hindsight._value = (size, count), None, value
        vars(simulator).pop("view", None)
        reward = 0.0 - regret(simulator.profit + value, reach)
        if futures < 0:
            return None, profit, reward
        out = self._out
        day._before = _Before(period, futures, self._shown.whole[_KEY, :count].copy())
        freeze(day._before.key)
        look_ahead._period, look_ahead._features = period, out.features[:count]
        rows = out.requests[:, :size], out.pairs[:, :count], out.ends[:, :count]
        observation = as_observation(out.period, *rows)
        observation["pair_features"] = look_ahead._features
        return observation, profit, reward


@step_kernel
def _step(
    state: Any,
    clock: Any,
    hindsight: Any,
    nodes: Any,
    outlook: Any,
    network: Any,
    gates: Bools,
    shown: _Shown,
    scratch: _Scratch,
    out: _Out,
) -> tuple[float, int, int, float, float, int, int, int, int]:
    """`FusedGate.step` gathers the tuples, and names the results."""
    (pairs, roster, booking, _), (period, size, count, is_shown, rates) = state, clock
    weight, match, unmatch = scratch.weight, scratch.lists[0], scratch.lists[1]
    if not is_shown:
        _show_view(state, period, size, count, shown)
    view = _view(shown, period, size, count, rates)

    # As `gated_decision` and `Simulator.step`.
    _weigh(view, weight)
    for slot in range(count):
        taken = view.matched[view.driver[slot]] | view.matched[view.rider[slot]]
        weight[slot] *= (gates[slot] | view.active[slot]) & (view.unmatch | (not taken))
    solve(view.driver, view.rider, weight[:count], scratch.matching)
    matches = unmatches = 0
    for slot in range(count):
        best, active = scratch.matching.chosen[slot], view.active[slot]
        match[matches] = unmatch[unmatches] = slot
        matches, unmatches = matches + (best > active), unmatches + ((active > best) & view.unmatch)
    decided = _apply(pairs, booking, period, view.pair_key, match[:matches], unmatch[:unmatches])
    period += 1
    size, count = _roll(pairs, roster, booking, period, size, count)
    _show_view(state, period, size, count, shown)
    view = _view(shown, period, size, count, rates)

    # As `Hindsight.value`.
    (graph, worth, solution), riders, changes = hindsight, scratch.by_request[1], 0
    scratch.changed[:] = False
    owed = _reprice(pairs, booking, period, worth, scratch.by_request[0], scratch.changed)
    for request in range(len(booking)):
        riders[changes] = request
        changes += scratch.changed[request]
    repair(graph, worth, solution, riders[:changes])
    value = _add_matched(-owed, solution.mate, worth)

    # As `LookAhead.features`.
    top, alive, release, pool_drivers, pool_riders = nodes
    line, room, mean_chance = outlook
    stored, entries, beliefs, work, before = network
    top = max(top, beliefs.pool + view.request_key[size - 1] + 1) if size else top
    split, new = _admit(view, beliefs.pool, alive, release, room.new)
    futures = found = _sweep_new(pool_drivers, pool_riders, split, new, line, room)
    if found < 0:
        for index in range(new):  # so that `Outlook` finds them new again
            alive[room.new.label[index]] = False
    else:
        found = _price(room.ends, room.value, found, alive, release, view.profit_decay)
        added, weight = NewPairs(room.ends[:found], room.value[:found]), weight[:count]
        _weigh(view, weight)
        living, features = alive[:top], out.features[:count]
        futures = _advance(stored, entries, beliefs, work, before, living, added, view, weight)
        ends, _, message, probability = stored
        used = Network(ends, work.usable[: futures + count], message, probability)
        _describe(view, used, beliefs, release, mean_chance, weight, scratch.matching, features)
        fill(view, out.period, out.requests, out.pairs, out.ends)
    return decided[2], matches, unmatches, decided[3], value, size, count, futures, top


@subroutine
def _show_view(state: Any, period: int, size: int, count: int, shown: _Shown) -> None:
    pairs, roster, booking, table = state
    matched, active = shown.matched[:size], shown.active[:count]
    _show(pairs, roster, booking, period, matched, shown.whole, shown.real, active)
    for row in range(size):
        shown.request_key[row] = key = roster.requests[row]
        for column in range(table.shape[1]):
            shown.table[row, column] = table[key, column]


@subroutine
def _view(shown: _Shown, period: int, size: int, count: int, rates: Any) -> ViewArrays:
    whole, real = read_only(shown.whole), read_only(shown.real)
    return ViewArrays(
        period,
        read_only(shown.table[:size]),
        read_only(shown.request_key[:size]),
        read_only(shown.matched[:size]),
        whole[_KEY][:count],
        whole[_DRIVER][:count],
        whole[_RIDER][:count],
        whole[_LAST][:count],
        real[_SAVINGS][:count],
        real[_PROFIT][:count],
        real[_COST][:count],
        read_only(shown.active[:count]),
        *rates,
    )
