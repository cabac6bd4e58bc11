"""A day under given rules: its pairs, and the STAT oracle. Policies never get to see one."""

import os
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .day import Day
from .forecast import HistoryForecast
from .matching import max_weight_matching
from .pairs import Pairs
from .period import Arrivals, ArrivingPairs
from .rides import best_packing, find_rides
from .rules import Rules, check_not_overridden
from .runtime.arrays import Floats, Ints, freeze, stable_order
from .runtime.errors import RideMatchError
from .runtime.limits import DAY_MINUTES, PERIODS
from .timetable import FIRST, LAST, NEVER, count_periods, first_decision, schedule

MAX_PERIODS = PERIODS.default


class PairArrays(NamedTuple):
    """A day's `Pairs` and their rules, as kernels take them. It has only a ride's first rider."""

    driver: Ints
    rider: Ints
    savings_km: Floats  # `Pairs.value`, so kilometres only without a value rule
    first_period: Ints
    last_period: Ints
    mean_release: Floats
    profit_decay: float
    cost_growth: float
    unmatch: bool
    cancel_period: Ints  # in which an end cancels while the pair is open, or NEVER


class Instance:
    """Everything about a day that does not depend on the decisions. It never changes.

    `requests` and `pairs` are in order of release, and a position in either is the `key` that a
    view shows. A key therefore tells nothing about what comes later. A request that cancels before
    it is seen is left out, and so is a pair with an end that cancels before it opens. Nothing else
    in the two depends on cancellations, which are in `cancel_period` and `arrays`.

    With several seats, `pairs` holds the rides.

    Args:
        day: The day to play.
        rules: The rules to play it under. The default is the paper's.

    Examples:
        >>> from ridematch_env.days import generate_day
        >>> best_profit = Instance(generate_day(), Rules(period_minutes=10)).oracle
    """

    def __init__(self, day: Day, rules: Rules | None = None) -> None:
        if not isinstance(day, Day):
            fix = "call its generate()" if hasattr(day, "generate") else "load_day reads a file"
            raise RideMatchError(f"Expected a Day, not {type(day)}; {fix}.")
        self.day = day
        self.id = int.from_bytes(os.urandom(8))  # Unlike a digest, it tells nothing of the day.
        self.rules = rules = rules or Rules()
        check_not_overridden(rules)
        period_minutes = rules.period_minutes
        trips, end = day.requests, day.horizon_minutes
        if end is None:
            end = float(max(trips.release.max(initial=0), trips.earliest_departure.max(initial=0)))
        periods = count_periods(end, period_minutes)
        DAY_MINUTES.check(
            end,
            f"{day.name} would last {{}} minutes",
            "Correct or remove its latest requests, set a shorter horizon_minutes",
        )
        # Only a horizon that was set is public: the other kind depends on the last request.
        self.announced_periods = None if day.horizon_minutes is None else periods
        if trips.risk is None and isinstance(day.forecast, HistoryForecast):
            trips = trips.cancelling(trips.cancellation, day.forecast.risk_of(trips))
        requests = schedule(trips, period_minutes, day.travel, self.announced_periods)
        first, last = requests.table[:, FIRST], requests.table[:, LAST]
        self.periods = self.announced_periods or int(last.max(initial=0)) + 1
        order = stable_order(np.minimum(first, self.periods).astype(np.int64))
        order = order[: np.count_nonzero(first < self.periods)]
        self.requests = requests.take(order)
        self.pairs = find_rides(self.requests, day.travel, rules)
        #: The period in which each request's cancellation takes effect, or NEVER.
        self.cancel_period = np.full(len(order), NEVER)
        broken = np.full(len(self.pairs), NEVER)
        if trips.cancellation is not None:
            broken = self._cancel(first_decision(trips.cancellation[order], period_minutes))
        self.arrays = PairArrays(
            self.pairs.driver,
            self.pairs.rider,
            self.pairs.value,
            self.pairs.first_period,
            self.pairs.last_period,
            self.pairs.mean_release,
            rules.profit_decay,
            rules.cost_growth,
            rules.unmatch,
            broken,
        )

    def _cancel(self, period: Floats) -> Ints:
        """Drop what is never seen, and return `PairArrays.cancel_period` for the pairs left."""
        _ = self.peak_open  # It sizes observations, so it must not depend on who cancels.
        pairs, seen = self.pairs, period > self.requests.first_period
        # The entry after the last request's is that of an empty seat.
        broken = np.append(period, NEVER)[pairs.members.T].min(axis=0).astype(np.int64)
        opens, key = broken > pairs.first_period, np.append(seen.cumsum() - 1, -1)
        kept = {name: array[opens] for name, array in vars(pairs).items()}
        for name in kept.keys() & {"driver", "rider", "more_riders"}:
            kept[name] = key[kept[name]]
        if "more_riders" in kept:
            freeze(kept["more_riders"])
        self.requests, self.pairs = self.requests[seen], Pairs(**kept)
        self.cancel_period = period[seen].astype(np.int64)
        return np.where(broken <= pairs.last_period, broken, NEVER)[opens]

    def __deepcopy__(self, memo: dict[int, object]) -> "Instance":
        return self  # Branches of a search share it, which makes a copy of the state cheap.

    def arrivals(self, period: int) -> Arrivals:
        """The requests that are first seen in a period, and the pairs that they make."""
        requests, pairs = self.requests, self.pairs
        first_request, first_pair = self._first_keys
        rows = slice(first_request[period], first_request[period + 1])
        new = slice(first_pair[period], first_pair[period + 1])
        arriving = ArrivingPairs(
            new.start,
            pairs.driver[new],
            pairs.rider[new],
            pairs.last_period[new],
            pairs.savings_km[new],
            pairs.value[new],
            pairs.mean_release[new],
        )
        if pairs.more_riders is not None:
            arriving = arriving._replace(more_riders=pairs.more_riders[new])
        return Arrivals(requests[rows], rows.start, arriving)

    @cached_property
    def _first_keys(self) -> tuple[list[int], list[int]]:
        """By period, the key of its first request and that of its first pair."""
        periods = np.minimum(np.arange(self.periods + 2), self.periods)
        first_request = self.requests.first_period.searchsorted(periods)
        return first_request.tolist(), self.pairs.first_period.searchsorted(periods).tolist()

    @cached_property
    def first_profit(self) -> Floats:
        """The most that each pair can earn: p of its first period, or 0 if an end will cancel."""
        pairs = self.arrays
        profit = self.rules.profit(pairs.savings_km, pairs.first_period - pairs.mean_release)
        return np.where(pairs.cancel_period == NEVER, profit, 0.0)

    @cached_property
    def oracle_pairs(self) -> Ints:
        """The keys of the pairs that STAT matches, each in its first open period."""
        if self.rules.seats > 1:
            return best_packing(self.pairs.members, self.first_profit).nonzero()[0]
        return max_weight_matching(self.pairs.driver, self.pairs.rider, self.first_profit)

    @cached_property
    def oracle(self) -> float:
        """STAT's profit: the optimum of (1) to (6), which no policy can beat."""
        return float(self.first_profit[self.oracle_pairs].sum())

    @cached_property
    def peak_open(self) -> tuple[int, int]:
        """The most requests, and the most pairs, that can be open at once if nobody cancels."""
        peaks = []
        for items in (self.requests, self.pairs):
            change = np.bincount(items.first_period, minlength=self.periods + 1)
            change -= np.bincount(items.last_period + 1, minlength=self.periods + 1)
            peaks.append(int(change.cumsum().max()))
        return peaks[0], peaks[1]


def gap_percent(profit: float, oracle: float) -> float:
    """The share of STAT's profit that was missed; 0 when there was none to earn."""
    if profit > oracle + 1e-6 * max(abs(oracle), 1.0):
        raise RideMatchError(
            f"The profit {profit:,.6f} is above the oracle's {oracle:,.6f}, which no play of the "
            "same day under the same rules can be. To change what a pair is worth, pass a function "
            "as Rules(value=...), and leave the simulator and its rewards as they are."
        )
    return 100.0 * (regret(profit, oracle) / oracle) if oracle > 0 else 0.0


def regret(profit: float, oracle: float) -> float:
    """`oracle` less `profit`; 0 when they differ only by the order of summation."""
    return 0.0 if abs(oracle - profit) <= 1e-11 * abs(oracle) else oracle - profit
