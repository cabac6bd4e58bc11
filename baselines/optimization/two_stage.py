"""The data of one period's two-stage problem, (13) to (25), without the time index.

SAA has one future for each scenario. EVP has one in all, in which a request is there in part.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ridematch_env.core import (
    Bools,
    Floats,
    Ints,
    Outlook,
    Requests,
    Scenarios,
    View,
    myopic_weights,
)


class Future(NamedTuple):
    """One second stage. Its nodes are the view's requests and then the forecast ones."""

    probability: float
    whole: int  # the units that make one request: 1 in SAA, the number of samples in EVP
    units: Ints  # (nodes,) q, in units
    driver: Ints  # (pairs,) the nodes of the pairs that open in a later period
    rider: Ints  # (pairs,)
    profit: Floats  # (pairs,) p in that period


@dataclass(frozen=True, eq=False)
class TwoStage:
    """Which open pairs to have active after this period, given the futures."""

    requests: int
    driver: Ints  # (open pairs,) positions among the requests
    rider: Ints  # (open pairs,)
    active: Bools  # (open pairs,)
    worth: Floats  # (open pairs,) c now if active, and otherwise p now
    required: Bools  # (open pairs,) active, with unmatching forbidden
    revocable: Bools  # (open pairs,) whether the second stage may unmatch it
    next_cost: Floats  # (open pairs,) c in the next period
    next_profit: Floats  # (open pairs,) p in the next period, or 0 if it is closed by then
    futures: list[Future]

    @staticmethod
    def of(view: View, futures: list[Future], future_unmatch: bool = True) -> "TwoStage":
        pairs, rules = view.pairs, view.rules
        stays_open = pairs.last_period > view.period
        return TwoStage(
            requests=len(view.requests),
            driver=pairs.driver.copy(),
            rider=pairs.rider.copy(),
            active=pairs.active.copy(),
            worth=myopic_weights(view),
            required=pairs.active & (not rules.unmatch),
            revocable=stays_open & (rules.unmatch and future_unmatch),
            next_cost=rules.cost(pairs.savings_km, pairs.delay + 1),
            next_profit=np.maximum(rules.profit(pairs.savings_km, pairs.delay + 1), 0) * stays_open,
            futures=futures,
        )

    def objective(self, value: float) -> float:
        """The paper's f, in which keeping a pair earns nothing, from a `Solved.value`."""
        return float(value - self.worth[self.active].sum())


class Solved(NamedTuple):
    """The first stage of a solution."""

    chosen: Bools  # (open pairs,) z after this period
    value: float  # the sum of their worth, and the expected second stage
    timed_out: bool = False


class Sample:
    """Scenarios that follow the day, with the facts in place of what was to be released by now.

    With `averaged` they make one future, their mean. Otherwise each distinct scenario makes its
    own, so that no pair is ever sought between two days of a history.
    """

    def __init__(self, scenarios: Scenarios, view: View, averaged: bool) -> None:
        pool, present = scenarios
        present = np.asarray(present, np.bool_)
        self._parts: list[tuple[float, int, Ints, Outlook]] = []
        if averaged:
            units = present.sum(axis=0)
            common = int(np.gcd.reduce(units, initial=len(present)))
            self._add(1.0, len(present) // common, units // common, pool, view)
        else:
            copies: dict[bytes, list[Bools]] = {}
            for row in present:
                copies.setdefault(row.tobytes(), []).append(row)
            for rows in copies.values():
                self._add(len(rows) / len(present), 1, rows[0].astype(np.int64), pool, view)

    def _add(self, probability: float, whole: int, units: Ints, pool: Requests, view: View) -> None:
        self._parts.append((probability, whole, units[units > 0], Outlook(pool[units > 0], view)))

    def futures(self, view: View) -> list[Future]:
        """The second stages as of `view`."""
        count, futures = len(view.requests), []
        for probability, whole, units, outlook in self._parts:
            pairs = outlook.advance(view)
            node = np.arange(count, count + outlook.nodes)
            node[outlook.size + view.requests.key] = np.arange(count)
            units = np.concatenate([np.full(count, whole), units])
            ends = node[pairs.driver], node[pairs.rider]
            futures.append(Future(probability, whole, units, *ends, pairs.profit))
        return futures
