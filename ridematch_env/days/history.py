"""Give each day the past days as its forecast: never itself, and never a later day."""

import dataclasses
import datetime
import hashlib
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from ..core import Day, HistoryForecast, Requests
from .day_files import date_of_day

HISTORY_DAYS = 40  # The paper's largest number of scenarios.


def _fingerprint(day: Day) -> object:
    """The same for the same trips in any order, whatever ids, roles and windows they were given."""
    requests = day.requests
    if len(requests) == 0:
        return id(day)
    trips = np.column_stack(
        [
            requests.origin.round(5),
            requests.destination.round(5),
            requests.earliest_departure.round(2),
        ]
    )
    return hashlib.sha256((trips[np.lexsort(trips.T)] + 0.0).tobytes()).digest()


class History:
    """Undated days come first, in the order given, and then the dated ones by date."""

    def __init__(self, days: Sequence[Day], limit: int) -> None:
        self._limit = limit
        self._days = sorted(days, key=lambda day: date_of_day(day) or datetime.date.min)
        self._dates = [date_of_day(day) or datetime.date.min for day in self._days]
        self._marks = [_fingerprint(day) for day in self._days]
        self._position: dict[object, int] = {}
        for position, mark in enumerate(self._marks):
            self._position.setdefault(mark, position)
        self._members = {id(day): position for position, day in enumerate(self._days)}
        self._anonymous: dict[int, Requests] = {}

    def forecast_for(self, day: Day) -> HistoryForecast | None:
        """The latest days before `day`, or None if there are none."""
        mark, date = _fingerprint(day), date_of_day(day)
        twin = self._members.get(id(day), self._position.get(mark))
        if date is not None:
            end = bisect_left(self._dates, date)
        elif twin is None:
            end = len(self._days)
        elif self._dates[twin] > datetime.date.min:  # A renamed copy of a dated day.
            end = bisect_left(self._dates, self._dates[twin])
        else:  # Among undated days, the order of the history is the only order there is.
            end = twin
        chosen: dict[object, int] = {}
        for position in reversed(range(end)):
            if self._marks[position] != mark:
                chosen.setdefault(self._marks[position], position)
            if len(chosen) == self._limit:
                break
        past = tuple(self._without_ids(position) for position in sorted(chosen.values()))
        return HistoryForecast(past) if past else None

    def _without_ids(self, position: int) -> Requests:
        """A forecast needs no ids, and text ones would be most of its size."""
        if position not in self._anonymous:
            requests = self._days[position].requests
            self._anonymous[position] = dataclasses.replace(requests, ids=np.arange(len(requests)))
        return self._anonymous[position]
