"""One period as a series of questions. Everything here comes from the view."""

import numpy as np

from ...core import FEATURES, Decision, Floats32, Ints, View, ViewArrays
from ...core.runtime.arrays import positions
from ...core.runtime.kernels import kernel
from ...core.timetable import RISK, TRIP_KM

# Every candidate is inactive and in MYO's matching, so those two features say nothing.
_LOOK_AHEAD = tuple(name for name in FEATURES if name not in ("active", "in_myopic"))
_OWN = (
    "unmatch_cost",  # c of the active pairs that a match would displace, as a share of the savings
    "log_savings",  # log(1 + the savings in km) / 2
    "savings_share",  # the savings as a share of the two trips
    "driver_cancel_risk",  # 0 on a day without cancellations
    "rider_cancel_risk",
)
#: The entries of an observation: look-ahead `FEATURES`, then more about the candidate.
TURN_FIELDS = (*_LOOK_AHEAD, *_OWN)
TURN_LIMIT = 3.0  # Entries are clipped to ± this.

# The right answer turns within a few hundredths of margin, too fine a step for a stock network.
_FACTORS = {"margin": 20.0, "log_savings": 0.5}

_IN_MYOPIC, _MARGIN = FEATURES.index("in_myopic"), FEATURES.index("margin")
_AT = positions(TURN_FIELDS)
_COLUMNS = np.array([FEATURES.index(name) for name in _LOOK_AHEAD])
_SCALE = np.array([_FACTORS.get(name, 1.0) for name in TURN_FIELDS], np.float32)


def find_candidates(view: View, features: Floats32, due: Ints) -> Ints:
    """The pairs that MYO would newly match, less those whose wait, by key in `due`, goes on.

    They come from the highest margin down. The clear waits, whose regret is near zero, then
    follow the close calls, and add little noise to their returns.
    """
    new = np.empty(len(features), np.int64)
    return new[: _find_candidates(view.arrays, features, due, new)]


@kernel
def _find_candidates(view: ViewArrays, features: Floats32, due: Ints, new: Ints) -> int:
    count = 0
    for pair in range(len(features)):
        offered = features[pair, _IN_MYOPIC] > view.active[pair]
        if offered and due[view.pair_key[pair]] <= view.period:
            turn, count = count, count + 1
            while turn > 0 and features[new[turn - 1], _MARGIN] < features[pair, _MARGIN]:
                new[turn], turn = new[turn - 1], turn - 1
            new[turn] = pair
    return count


class Questions:
    """Asks about the `candidates`, positions in `view.pairs`, and gathers the answers.

    A match displaces the active pairs of its two ends. Candidates share no request, so any
    answers make a feasible decision.
    """

    def __init__(self, view: View, candidates: Ints, features: Floats32) -> None:
        pairs = view.pairs
        self._rows = np.zeros((len(candidates), len(TURN_FIELDS)), np.float32)
        holder = np.zeros(len(view.requests), np.int64)
        displaced = np.empty((len(candidates), 2), np.int64)
        _describe(view.arrays, candidates, features, holder, self._rows, displaced)
        self._pairs = pairs
        self.keys = pairs.key.take(candidates)  # of the pairs that will be offered
        # A step reads single entries, which lists give several times faster than arrays.
        self._slots, self._displaced = candidates.tolist(), displaced.tolist()
        self._match: list[int] = []
        self._unmatch: set[int] = set()
        self.turn = 0
        self.profit = 0.0  # of the answers so far

    @property
    def answered(self) -> bool:
        return self.turn == len(self._slots)

    @property
    def candidate(self) -> int:
        return self._slots[self.turn]

    def observation(self) -> Floats32:
        row = self._rows[self.turn].copy()
        if in_the_way := self._in_the_way():
            cost = sum(map(self._pairs.cost.item, in_the_way))
            share = cost / self._pairs.value.item(self.candidate)
            row[_AT.unmatch_cost] = min(share, TURN_LIMIT)
        return row

    def answer(self, match: bool) -> None:
        if match:
            slot, in_the_way = self.candidate, self._in_the_way()
            self.profit += self._pairs.profit.item(slot) - sum(
                map(self._pairs.cost.item, in_the_way)
            )
            self._match.append(slot)
            self._unmatch.update(in_the_way)
        self.turn += 1

    def decision(self) -> Decision:
        return Decision(self._match, list(self._unmatch))

    def _in_the_way(self) -> list[int]:
        return [s for s in self._displaced[self.turn] if s >= 0 and s not in self._unmatch]


@kernel
def _describe(
    view: ViewArrays,
    candidates: Ints,
    features: Floats32,
    holder: Ints,
    rows: Floats32,
    displaced: Ints,
) -> None:
    """Fill in each candidate's observation, and the active pairs of its two ends, or −1."""
    for slot in range(len(view.active)):
        if view.active[slot]:
            holder[view.driver[slot]] = holder[view.rider[slot]] = slot + 1
    for turn, slot in enumerate(candidates):
        driver, rider, savings = view.driver[slot], view.rider[slot], view.savings_km[slot]
        displaced[turn, 0], displaced[turn, 1] = holder[driver] - 1, holder[rider] - 1
        for field in range(len(_COLUMNS)):
            rows[turn, field] = features[slot, _COLUMNS[field]]
        trips_km = view.table[driver, TRIP_KM] + view.table[rider, TRIP_KM]
        rows[turn, _AT.log_savings] = np.log1p(savings)
        rows[turn, _AT.savings_share] = savings / trips_km
        if view.table.shape[1] > RISK:
            rows[turn, _AT.driver_cancel_risk] = view.table[driver, RISK]
            rows[turn, _AT.rider_cancel_risk] = view.table[rider, RISK]
        for field in range(len(_SCALE)):
            rows[turn, field] = min(max(rows[turn, field] * _SCALE[field], -TURN_LIMIT), TURN_LIMIT)
