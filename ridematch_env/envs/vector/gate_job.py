"""A period of a gate environment as one job, which needs no Python from the gates to the features.

It has no rule of its own. It calls the kernels of `Simulator`, `Hindsight` and `LookAhead` on their
own state, so a job or Python may take the next step, and a test holds the two equal.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core import (
    FEATURES,
    Bools,
    Floats,
    Floats32,
    Hindsight,
    Ints,
    LookAhead,
    PairArrays,
    ViewArrays,
    matching,
)
from ...core.arrays import positions, unsigned
from ...core.compiling import read_only, subroutine
from ...core.decisions import activate, weigh
from ...core.hindsight import Matching, revalue
from ...core.instance import regret
from ...core.lookahead.features import describe
from ...core.lookahead.forecast_pairs import NewPairs, Nodes, Room, find_new
from ...core.lookahead.network import FUTURES, Kept, advance
from ...core.pairs import Line, straight_line
from ...core.period import Period
from ...core.roster import (
    COST,
    DRIVER,
    KEY,
    LAST_PERIOD,
    PROFIT,
    RIDER,
    SAVINGS,
    Roster,
    Shown,
    apply,
    dissolve,
    roll,
    show,
)
from ..observation import fill

_MOST_ROOM = 1_000_000  # for a forecast's own pairs; Python finds any more
_TOLD = positions(["requests", "pairs", "matches", "unmatches", "dissolved", "described"])
_EARNED = positions(["profit", "delay", "hindsight"])


class Batch(NamedTuple):
    """The observations of a vector. Each field's rows are by environment."""

    period: Floats32  # (environments, 1)
    requests: Floats32  # (fields, environments, slots)
    pairs: Floats32  # (fields, environments, slots)
    ends: Any  # (2, environments, slots)
    features: Floats32  # (environments, slots × features)


class _Day(NamedTuple):
    """What stays the same for a day, and room for its largest period."""

    pairs: PairArrays
    table: Floats
    roster: Roster
    booking: Ints
    hindsight: Matching
    line: Line
    mean_probability: float
    matching: matching.Room
    weight: Floats  # (pairs,)
    features: Floats32
    told: Ints  # the job's results, by the names in `_TOLD`
    earned: Floats  # and in `_EARNED`


class Job(NamedTuple):
    day: _Day
    nodes: Nodes
    room: Room
    kept: Kept
    current: ViewArrays
    plays: bool  # or only describes `current`, as the first period of a day needs
    gates: Bools
    changes: Ints  # (3, pairs) gets the positions of the matches, unmatches and dissolved pairs
    cost: Floats  # (pairs,) and the costs of the last
    following: Shown  # gets the next period
    batch: Batch
    row: int  # in the batch, if that has any


class GateDay:
    """Makes one day's jobs and takes in their results."""

    def __init__(self, hindsight: Hindsight, look_ahead: LookAhead) -> None:
        self.simulator, self._hindsight, self._ahead = hindsight.simulator, hindsight, look_ahead
        instance, network = self.simulator.instance, look_ahead.day
        (requests, pairs), table = instance.peak_open, instance.requests.table
        pool = network.outlook.size
        # Pairs grow with the square of the requests. Room that is never touched costs nothing.
        foreseen = min(2 * len(instance.pairs) * pool**2 // max(len(table), 1) ** 2, _MOST_ROOM)
        network.outlook.make_room(pool + len(table), requests, 2 * foreseen)  # with near misses
        network.make_room(foreseen + pairs)
        line = straight_line(instance.day.travel)
        assert line is not None
        self._day = _Day(
            instance.arrays,
            table,
            self.simulator._roster,
            self.simulator.booking,
            hindsight._matching,
            line,
            float(network.mean_probability),
            matching.Room.of(pairs, requests),
            np.empty(pairs),
            np.empty((pairs, len(FEATURES)), np.float32),
            np.zeros(len(_TOLD), np.int64),
            np.zeros(len(_EARNED)),
        )
        self._stage = self.simulator._free_stage()  # where the latest job showed its period
        self._period = -1  # of `_reach`
        self._reach = 0.0  # the profit so far, and the most that can be added to it

    @property
    def size(self) -> int:
        """About how long the next job takes, in pairs."""
        return self._ahead.day.futures

    def job(self, gates: Bools | None, batch: Batch, row: int) -> Job:
        """Without `gates`, a job describes the current period and does not play it."""
        simulator, network, plays = self.simulator, self._ahead.day, gates is not None
        if self._period != simulator.period:
            self._reach = simulator.profit + self._hindsight.value()
        state = self._day, network.outlook._nodes, network.outlook._room, network.kept
        view, gates = simulator._now.arrays, np.ascontiguousarray(gates if plays else (), np.bool_)
        move = np.empty((3, len(view.active)), np.int64), np.empty(len(view.active))
        self._stage = simulator._free_stage()
        return Job(*state, view, plays, gates, *move, self._stage.shown, batch, row)

    def finish(self, job: Job) -> tuple[float, float, bool]:
        """The step's profit, minus its regret, and whether the job described the next period.

        It has not if that period's new pairs did not fit. `LookAhead` then makes room as usual.
        """
        simulator, before = self.simulator, self._reach
        requests, pairs, matches, unmatches, dissolved, described = self._day.told.tolist()
        profit, delay, hindsight = self._day.earned.tolist()
        if job.plays:
            stage, (match, unmatch, broken) = self._stage, job.changes
            following = Period(simulator.period + 1, requests, pairs, stage, simulator._rates)
            lost = broken[:dissolved], job.cost[:dissolved]
            simulator._record(match[:matches], unmatch[:unmatches], profit, lost, delay, following)
            self._reach = simulator.profit + hindsight
        if described:
            self._ahead._adopt(simulator.period, self._day.features[:pairs])
        self._period = simulator.period
        return profit, 0.0 - regret(self._reach, before), bool(described)


@subroutine
def run(job: Job) -> None:
    day, nodes, room, kept = job[:4]
    view = _play(job) if job.plays else job.current
    pairs = len(view.active)
    found = find_new(nodes, room, day.line, view, len(kept.key) - kept.latest[FUTURES] - pairs)
    day.told[_TOLD.pairs], day.told[_TOLD.described] = pairs, found >= 0
    if found >= 0:
        advance(kept, nodes.alive, NewPairs(room.ends[:found], room.value[:found]), view)
        features, futures = day.features[:pairs], kept.latest[FUTURES]
        known = kept.usable, futures, kept.beliefs, nodes.release, day.mean_probability
        to_fill = day.weight[:pairs], day.matching, features
        describe(view, *(known + to_fill))
        if len(job.batch.period):
            _write(view, features, job.batch, job.row)


@subroutine
def _play(job: Job) -> ViewArrays:
    """Play the period as `gated_decision` and `Simulator.step` would, and return the next."""
    day, view, changes = job.day, job.current, job.changes
    pairs, booking, told, earned, key = day.pairs, day.booking, day.told, day.earned, view.pair_key
    weigh(view, job.gates, day.weight)
    matches, unmatches = activate(view, day.weight[: len(key)], day.matching, changes)
    match, unmatch, period = changes[0, :matches], changes[1, :unmatches], view.period + 1
    _, _, profit, delay = apply(pairs, booking, view.period, key, match, unmatch)
    dissolved, cost = dissolve(pairs, booking, period, key, changes[2], job.cost)
    size, count = roll(pairs, day.roster, booking, period)
    show(pairs, day.table, day.roster, booking, period, size, count, job.following)
    told[_TOLD.matches], told[_TOLD.unmatches] = matches, unmatches
    told[_TOLD.dissolved], told[_TOLD.requests] = dissolved, size
    earned[_EARNED.profit], earned[_EARNED.delay] = profit - cost, delay
    earned[_EARNED.hindsight] = revalue(day.hindsight, pairs, booking, period)
    table, request_key, matched, whole, real, active = job.following
    return ViewArrays(
        period,
        read_only(table[:size]),
        read_only(request_key[:size]),
        read_only(matched[:size]),
        read_only(whole[KEY, :count]),
        read_only(whole[DRIVER, :count]),
        read_only(whole[RIDER, :count]),
        read_only(whole[LAST_PERIOD, :count]),
        read_only(real[SAVINGS, :count]),
        read_only(real[PROFIT, :count]),
        read_only(real[COST, :count]),
        read_only(active[:count]),
        *view[12:],
    )


@subroutine
def _write(view: ViewArrays, features: Floats32, batch: Batch, row: int) -> None:
    """Fill in one environment's rows, padding and all."""
    period, requests, pairs, ends, padded = batch
    fill(view, period[row], requests[:, row], pairs[:, row], ends[:, row])
    for field in range(len(requests)):
        _clear(requests[field, row], len(view.matched))
    for field in range(len(pairs)):
        _clear(pairs[field, row], len(features))
    for side in range(2):
        _clear(ends[side, row], len(features))
    for slot in range(len(features)):
        for column in range(len(FEATURES)):
            padded[row, slot * len(FEATURES) + column] = features[slot, column]
    _clear(padded[row], features.size)


@subroutine
def _clear(slots: Any, start: int) -> None:
    for slot in range(unsigned(start), unsigned(len(slots))):
        slots[slot] = 0
