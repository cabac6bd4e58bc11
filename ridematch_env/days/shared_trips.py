"""Tell when a past day holds much of today's own trips, however they were imported.

A copy may have other ids, roles and windows, a sample of the rows, other random points in the same
zones, and another start hour. What stays is that a trip has a twin which leaves at the same moment
from nearly the same place. In a dense city so do strangers, so a twin counts only if it is much
nearer than any trip of the next departure time.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Floats, Ints, Requests

LARGE_SHARE = 0.6
_ALL_BUT_A_FEW = 0.95
_FEWEST_TWINS = 8
_PROBES = 400
_NEIGHBOURS = 16
_TICKS_PER_MINUTE = 100
_SAME_PLACE_DEGREES = 2e-5  # what rounding to five decimals leaves


class TripIndex:
    """One day's trips, by time and place."""

    def __init__(self, requests: Requests) -> None:
        self.requests = requests

    def __len__(self) -> int:
        return len(self.requests)

    @cached_property
    def _rows(self) -> Floats:
        """(n, 5) the departure in ticks, and both ends; sorted."""
        requests = self.requests
        ticks = (requests.earliest_departure * _TICKS_PER_MINUTE).round()
        rows = np.column_stack([ticks, requests.origin, requests.destination])
        return rows[np.lexsort(rows.T[::-1])]

    @cached_property
    def _probes(self) -> Floats:
        return self._rows[:: -(-len(self) // _PROBES)]

    @cached_property
    def _ticks(self) -> Floats:
        return np.unique(self._rows[:, 0])

    @cached_property
    def _midpoints(self) -> Floats:
        return (self._ticks[1:] + self._ticks[:-1]) / 2

    @cached_property
    def _by_place(self) -> Any:
        return _tree(self._rows[:, 1:])

    @cached_property
    def _by_time(self) -> Any:
        """Departure times are numbered, and set further apart than any two places."""
        moment = np.searchsorted(self._ticks, self._rows[:, 0])
        return _tree(np.column_stack([1000 * moment, self._rows[:, 1:]]))

    def _nearest(self, moment: Ints, ends: Floats) -> Floats:
        degrees: Floats = self._by_time.query(np.column_stack([1000 * moment, ends]))[0]
        return degrees + _SAME_PLACE_DEGREES

    def share_in(self, other: "TripIndex", shift_ticks: float = 0) -> float:
        """The share of this day's trips with a twin in `other`, whose clock is ahead by the shift.

        With a shift, only the hours that both days cover count.
        """
        ticks, ends = self._probes[:, 0] + shift_ticks, self._probes[:, 1:]
        if shift_ticks:
            covered = (ticks >= other._ticks[0] - 1) & (ticks <= other._ticks[-1] + 1)
            ticks, ends = ticks[covered], ends[covered]
        last = len(other._ticks) - 1
        moment = np.searchsorted(other._midpoints, ticks)
        timed = np.abs(other._ticks[moment] - ticks) <= 1  # Rounding may move a time by a tick.
        if timed.sum() < max(_FEWEST_TWINS, len(ticks) / 4):
            return 0.0
        moment, ends = moment[timed], ends[timed]
        twin = other._nearest(moment, ends)
        stranger = other._nearest(np.where(moment < last, moment + 1, moment - 1), ends)
        twins = (twin < stranger / 2).sum() - (stranger < twin / 2).sum()
        # Where trips are snapped to a few points, an exact match may be at every time of day.
        telling = len(ticks) - (stranger < 2 * _SAME_PLACE_DEGREES).sum()
        return float(twins / telling) if twins >= _FEWEST_TWINS else 0.0

    def likely_shift(self, other: "TripIndex") -> float:
        """The commonest gap in time between these trips and those nearest to them in `other`."""
        near = other._by_place.query(self._probes[:, 1:], min(_NEIGHBOURS, len(other)))[1]
        gaps = (other._rows[near, 0] - self._probes[:, :1]).ravel()
        # Start hours and time zones differ by whole minutes.
        minutes = np.round(gaps / _TICKS_PER_MINUTE)
        whole = minutes[(np.abs(gaps - minutes * _TICKS_PER_MINUTE) <= 1) & (minutes != 0)]
        values, counts = np.unique(whole, return_counts=True)
        return float(values[counts.argmax()] * _TICKS_PER_MINUTE) if len(whole) else 0.0


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)


def shared(today: TripIndex, past: TripIndex, *, any_start: bool) -> float:
    """The share of the smaller day's trips that are in the other, with `any_start` on any clock."""
    small, large = sorted((today, past), key=len)
    if len(small) < _FEWEST_TWINS:
        return 0.0
    share = small.share_in(large)
    if any_start and share < LARGE_SHARE and (shift := small.likely_shift(large)):
        share = max(share, small.share_in(large, shift))
    return share


def copies(shares: Sequence[float], expected: float) -> list[bool]:
    """Which of the past days share too much with today for regular customers to explain it.

    What is usual is told by the other days, or by the `expected` share of a generated day.
    """
    found = []
    for index, share in enumerate(shares):
        others = [s for at, s in enumerate(shares) if at != index and s < _ALL_BUT_A_FEW]
        usual = max(expected, float(np.median(others)) if others and share >= LARGE_SHARE else 0)
        found.append(share >= max(LARGE_SHARE, (1 + usual) / 2))
    return found
