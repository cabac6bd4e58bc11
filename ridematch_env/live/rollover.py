"""From one day to the next, with requests still open and pairs still active.

Policies keep state by key and by the minute of the day, and a history is a set of single days. So
each day is a new play, in which the clock and the keys start from 0. What is open stays as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import Bools, Instance, OpenRequests, Timetable, View
from ..core.runtime.arrays import freeze
from ..core.simulator import empty_view
from ..core.timetable import ARRIVAL, DEPARTURE, FIRST, LAST, ON_GRID, RELEASE
from .book import Entry


class Calendar(NamedTuple):
    """Days count from 0. Without `day_minutes`, there is only that one."""

    period_minutes: float
    day_minutes: float | None

    def day_of(self, released: Sequence[Entry]) -> int:
        """A day begins with its first request, so the one before ends as a recorded day does."""
        latest = max((entry.request.release for entry in released), default=0)
        return int(latest // (self.day_minutes or math.inf))

    def first_period(self, day: int) -> int:
        return math.floor(day * (self.day_minutes or 0) / self.period_minutes + ON_GRID)

    def first_minute(self, day: int) -> float:
        return self.first_period(day) * self.period_minutes


def has_columns_of(old: Timetable, new: Timetable) -> bool:
    """The first request brings attributes, and any request may be the first with a risk."""
    return old.has_risk == new.has_risk and old.attributes.keys() == new.attributes.keys()


def after_decision(view: View, active: Bools, new: Timetable) -> View:
    """The view with these pairs `active`, and with the columns of the `new` requests."""
    requests = Timetable.concatenate([view.requests, new[:0]]) if len(view.requests) else new[:0]
    matched = np.zeros(len(requests), np.bool_)
    matched[view.pairs.requests_of(active)] = True
    freeze(active)
    shown = OpenRequests.of(requests, view.requests.key, matched)
    return view.showing(view.period, shown, replace(view.pairs, active=active))


def on_next_day(view: View, periods: int, empty_day: Instance) -> View:
    """The view in a new play, whose clock starts so many `periods` later."""
    table = view.requests.table.copy()
    table[:, [FIRST, LAST]] -= periods
    table[:, [RELEASE, DEPARTURE, ARRIVAL]] -= periods * view.rules.period_minutes
    requests = replace(view.requests, table=table, key=np.arange(len(table)))
    last_period = view.pairs.last_period - periods
    pairs = replace(view.pairs, key=np.arange(len(last_period)), last_period=last_period)
    freeze(table, requests.key, pairs.key, last_period)
    return empty_view(empty_day).showing(view.period - periods, requests, pairs)
