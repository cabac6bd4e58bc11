"""Features of each open pair that say whether something better is likely to come."""

import numpy as np

from ..arrays import Bools, Floats, Floats32, Ints, freeze, kernel
from ..decisions import myopic_weights
from ..matching import max_weight_matching
from ..timetable import FIRST, IS_DRIVER
from ..view import View
from .forecast_pairs import FuturePairs, Outlook
from .messages import Beliefs, Network, empty_beliefs, pass_messages

_PER_END = (
    "message",  # the end's expected value from its other pairs
    "open_lead",  # this pair's value to the end, less that of its best other open pair
    "risk",  # the probability that a better partner is released
    "risk_next",  # that one is released in the next period
    "risk_unmatch",  # that one is released who is worth an unmatch
    "regret",  # the expected excess of the best partner to come over this one
    "taken",  # 1 if the end is in another active pair
    "patience",  # log(1 + the periods that the end can still wait) / 3
)

#: The columns of `LookAhead.features`. Values are shares of the pair's savings, probabilities or
#: flags, so they mean the same in any city and at any size.
FEATURES = (
    "margin",  # weight − both messages, where the weight is c if active and p otherwise
    "active",
    "last_chance",  # 1 in the pair's last period
    "patience",  # log(1 + the periods that the pair stays open) / 3
    "unmatch_loss",  # c − p: the loss from matching now and unmatching at once
    "wait_loss",  # 10 × the profit lost by waiting a period
    "cost_growth",  # 10 × the rise of c in a period
    "can_unmatch",
    "forecast_probability",  # its mean, which tells how many days a history pools
    "in_myopic",  # 1 if MYO would have the pair active
    "in_plan",  # 1 if a matching that deducts each end's expected future value has it
    *(f"driver_{name}" for name in _PER_END),
    *(f"rider_{name}" for name in _PER_END),
)
FEATURE_LIMIT = 2.0  # Features are clipped to ± this.

_SHARED, _END_WIDTH = len(FEATURES) - 2 * len(_PER_END), len(_PER_END)

# Sweeps a period. Forecast requests that no open one could pair with change slowly and matter
# less, so they speak only once in several periods.
_SWEEPS, _DISTANT_EVERY = 2, 4
_FEWEST_FIRST_SWEEPS, _MOST_FIRST_SWEEPS = 3, 30


class LookAhead:
    """Passes cavity messages through one day, using only the views and their forecast.

    Messages carry over from period to period, so use one instance for each day and show it
    every period. `user` names the caller in the error for a day without a forecast.
    """

    def __init__(self, view: View, user: str = "Looking ahead") -> None:
        pool, probability = view.require_forecast(user).possible()
        self._outlook = Outlook(pool, view)
        self._probability = np.array(probability, dtype=np.float64)
        self._mean_probability = self._probability.sum() / max(len(pool), 1)
        self._is_driver = pool.is_driver.copy()
        self._beliefs = empty_beliefs(len(pool))
        self._message = np.zeros((0, 2))  # future pairs, then open pairs
        self._open_keys = np.zeros(0, np.int64)
        self._period = -1
        self._features = np.zeros((0, len(FEATURES)), np.float32)

    def features(self, view: View) -> Floats32:
        """A read-only array of shape (open pairs, len(FEATURES))."""
        if view.period != self._period:
            self._features = self._compute(view)
            self._period = view.period
            freeze(self._features)
        return self._features

    def _compute(self, view: View) -> Floats32:
        pairs, requests, rules = view.pairs, view.requests, view.rules
        future = self._outlook.advance(view)
        if self._outlook.nodes > len(self._probability):
            self._grow(self._outlook.nodes + 256)
        weight = myopic_weights(view)
        node = self._outlook.size + requests.key
        network = _connect(
            future, pairs.key, node[pairs.driver], node[pairs.rider], weight,
            self._open_keys, self._message, self._beliefs.expected, self._probability,
        )  # fmt: skip
        if not rules.unmatch:
            _remove_taken(network, node[requests.matched])
        self._message, self._open_keys = network.message, pairs.key.copy()

        fresh, sweeps = _plan_sweeps(
            future, len(pairs), node, requests.table, self._is_driver, self._outlook.size,
            self._period, view.period,
        )  # fmt: skip
        pass_messages(network, self._beliefs, self._is_driver, fresh, sweeps)

        features, net_weight = _describe(
            network, self._beliefs, future.first_period, view.period,
            pairs.driver, pairs.rider, pairs.savings_km, pairs.cost - pairs.profit, pairs.active,
            requests.last_period, requests.matched,
            rules.profit_decay, rules.cost_growth, rules.unmatch,
        )  # fmt: skip
        features[:, _SHARED - 3] = self._mean_probability
        open_weight = network.weight[len(future.driver) :]
        features[max_weight_matching(pairs.driver, pairs.rider, open_weight), _SHARED - 2] = 1
        features[max_weight_matching(pairs.driver, pairs.rider, net_weight), _SHARED - 1] = 1
        return features

    def _grow(self, nodes: int) -> None:
        more = nodes - len(self._probability)
        self._probability = np.concatenate([self._probability, np.ones(more)])
        self._is_driver = np.concatenate([self._is_driver, np.zeros(more, np.bool_)])
        self._beliefs = Beliefs(
            *(np.concatenate(both) for both in zip(self._beliefs, empty_beliefs(more), strict=True))
        )


@kernel
def _connect(
    future: FuturePairs,
    keys: Ints,
    driver: Ints,
    rider: Ints,
    open_weight: Floats,
    old_keys: Ints,
    old_message: Floats,
    expected: Floats,
    probability: Floats,
) -> Network:
    """The future pairs and then the open ones. A new pair starts from its ends' expectations."""
    futures, kept = len(future.driver), future.kept
    ends = np.empty((futures + len(keys), 2), np.int64)
    weight, message = np.empty(len(ends)), np.empty((len(ends), 2))
    for pair in range(futures):
        a, b = future.driver[pair], future.rider[pair]
        ends[pair, 0], ends[pair, 1], weight[pair] = a, b, future.profit[pair]
        if pair < len(kept):
            old = kept[pair]
            message[pair, 0], message[pair, 1] = old_message[old, 0], old_message[old, 1]
        else:
            message[pair, 0], message[pair, 1] = expected[a], expected[b]
    before = np.searchsorted(old_keys, keys)
    for slot in range(len(keys)):
        pair, a, b = futures + slot, driver[slot], rider[slot]
        ends[pair, 0], ends[pair, 1], weight[pair] = a, b, open_weight[slot]
        if before[slot] < len(old_keys) and old_keys[before[slot]] == keys[slot]:
            old = len(old_message) - len(old_keys) + before[slot]
            message[pair, 0], message[pair, 1] = old_message[old, 0], old_message[old, 1]
        else:
            message[pair, 0], message[pair, 1] = expected[a], expected[b]
    return Network(ends, weight, message, probability)


@kernel
def _plan_sweeps(
    future: FuturePairs,
    open_pairs: int,
    node: Ints,
    table: Floats,
    is_driver: Bools,
    first_released: int,
    before: int,
    period: int,
) -> tuple[Ints, Ints]:
    """The new requests, which speak before their partners listen, and each node's sweeps.

    It also enters the open requests' roles in `is_driver`.
    """
    driver, rider = future.driver, future.rider
    sweeps, near = np.zeros(len(is_driver), np.int64), _SWEEPS
    if before < 0:  # From nothing, a network takes about its mean degree to settle.
        degree = 2 * (len(driver) + open_pairs) // max(first_released + len(node), 1)
        near = min(_FEWEST_FIRST_SWEEPS + degree, _MOST_FIRST_SWEEPS)
        sweeps[:first_released] = near
    elif period % _DISTANT_EVERY == 0:
        sweeps[:first_released] = 1
    fresh, count = np.empty(len(node), np.int64), 0
    for row in range(len(node)):
        is_driver[node[row]], sweeps[node[row]] = table[row, IS_DRIVER], near
        fresh[count] = node[row]
        count += table[row, FIRST] > before
    for pair in range(len(driver)):
        if max(driver[pair], rider[pair]) >= first_released:
            sweeps[min(driver[pair], rider[pair])] = near
    return fresh[:count], sweeps


@kernel
def _remove_taken(network: Network, taken_nodes: Ints) -> None:
    taken = np.zeros(len(network.probability), np.bool_)
    taken[taken_nodes] = True
    for pair in range(len(network.weight)):
        if taken[network.ends[pair, 0]] or taken[network.ends[pair, 1]]:
            network.weight[pair] = 0.0


@kernel
def _describe(
    network: Network,
    beliefs: Beliefs,
    first_period: Ints,
    period: int,
    driver: Ints,
    rider: Ints,
    savings: Floats,
    unmatch_loss: Floats,
    active: Bools,
    last_period: Ints,
    matched: Bools,
    profit_decay: float,
    cost_growth: float,
    can_unmatch: bool,
) -> tuple[Floats32, Floats]:
    """The features but for the two matchings, and each weight net of its ends' future values."""
    ends, weight, message, probability = network
    size, values, entries = beliefs.size, beliefs.value, beliefs.entry
    futures = len(first_period)
    patience = np.log1p(last_period - period) / 3
    features = np.zeros((len(driver), len(FEATURES)), np.float32)
    net_weight = weight[futures:].copy()
    for slot in range(len(driver)):
        pair, share = futures + slot, 1.0 / savings[slot]
        features[slot, 0] = (weight[pair] - message[pair, 0] - message[pair, 1]) * share
        features[slot, 1] = active[slot]
        features[slot, 3] = min(patience[driver[slot]], patience[rider[slot]])
        features[slot, 2] = features[slot, 3] == 0
        features[slot, 4] = unmatch_loss[slot] * share
        features[slot, 5], features[slot, 6] = 10 * profit_decay, 10 * cost_growth
        features[slot, 7] = can_unmatch
        for side in range(2):
            node, request = ends[pair, side], rider[slot] if side else driver[slot]
            own = weight[pair] - message[pair, 1 - side]
            best_open = future_value = excess = 0.0
            none = safe = safe_next = safe_unmatch = 1.0
            for rank in range(size[node]):
                entry, value = entries[node, rank], values[node, rank]
                other = entry >> 1
                if other >= futures:
                    if other != pair:
                        best_open = max(best_open, value)
                    continue
                chance = probability[ends[other, 1 - side]]
                future_value += none * chance * value
                if value > own:
                    excess += none * chance * (value - max(own, 0.0))
                    safe *= 1 - chance
                    if first_period[other] == period + 1:
                        safe_next *= 1 - chance
                    if value > own + unmatch_loss[slot]:
                        safe_unmatch *= 1 - chance
                none *= 1 - chance
            net_weight[slot] -= future_value
            column = _SHARED + side * _END_WIDTH
            features[slot, column] = message[pair, side] * share
            features[slot, column + 1] = (own - best_open) * share
            features[slot, column + 2] = 1 - safe
            features[slot, column + 3] = 1 - safe_next
            features[slot, column + 4] = 1 - safe_unmatch
            features[slot, column + 5] = excess * share
            features[slot, column + 6] = matched[request] and not active[slot]
            features[slot, column + 7] = patience[request]
        for column in range(len(FEATURES)):
            features[slot, column] = min(max(features[slot, column], -FEATURE_LIMIT), FEATURE_LIMIT)
    return features, net_weight
