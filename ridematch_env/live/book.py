"""The requests that a dispatcher was given: which are due when, and which ids are taken."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core import Forecast, HistoryForecast, Requests, RideMatchError
from ..core.runtime.limits import DAY_MINUTES
from ..core.timetable import ON_GRID

Id = int | str
_NO_FIELDS: list[Any] = [np.zeros(0, np.int64)] * 7
NO_REQUESTS = Requests(*_NO_FIELDS)
_KINDS = {bool: "boolean", int: "number", float: "number", str: "text"}
_LONGEST_TRIP_MINUTES = 1440.0  # A latest arrival may stand for "any time".


class Request(NamedTuple):
    """One request as it was given, with the fields of `Requests`."""

    id: Id
    is_driver: bool
    origin_lat: float
    origin_lon: float
    destination_lat: float
    destination_lon: float
    release: float
    earliest_departure: float
    latest_arrival: float
    risk: float | None
    attributes: Mapping[str, Any]

    @property
    def over_at(self) -> float:
        """The minute after which the request is history, and its id is free."""
        return min(self.latest_arrival, self.earliest_departure + _LONGEST_TRIP_MINUTES)


@dataclass(slots=True)
class Entry:
    """A request, and the minutes at which it really came and went."""

    request: Request
    release: float
    cancellation: float = math.inf


def rows_of(requests: Requests) -> list[Request]:
    """Each of the requests on its own."""
    own = {name: requests.attributes[name].tolist() for name in sorted(requests.attributes)}
    attributes = [dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)]
    rows = zip(
        requests.ids.tolist(),
        requests.is_driver.tolist(),
        *requests.origin.T.tolist(),
        *requests.destination.T.tolist(),
        requests.release.tolist(),
        requests.earliest_departure.tolist(),
        requests.latest_arrival.tolist(),
        [None] * len(requests) if requests.risk is None else requests.risk.tolist(),
        attributes or [{}] * len(requests),
        strict=True,
    )
    return list(map(Request._make, rows))


def as_arrays(entries: Sequence[Entry], from_minute: float) -> Requests:
    """The reverse of `rows_of`, without risks, and on a clock that starts `from_minute`."""
    ids, is_driver, *numbers, _, own = zip(*[entry.request for entry in entries], strict=True)
    places, (release, departure, arrival) = np.array(numbers[:4]).T, np.array(numbers[4:])
    release[:] = [entry.release for entry in entries]
    return Requests(
        np.array(ids),
        np.array(is_driver),
        places[:, :2],
        places[:, 2:],
        release - from_minute,
        departure - from_minute,
        arrival - from_minute,
        attributes={name: np.array([row[name] for row in own]) for name in own[0]},
    )


class Book:
    """Times are minutes from the dispatcher's start. An id is known by its text, so 7 is "7"."""

    def __init__(self, period_minutes: float, forecast: Forecast | None) -> None:
        self.period, self.minute = -1, -period_minutes  # the latest that was reached
        self.has_risk = False
        self.today: list[Entry] = []  # all that has been released, or was open as the day began
        self.first: Entry | None = None  # Its attributes are those that every request must have.
        self._period_minutes, self._forecast = period_minutes, forecast
        self._most_minutes, self._id_types = DAY_MINUTES.value, set[type]()
        self._entries: dict[str, Entry] = {}
        self._arriving: dict[int, list[Entry]] = defaultdict(list)
        self._cancelling: dict[int, list[Entry]] = defaultdict(list)

    def add(self, requests: Sequence[Request]) -> int:
        """Take all of them or none, and return how many were not there already."""
        new: dict[str, Entry] = {}
        first, periods = self.first, []
        for request in requests:
            name = str(request.id)
            known = new.get(name) or self._entries.get(name)
            if known and repr(known.request[1:]) == repr(request[1:]):  # NaN differs from itself.
                continue
            if known and (name in new or not self._is_over(known)):
                raise RideMatchError(
                    f"The id {request.id!r} belongs to another request until minute "
                    f"{known.request.over_at:.10g}. Give this one a new id."
                )
            period, release = self._takes_effect(request.release)
            new[name] = entry = Entry(request, release)
            first = first or entry
            if fault := self._fault(entry, first.request):
                raise RideMatchError(f"Request {request.id!r} {fault}.")
            periods.append(period)
        for period, entry in zip(periods, new.values(), strict=True):
            self._arriving[period].append(entry)
            self._id_types.add(type(entry.request.id))
            self.has_risk |= entry.request.risk is not None
        self._entries.update(new)
        self.first = first
        return len(new)

    def _fault(self, entry: Entry, first: Request) -> str | None:
        request, horizon = entry.request, self.minute + self._most_minutes
        if type(request.id) not in (int, str):
            return "needs text or a whole number as its id"
        if request.latest_arrival < request.earliest_departure:
            return (
                f"has an impossible window: its latest_arrival, minute "
                f"{request.latest_arrival:.10g}, is before its earliest_departure, minute "
                f"{request.earliest_departure:.10g}"
            )
        if entry.release != request.release and request.over_at <= self.minute:
            return (
                f"comes too late: its window closed at minute {request.over_at:.10g}, and minute "
                f"{self.minute:.10g} has been decided"
            )
        if request.release > horizon or request.earliest_departure > horizon:
            return f"lies over {self._most_minutes:,} minutes ahead. Count minutes from the start"
        if (request.attributes or first.attributes) and _kinds(request) != _kinds(first):
            return (
                f"has the attributes {_kinds(request)}, and the first request had {_kinds(first)}. "
                "Give every request the same attributes, of the same kinds"
            )
        return None

    def cancel(self, request_id: Id, minute: float | None) -> bool:
        """Whether this is news: the request was not cancelled by then already."""
        entry = self._entries.get(str(request_id))
        if entry is None:
            raise RideMatchError(
                f"There is no request with the id {request_id!r}. It was never added, or it "
                "departed on an earlier day and has been forgotten."
            )
        if minute is not None and minute < entry.request.release and self._is_past(minute):
            raise RideMatchError(
                f"This cancellation, of minute {minute:.10g}, is older than the request that now "
                f"has the id {request_id!r}."
            )
        following = self.minute + self._period_minutes
        period, minute = self._takes_effect(following if minute is None else minute)
        if minute >= entry.cancellation:
            return False
        entry.cancellation = minute
        self._cancelling[period].append(entry)
        return True

    def due(self) -> tuple[list[Entry], list[Entry], list[str]]:
        """For the next period: what is released, the part that is seen, and the ids that cancel."""
        period = self.period + 1
        released = self._arriving.get(period, [])
        seen = [
            entry
            for entry in released
            if entry.cancellation == math.inf or self._period_of(entry.cancellation) > period
        ]
        names = ((str(entry.request.id), entry) for entry in self._cancelling.get(period, []))
        return released, seen, [name for name, entry in names if self._entries.get(name) is entry]

    def advance(self) -> None:
        self.period += 1
        self.minute = self.period * self._period_minutes
        self.today += self._arriving.pop(self.period, [])
        self._cancelling.pop(self.period, None)

    def start_day(self, open_ids: Iterable[Id]) -> None:
        """Forget what is over."""
        self.today = [self._entries[str(name)] for name in open_ids]
        self._entries = {
            name: entry for name, entry in self._entries.items() if not self._is_over(entry)
        }

    def own_ids(self, shown: NDArray[Any]) -> list[Id]:
        """Ids as they were given: an array turns numbers among text into text."""
        if len(self._id_types) < 2:
            return list(shown.tolist())
        return [self._entries[str(name)].request.id for name in shown.tolist()]

    def as_requests(self, entries: Sequence[Entry], from_minute: float) -> Requests:
        """On a clock that starts `from_minute`, with the history's risks where none is given."""
        requests, usual = NO_REQUESTS, None
        if self.first is not None:  # It lends its types to a list that may be empty.
            requests = as_arrays([self.first, *entries], from_minute)[1:]
        if isinstance(self._forecast, HistoryForecast):
            usual = self._forecast.risk_of(requests)
        if usual is None and not self.has_risk:
            return requests
        risks = np.array([entry.request.risk for entry in entries], np.float64)  # None gives NaN.
        risks = np.where(np.isnan(risks), 0.0 if usual is None else usual, risks)
        return requests.cancelling(None, risks)

    def _period_of(self, minute: float) -> int:
        """`first_decision` for one number."""
        return math.ceil(minute / self._period_minutes - ON_GRID) if minute > 0 else 0

    def _is_past(self, minute: float) -> bool:
        return self._period_of(minute) <= self.period

    def _takes_effect(self, minute: float) -> tuple[int, float]:
        """An event's period and minute. One that comes late counts from the next decision."""
        period = self._period_of(minute)
        if period > self.period:
            return period, minute
        return self.period + 1, self.minute + self._period_minutes

    def _is_over(self, entry: Entry) -> bool:
        return self._is_past(entry.release) and entry.request.over_at <= self.minute


def _kinds(request: Request) -> dict[str, str]:
    return {name: _KINDS[type(value)] for name, value in request.attributes.items()}
