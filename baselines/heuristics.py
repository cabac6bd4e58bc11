"""Two rules of thumb that need no forecast: deciding in batches, and pricing a partner's trip."""

import numpy as np

from ridematch_env.core import (
    Decision,
    Policy,
    PolicyOptions,
    RideMatchError,
    View,
    best_decision,
    check_count,
    check_number,
    myopic_weights,
)
from ridematch_env.core.lookahead.offers import value_per_km


class Batch:
    """Makes MYO's decision in periods 0, K, 2K and so on, and does nothing in between."""

    def __init__(self, periods: int) -> None:
        check_count("The periods of a batch", periods, 1)
        self.periods = periods

    def decide(self, view: View) -> Decision:
        if view.period % self.periods:
            return Decision()
        return best_decision(view, myopic_weights(view))


class Potential:
    """MYO, in which a request that departs now prefers partners with short trips.

    After Ma, Ma and Romero, "Potential-Based Greedy Matching for Dynamic Delivery Pooling" (arXiv
    2502.16862). A partner who could still wait has a *potential*, `share` of its own trip, which
    stands for what it might save with somebody else. A departing request ranks its pairs by their
    weight less that potential. It is charged only the excess over its partner of least potential,
    so the potentials choose among partners, and never keep it from having one.
    """

    def __init__(self, share: float = 0.5) -> None:
        check_number("potential's share", share, high=1)
        self.share = share

    def decide(self, view: View) -> Decision:
        view.rules.require_one_seat("potential")
        requests, pairs, weight = view.requests, view.pairs, myopic_weights(view)
        waits = requests.last_period > view.period
        potential = self.share * requests.trip_km * waits
        if view.rules.value is not None:  # Kilometres become the rule's unit.
            potential *= value_per_km(pairs.value, pairs.savings_km)

        closing = (pairs.last_period == view.period).nonzero()[0]
        driver, rider = pairs.driver[closing], pairs.rider[closing]
        departing = np.where(waits[driver], rider, driver)
        charge = potential[driver] + potential[rider]
        least = np.full(len(requests), np.inf)
        np.minimum.at(least, departing, charge)
        weight[closing] -= charge - least[departing]
        return best_decision(view, weight)


def batch(options: PolicyOptions) -> Policy:
    """`batch:K` decides every K periods. `batch:1` is MYO."""
    count = options.argument
    if not (count.isdecimal() and len(count) < 10):
        raise RideMatchError(
            "batch needs a number of periods, as in batch:3"
            + (f", not {count!r}." if count else ".")
        )
    return Batch(int(count))


def potential(options: PolicyOptions) -> Policy:
    """`potential`, with a share of a half, or `potential:SHARE`."""
    try:
        share = float(options.argument or 0.5)
    except ValueError:
        raise RideMatchError(
            f"potential takes a share from 0 to 1, as in potential:0.1, not {options.argument!r}."
        ) from None
    return Potential(share)
