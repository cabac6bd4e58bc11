"""A policy behind a stream of requests, which may go on for ever."""

import datetime
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from ..core import (
    Bools,
    Day,
    Decision,
    Forecast,
    GreatCircleTravel,
    Instance,
    Ints,
    Limit,
    OnlineSimulator,
    Policy,
    Requests,
    RideMatchError,
    Rules,
    Timetable,
    Travel,
    View,
    check_number,
)
from ..core.period import Arrivals, ArrivingPairs
from ..core.rides import find_rides
from ..core.simulator import empty_view
from ..core.timetable import ON_GRID, schedule
from ..evaluation.playing.stacks import Stack
from ..evaluation.records import Settings
from .arguments import (
    Time,
    check_attributes,
    history_forecast,
    policy_maker,
    to_minute,
    to_timestamp,
)
from .book import NO_REQUESTS, Book, Id, Request, rows_of
from .rollover import Calendar, after_decision, has_columns_of, on_next_day

Ride = tuple[Id, ...]  # the driver's id, and then each rider's
SKIPPED_PERIODS = Limit("SKIPPED_PERIODS", 20_000)


@dataclass
class Dispatch:
    """What has happened since the decision before. A pair is `(driver's id, rider's id)`.

    With several seats, the ids of the further riders follow.

    Attributes:
        minute: The time of this decision.
        profit: The total so far.
        matches: The pairs that are new.
        unmatches: The pairs that the policy has taken back.
        final: The active pairs that can no longer change, because they depart.
        dissolved: The active pairs that a cancellation has broken.
        expired: The ids of the requests that depart without a partner.
        repeat: Whether this decision had been returned already.
    """

    minute: float = 0.0
    profit: float = 0.0
    matches: list[Ride] = field(default_factory=list)
    unmatches: list[Ride] = field(default_factory=list)
    final: list[Ride] = field(default_factory=list)
    dissolved: list[Ride] = field(default_factory=list)
    expired: list[Id] = field(default_factory=list)
    repeat: bool = False


class Dispatcher:
    """Is given requests and cancellations as they come, and decides as the simulator would.

    Bad input raises `RideMatchError` and changes nothing.

    Args:
        policy: A name such as "learned" or "saa:5", a path to weights, a policy class or object,
            or, with `env`, a trained agent.
        rules: The period, prices, value rule and seats.
        history: Past days as the forecast: files, a folder, or `Day`s. The latest 40 count.
        forecast: Any other forecast, such as a generated day's.
        travel: The travel model, such as `load_roads(path)`.
        env: The agent's environment; see `AgentPolicy`. It gives the default rules and travel.
        start: The date and time of minute 0. With it, times may be given as timestamps.
        day_minutes: The length of the days that the history and the policy know. With None,
            there is one endless day, and nothing is forgotten.
        horizon_minutes: Makes it one day that ends then, as a generated day does.
        on_day: Is called with each finished `day()`, before that is forgotten.
        seed, solver, time_limit: As in `make_policy`.

    Examples:
        >>> dispatcher = Dispatcher("myo", rules=Rules(period_minutes=5))
        >>> dispatcher.add(Requests(
        ...     ["ann", "bo"], [True, False], [[45.5, -73.6]] * 2, [[45.6, -73.8]] * 2,
        ...     release=[0, 2], earliest_departure=[30, 30], latest_arrival=[120, 120],
        ... ))
        2
        >>> dispatcher.decide(5).matches
        [('ann', 'bo')]
    """

    def __init__(
        self,
        policy: Any,
        *,
        rules: Rules | None = None,
        history: Any = None,
        forecast: Forecast | None = None,
        travel: Travel | None = None,
        env: Any = None,
        start: Time | None = None,
        day_minutes: float | None = 1440.0,
        horizon_minutes: float | None = None,
        on_day: Callable[[Day], object] | None = None,
        seed: int = 0,
        solver: str = "cbc",
        time_limit: float | None = None,
    ) -> None:
        if env is not None:
            usual = Stack.around(env).get("episodes").draw(np.random.default_rng(0))
            rules, travel = rules or usual.rules, travel or usual.day.travel
        self.settings = Settings(rules or Rules(), seed, solver, time_limit)
        self.rules, self.on_day = self.settings.rules, on_day
        self.start = None if start is None else to_timestamp("start", start)
        if day_minutes is not None:
            check_number("day_minutes", day_minutes, 1)
        self._calendar = Calendar(
            self.rules.period_minutes, None if horizon_minutes else day_minutes
        )
        if history is not None and forecast is not None:
            raise RideMatchError("history and forecast both give the forecast. Leave one out.")
        if history is not None:
            forecast = history_forecast(history, self.start)
        day = Day(NO_REQUESTS, forecast, travel or GreatCircleTravel(), horizon_minutes)
        self._empty_day = Instance(day, self.rules)
        self._make_policy = policy_maker(policy, env, self._empty_day, self.settings)
        self._policy: Policy | None = self._make_policy()
        self._book = Book(self.rules.period_minutes, forecast)
        self._simulator = OnlineSimulator(empty_view(self._empty_day))
        self._active = np.zeros(0, np.bool_)  # of the view's pairs, after the decision
        self._next_request_key = self._next_pair_key = 0
        self._day_number, self._profit_before_today = 0, 0.0
        self._news = Dispatch()
        self._latest: Dispatch | None = None
        self._undecided = False
        self._unseen: deque[View] = deque()  # today's restored periods, for the policy to follow
        #: The net profit of all decisions and cancellations so far.
        self.profit = 0.0

    @property
    def minute(self) -> float:
        """The time of the latest decision. It is negative before the first."""
        return self._book.minute

    def add(self, requests: Requests) -> int:
        """Take all of these requests or none, and return how many had not been sent before.

        Each is seen at the first decision at or after its release, and a late one at the next
        decision. Any `cancellation` times are kept from the policy until they come.
        """
        if not isinstance(requests, Requests):
            raise RideMatchError(f"add takes a Requests, not {type(requests)}.")
        rows = rows_of(requests)
        new = self.add_rows(rows)
        self._book.has_risk |= requests.risk is not None
        if requests.cancellation is not None:
            for row, minute in zip(rows, requests.cancellation.tolist(), strict=True):
                if minute < math.inf:
                    self._book.cancel(row.id, max(minute, row.release))
        return new

    def add_rows(self, rows: Sequence[Request]) -> int:
        """`add` for requests that come one by one, and whose fields have been checked."""
        if rows and self._book.first is None and self.rules.value is not None:
            check_attributes(rows[0], self.rules, self._empty_day.day.travel)
        return self._book.add(rows)

    def cancel(self, request_id: Id, minute: Time | None = None) -> bool:
        """Cancel a request, from the first decision at or after `minute`, or else the next one.

        A pair that is final by then stays. Returns False if the request was cancelled already.
        """
        when = None if minute is None else to_minute("minute", minute, self.start)
        return self._book.cancel(request_id, when)

    def decide(self, minute: Time) -> Dispatch:
        """Make the decision of the latest multiple of the period that is not after `minute`.

        Periods that were skipped pass without a decision. Asking for the latest decision again
        returns it again, and asking for an earlier one is an error. If the policy raises, the
        period stays undecided: ask again, or go on to a later one.
        """
        view = self.reach(minute)
        if not self._undecided:
            assert self._latest is not None
            return replace(self._latest, repeat=True)
        if self._policy is None:
            self._policy = self._make_policy()
        while self._unseen:
            self._policy.decide(self._unseen.popleft())
        return self._report(self._policy.decide(view))

    def restore(self, minute: Time, matches: Sequence[Ride], unmatches: Sequence[Ride]) -> Dispatch:
        """In place of `decide`, apply a decision that was made before a restart."""
        view = self.reach(minute)
        position = {ride: at for at, ride in enumerate(self._rides(view, slice(None)))}
        try:
            match, unmatch = ([position[tuple(r)] for r in rides] for rides in (matches, unmatches))
        except KeyError as error:
            raise RideMatchError(f"The pair {error} is not open at minute {minute}.") from None
        self._unseen.append(view)
        return self._report(Decision(match, unmatch))

    def reach(self, minute: Time) -> View:
        """Move the clock as `decide` does, and return the view, without asking the policy."""
        minute = to_minute("minute", minute, self.start)
        period = math.floor(minute / self.rules.period_minutes + ON_GRID)
        if period < max(self._book.period, 0):
            raise RideMatchError(
                f"The clock cannot go back from minute {max(self.minute, 0):.10g} to {minute:.10g}."
            )
        if period >= (self._empty_day.announced_periods or math.inf):
            raise RideMatchError(f"Minute {minute:.10g} is not before the end of the horizon.")
        what = f"Minute {minute:.10g} would skip {{}} periods"
        SKIPPED_PERIODS.check(period - self._book.period - 1, what, "Count minutes from the start")
        while self._book.period < period:
            self._advance()
        return self._simulator.view

    def day(self) -> Day:
        """What has been seen today, to give to `save_day` or to the oracle.

        It includes the requests that were still open as the day began. Its tag "live_profit" is
        what the dispatcher has earned on it, which `Instance(day, rules).oracle` bounds.
        """
        entries, begins = self._book.today, self._calendar.first_minute(self._day_number)
        requests = self._book.as_requests(entries, begins)
        cancellation = np.array([entry.cancellation for entry in entries])
        known = cancellation <= self.minute + ON_GRID
        if known.any():
            cancellation = np.where(known, cancellation - begins, np.inf)
            requests = requests.cancelling(cancellation, requests.risk)
        if len(np.unique(requests.ids)) < len(requests):  # A day's file needs distinct ids.
            ids = [f"{name}~{row}" for row, name in enumerate(requests.ids)]
            requests = replace(requests, ids=np.array(ids))
        name = f"day-{self._day_number + 1:04}"
        tags: dict[str, str | float] = {"live_profit": self.profit - self._profit_before_today}
        if self.start is not None:
            tags["date"] = (self.start + datetime.timedelta(minutes=begins)).date().isoformat()
        return replace(self._empty_day.day, requests=requests, name=name, tags=tags)

    def _report(self, decision: Any) -> Dispatch:
        self._apply(decision)
        self._latest = replace(self._news, minute=self.minute, profit=self.profit)
        self._news = Dispatch()
        return self._latest

    def _apply(self, decision: Any) -> None:
        view, match, unmatch, reward = self._simulator.apply(decision)
        pairs, requests, news = view.pairs, view.requests, self._news
        self._active = active = pairs.active.copy()
        active[unmatch], active[match] = False, True
        alone = requests.last_period == view.period
        alone[pairs.requests_of(active)] = False
        news.matches += self._rides(view, match)
        news.unmatches += self._rides(view, unmatch)
        news.final += self._rides(view, active & (pairs.last_period == view.period))
        news.expired += self._book.own_ids(requests.ids[alone])
        self.profit, self._undecided = self._simulator.profit + reward, False

    def _advance(self) -> None:
        """Go on to the next period. A value rule or `on_day` may raise, and the clock stays."""
        book, calendar, simulator = self._book, self._calendar, self._simulator
        released, seen, cancelling = book.due()
        day_number = max(self._day_number, calendar.day_of(released))
        new_day = day_number > self._day_number
        requests = book.as_requests(seen, calendar.first_minute(day_number))
        view, request_key, pair_key = simulator.view, self._next_request_key, self._next_pair_key
        new = schedule(requests, self.rules.period_minutes, view.travel, view.periods)
        if new_day or not has_columns_of(view.requests, new):
            view = after_decision(view, self._active, new)
            if new_day:
                shift = calendar.first_period(day_number) - calendar.first_period(self._day_number)
                view = on_next_day(view, shift, self._empty_day)
                request_key, pair_key = len(view.requests), len(view.pairs)
            simulator = OnlineSimulator(view)
            simulator.profit = self.profit
        old, travel = view.requests, view.travel
        pairs = find_rides(Timetable.concatenate([old, new]), travel, self.rules, len(old))
        keys = np.append(old.key, request_key + np.arange(len(new)))
        arrivals = Arrivals(new, request_key, ArrivingPairs.of(pairs, pair_key, keys))
        if new_day and self.on_day:
            self.on_day(self.day())

        if self._undecided:
            self._apply(Decision())
        cancelled = np.zeros(len(old), np.bool_)
        if cancelling:
            cancelled = np.isin(old.ids.astype(str), cancelling)
        move = simulator.advance(cancelled, arrivals)
        self._news.dissolved += self._rides(move.view, move.dissolved)
        if new_day:
            shown = simulator.view.requests
            book.start_day(shown.ids[shown.key < request_key].tolist())
            self._day_number, self._profit_before_today = day_number, self.profit
            self._policy = None
            self._unseen.clear()
        book.advance()
        self._next_request_key, self._next_pair_key = request_key + len(new), pair_key + len(pairs)
        self._simulator, self.profit, self._undecided = simulator, simulator.profit, True
        self._active = simulator.view.pairs.active

    def _rides(self, view: View, chosen: Ints | Bools | slice) -> list[Ride]:
        members = view.pairs.members[chosen]
        ids = iter(self._book.own_ids(view.requests.ids[members[members >= 0]]))
        return [tuple(islice(ids, size)) for size in (members >= 0).sum(axis=1).tolist()]
