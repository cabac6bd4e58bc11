"""A day under given rules: its pairs, and the STAT oracle. Policies never get to see one."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .day import Day
from .errors import RideMatchError
from .matching import max_weight_matching
from .pairs import find_pairs
from .rules import Rules
from .timetable import FIRST, LAST, count_periods, schedule

MAX_PERIODS = 200_000


class PairArrays(NamedTuple):
    """A day's `Pairs` and their rules, as kernels take them."""

    driver: Ints
    rider: Ints
    savings_km: Floats
    first_period: Ints
    last_period: Ints
    mean_release: Floats
    profit_decay: float
    cost_growth: float
    unmatch: bool


class Instance:
    """Everything about a day that does not depend on the decisions. It never changes.

    `requests` and `pairs` are in order of release, and a position in either is the `key` that a
    view shows. A key therefore tells nothing about what comes later.
    """

    def __init__(self, day: Day, rules: Rules | None = None) -> None:
        if not isinstance(day, Day):
            raise RideMatchError(f"Expected a Day, not {type(day)}; load_day reads a file.")
        self.day = day
        self.rules = rules = rules or Rules()
        period_minutes = rules.period_minutes
        # Only a horizon that was set is public: the other kind depends on the last request.
        self.announced_periods = (
            None
            if day.horizon_minutes is None
            else count_periods(day.horizon_minutes, period_minutes)
        )
        requests = schedule(day.requests, period_minutes, day.travel, self.announced_periods)
        first, last = requests.table[:, FIRST], requests.table[:, LAST]
        self.periods = self.announced_periods or int(last.max(initial=0)) + 1
        if self.periods > MAX_PERIODS:
            raise RideMatchError(
                f"{day.name} would last {self.periods:,} periods; the limit is {MAX_PERIODS:,}. "
                "Times must be minutes from the start of the day. If they are, raise "
                "period_minutes or set horizon_minutes."
            )
        order = np.argsort(first, kind="stable")
        self.requests = requests[order[first[order] < self.periods]]
        self.pairs = find_pairs(self.requests, day.travel)
        rates = rules.profit_decay, rules.cost_growth, rules.unmatch
        self.arrays = PairArrays._make((*vars(self.pairs).values(), *rates))

    def __deepcopy__(self, memo: dict[int, object]) -> "Instance":
        return self  # Branches of a search share it, which makes a copy of the state cheap.

    @cached_property
    def first_profit(self) -> Floats:
        """What each pair earns in its first open period, which is the most it ever does."""
        pairs = self.pairs
        return self.rules.profit(pairs.savings_km, pairs.first_period - pairs.mean_release)

    @cached_property
    def oracle_pairs(self) -> Ints:
        """The keys of the pairs that STAT matches, each in its first open period."""
        return max_weight_matching(self.pairs.driver, self.pairs.rider, self.first_profit)

    @cached_property
    def oracle(self) -> float:
        """STAT's profit: the optimum of (1) to (6), which no policy can beat."""
        return float(self.first_profit[self.oracle_pairs].sum())

    @cached_property
    def peak_open(self) -> tuple[int, int]:
        """The most requests, and the most pairs, that any policy can have open at once."""
        peaks = []
        for items in (self.requests, self.pairs):
            change = np.bincount(items.first_period, minlength=self.periods + 1)
            change -= np.bincount(items.last_period + 1, minlength=self.periods + 1)
            peaks.append(int(change.cumsum().max()))
        return peaks[0], peaks[1]


def gap_percent(profit: float, oracle: float) -> float:
    """The share of STAT's profit that was missed; 0 when there was none to earn."""
    return 100.0 * (regret(profit, oracle) / oracle) if oracle > 0 else 0.0


def regret(profit: float, oracle: float) -> float:
    """`oracle` less `profit`; 0 when they differ only by the order of summation."""
    return 0.0 if abs(oracle - profit) <= 1e-11 * abs(oracle) else oracle - profit
