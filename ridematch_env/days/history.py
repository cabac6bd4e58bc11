"""Give each day the past days as its forecast: never itself, and never a later day."""

import dataclasses
import datetime
import hashlib
import logging
import weakref
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from ..core import Day, HistoryForecast, IndependentForecast, Requests
from .day_files import date_of_day
from .shared_trips import TripIndex, copies, shared

HISTORY_DAYS = 40  # The paper's largest number of scenarios.
_log = logging.getLogger(__name__)
# The requests for which a forecast is known to be clean, as days are often loaded again.
_checked: weakref.WeakKeyDictionary[HistoryForecast, Requests] = weakref.WeakKeyDictionary()


def _fingerprint(requests: Requests) -> object:
    """The same for the same trips in any order, whatever ids, roles and windows they were given."""
    if len(requests) == 0:
        return id(requests)
    trips = np.column_stack(
        [
            requests.origin.round(5),
            requests.destination.round(5),
            requests.earliest_departure.round(2),
        ]
    )
    return hashlib.sha256((trips[np.lexsort(trips.T)] + 0.0).tobytes()).digest()


def _expected_share(day: Day) -> float:
    """How much of a generated day another draw from its potential requests would hold."""
    if not isinstance(day.forecast, IndependentForecast):
        return 0.0
    chance = day.forecast.probability
    return float(chance @ chance / max(chance.sum(), 1e-9))


def _note(day: Day, names: list[str]) -> None:
    if names:
        _log.warning(
            "Left out of the history of %s, for holding a large part of its own trips: %s.",
            day.name,
            ", ".join(names),
        )


def without_itself(day: Day) -> Day:
    """The day, without any copy of it in the history that it came with."""
    forecast = day.forecast
    if type(forecast) is not HistoryForecast or _checked.get(forecast) is day.requests:
        return day
    today, mark = TripIndex(day.requests), _fingerprint(day.requests)
    shares = [
        1.0
        if len(past) == len(today) and _fingerprint(past) == mark
        else shared(today, TripIndex(past), any_start=len(forecast.days) - at <= 2)
        for at, past in enumerate(forecast.days)
    ]
    leaks = copies(shares, 0)
    if not any(leaks):
        _checked[forecast] = day.requests
        return day
    _note(day, [f"past day {at + 1}" for at in np.flatnonzero(leaks)])
    kept = tuple(past for past, leak in zip(forecast.days, leaks, strict=True) if not leak)
    return dataclasses.replace(
        day, forecast=dataclasses.replace(forecast, days=kept) if kept else None
    )


class History:
    """Undated days come first, in the order given, and then the dated ones by date."""

    def __init__(self, days: Sequence[Day], limit: int) -> None:
        self._limit = limit
        self._days = sorted(days, key=lambda day: date_of_day(day) or datetime.date.min)
        self._dates = [date_of_day(day) or datetime.date.min for day in self._days]
        self._marks = [_fingerprint(day.requests) for day in self._days]
        self._indexes = [TripIndex(day.requests) for day in self._days]
        self._position: dict[object, int] = {}
        for position, mark in enumerate(self._marks):
            self._position.setdefault(mark, position)
        self._members = {id(day): position for position, day in enumerate(self._days)}
        self._anonymous: dict[int, Requests] = {}

    def forecast_for(self, day: Day) -> HistoryForecast | None:
        """The latest days before `day`, or None if there are none."""
        mark, date = _fingerprint(day.requests), date_of_day(day)
        twin = self._members.get(id(day), self._position.get(mark))
        if date is not None:
            end = bisect_left(self._dates, date)
        elif twin is None:
            end = len(self._days)
        elif self._dates[twin] > datetime.date.min:  # A renamed copy of a dated day.
            end = bisect_left(self._dates, self._dates[twin])
        else:  # Among undated days, the order of the history is the only order there is.
            end = twin
        earlier: dict[object, int] = {}
        for position in reversed(range(end)):
            earlier.setdefault(self._marks[position], position)
        chosen = self._without_copies(day, mark, list(earlier.values()))
        if not chosen:
            return None
        forecast = HistoryForecast(tuple(map(self._without_ids, sorted(chosen))))
        _checked[forecast] = day.requests
        return forecast

    def _without_copies(self, day: Day, mark: object, positions: list[int]) -> list[int]:
        """The first `limit` of the positions that do not hold the day's own trips."""
        member, date = self._members.get(id(day)), date_of_day(day)
        today = TripIndex(day.requests) if member is None else self._indexes[member]

        def share(position: int) -> float:
            source = self._days[position].tags.get("sample_of")
            if self._marks[position] == mark or (source and source == day.tags.get("sample_of")):
                return 1.0
            # Another start hour or time zone moves trips only to the next date.
            then = date_of_day(self._days[position])
            far = date is not None and then is not None and (date - then).days > 1
            return shared(today, self._indexes[position], any_start=not far)

        shares: list[float] = []
        leaks: list[bool] = []
        while more := positions[len(shares) : self._limit + sum(leaks)]:
            shares += map(share, more)
            leaks = copies(shares, _expected_share(day))
        judged = list(zip(positions, leaks, strict=False))
        _note(day, [self._days[position].name for position, leak in judged if leak])
        return [position for position, leak in judged if not leak][: self._limit]

    def _without_ids(self, position: int) -> Requests:
        """A forecast needs no ids, and text ones would be most of its size."""
        if position not in self._anonymous:
            requests = self._days[position].requests
            self._anonymous[position] = dataclasses.replace(requests, ids=np.arange(len(requests)))
        return self._anonymous[position]
