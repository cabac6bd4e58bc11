"""The rides that forecast requests would form, with each other and with the open requests."""

from typing import NamedTuple

import numpy as np

from ..attributes import Attributes
from ..requests import Requests
from ..runtime.arrays import Floats, Ints
from ..runtime.errors import RideMatchError
from ..timetable import Timetable, schedule
from ..view import View
from .finding import check_rides, find_rides


class FutureRides(NamedTuple):
    """Rides with a member that is not released yet. Nodes are numbered as in `FuturePairs`."""

    members: Ints  # (rides, 1 + seats) nodes, with -1 for an empty seat
    profit: Floats  # (rides,) in the first period, and above zero


class RideOutlook:
    """`Outlook` for any number of seats: it overwrites a pool of forecast requests with the facts.

    Args:
        pool: Requests that may be released. Each drops out in the period of its release.
        view: The period from which to follow the day.
    """

    def __init__(self, pool: Requests, view: View) -> None:
        self._play_id, self._period, self._newest_key = view.play_id, view.period, -1
        self.pool = schedule(pool, view.rules.period_minutes, view.travel, view.periods)
        self.size = self.nodes = len(pool)  # `nodes` is one more than the highest node so far.
        to_come = np.flatnonzero(self.pool.first_period > view.period)
        self._rides = _future_rides(view, self.pool.take(to_come), to_come, 0)
        #: How many rides there are among the forecast requests.
        self.pairs_found = len(self._rides.profit)

    def advance(self, view: View) -> FutureRides:
        """The future rides as of `view`. Periods may be skipped, but never go back."""
        if view.play_id != self._play_id or view.period < self._period:
            raise RideMatchError("A RideOutlook follows one day forwards; make a new one for each.")
        keys, known = view.requests.key, np.count_nonzero(view.requests.key <= self._newest_key)
        self._period, self._newest_key = view.period, int(keys.max(initial=self._newest_key))
        self.nodes = self.size + self._newest_key + 1
        to_come = np.flatnonzero(self.pool.first_period > view.period)
        node = np.append(to_come, self.size + keys)
        alive = np.zeros(self.nodes + 1, np.bool_)
        alive[node] = alive[-1] = True  # The last entry is that of an empty seat.
        kept = alive[self._rides.members].all(axis=1)
        parts = [FutureRides(self._rides.members[kept], self._rides.profit[kept])]
        if known < len(keys):
            both = [_with_seats(self.pool.take(to_come)), _with_seats(view.requests)]
            new_from = len(to_come) + int(known)
            parts.append(_future_rides(view, Timetable.concatenate(both), node, new_from))
        self._rides = FutureRides(*map(np.concatenate, zip(*parts, strict=True)))
        check_rides(len(self._rides.profit), "at least {}")
        return self._rides


def _future_rides(view: View, requests: Timetable, node: Ints, new_from: int) -> FutureRides:
    rides = find_rides(requests, view.travel, view.rules, new_from)
    profit = view.rules.profit(rides.value, rides.first_period - rides.mean_release)
    wanted = (rides.first_period > view.period) & (profit > 0)
    return FutureRides(np.append(node, -1)[rides.members[wanted]], profit[wanted])


def _with_seats(requests: Timetable) -> Timetable:
    """Joined requests keep only the attributes that they share, and drivers' seats must stay."""
    attributes = Attributes({"seats": np.full(len(requests), np.nan), **requests.attributes})
    return Timetable(requests.ids, requests.table, attributes=attributes)
