"""Features of each open pair that say whether something better is likely to come."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Floats32, Ints, freeze, kernel, positions
from ..decisions import myopic_weights
from ..errors import RideMatchError
from ..matching import max_weight_matching
from ..timetable import FIRST, IS_DRIVER, LAST
from ..view import DayWatch, View, ViewArrays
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

_AT, _END = positions(FEATURES), positions(_PER_END)

# Sweeps a period. Forecast requests that no open one could pair with change slowly and matter
# less, so they speak only once in several periods.
_SWEEPS, _DISTANT_EVERY = 2, 4
_FEWEST_FIRST_SWEEPS, _MOST_FIRST_SWEEPS = 3, 30


class _Carried(NamedTuple):
    """What one period leaves for the next."""

    keys: Ints  # (open pairs,)
    message: Floats  # (future pairs and then open pairs, 2)


class LookAhead:
    """Passes cavity messages through one day, using only the views and their forecast.

    Messages carry over from period to period, so show it every period. It starts afresh with
    another day. `user` names the caller in the error for a day without a forecast.

    As of the latest features, `future` has the pairs to come, and `network` those and then the
    open ones. Nodes below `pool_size` are forecast requests.
    """

    def __init__(self, view: View, user: str = "Looking ahead") -> None:
        self._user, self._watch = user, DayWatch()
        self._watch.is_new(view)
        self._start(view)

    def _start(self, view: View) -> None:
        pool, probability = view.require_forecast(self._user).possible()
        self.pool_size = len(pool)
        self._outlook = Outlook(pool, view)
        self._probability = np.array(probability, dtype=np.float64)
        if self._probability.shape != (len(pool),):
            raise RideMatchError("A forecast's possible() must give one probability a request.")
        self._mean_probability = self._probability.sum() / max(len(pool), 1)
        self._is_driver = pool.is_driver.copy()
        self._beliefs = empty_beliefs(len(pool))
        self._carried = _Carried(np.zeros(0, np.int64), np.zeros((0, 2)))
        self._period = -1
        self._features = np.zeros((0, len(FEATURES)), np.float32)

    def features(self, view: View) -> Floats32:
        """A read-only array of shape (open pairs, len(FEATURES))."""
        if self._watch.is_new(view):
            self._start(view)
        if view.period != self._period:
            self._features = self._compute(view)
            self._period = view.period
            freeze(self._features)
        return self._features

    def _compute(self, view: View) -> Floats32:
        pairs, arrays, size = view.pairs, view.arrays, self._outlook.size
        future = self._outlook.advance(view)
        if self._outlook.nodes > len(self._probability):
            self._grow(self._outlook.nodes + 256)
        weight, node = myopic_weights(view), size + view.requests.key
        opened = pairs.key, node[pairs.driver], node[pairs.rider], weight
        connected = _connect(future, opened, self._carried, self._beliefs.expected)
        network = Network(*connected, self._probability)
        if not view.rules.unmatch:
            _remove_taken(network, node[view.requests.matched])
        self._carried = _Carried(pairs.key.copy(), network.message)

        fresh, sweeps = _plan_sweeps(arrays, future, node, self._is_driver, size, self._period)
        pass_messages(network, self._beliefs, self._is_driver, fresh, sweeps)

        features, net_weight = _describe(arrays, network, self._beliefs, future.first_period)
        features[:, _AT.forecast_probability] = self._mean_probability
        open_weight = network.weight[len(future.driver) :]
        features[max_weight_matching(pairs.driver, pairs.rider, open_weight), _AT.in_myopic] = 1
        features[max_weight_matching(pairs.driver, pairs.rider, net_weight), _AT.in_plan] = 1
        self.future, self.network = future, network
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
    future: FuturePairs, opened: tuple[Ints, Ints, Ints, Floats], last: _Carried, expected: Floats
) -> tuple[Ints, Floats, Floats]:
    """The future pairs and then the open ones. A new pair starts from its ends' expectations."""
    (keys, driver, rider, open_weight), (old_keys, old_message) = opened, last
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
    return ends, weight, message


@kernel
def _plan_sweeps(
    view: ViewArrays, future: FuturePairs, node: Ints, is_driver: Bools, pool: int, before: int
) -> tuple[Ints, Ints]:
    """The new requests, which speak before their partners listen, and each node's sweeps.

    It also enters the open requests' roles in `is_driver`. Nodes below `pool` are forecast ones.
    """
    driver, rider, table = future.driver, future.rider, view.table
    sweeps, near = np.zeros(len(is_driver), np.int64), _SWEEPS
    if before < 0:  # From nothing, a network takes about its mean degree to settle.
        degree = 2 * (len(driver) + len(view.driver)) // max(pool + len(node), 1)
        near = min(_FEWEST_FIRST_SWEEPS + degree, _MOST_FIRST_SWEEPS)
        sweeps[:pool] = near
    elif view.period % _DISTANT_EVERY == 0:
        sweeps[:pool] = 1
    fresh, count = np.empty(len(node), np.int64), 0
    for row in range(len(node)):
        is_driver[node[row]], sweeps[node[row]] = table[row, IS_DRIVER], near
        fresh[count] = node[row]
        count += table[row, FIRST] > before
    for pair in range(len(driver)):
        if max(driver[pair], rider[pair]) >= pool:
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
    view: ViewArrays, network: Network, beliefs: Beliefs, first_period: Ints
) -> tuple[Floats32, Floats]:
    """The features but for the two matchings, and each weight net of its ends' future values."""
    ends, weight, message, probability = network
    size, values, entries = beliefs.size, beliefs.value, beliefs.entry
    driver, rider, active, period = view.driver, view.rider, view.active, view.period
    table, matched, futures = view.table, view.matched, len(first_period)
    features = np.zeros((len(driver), len(FEATURES)), np.float32)
    net_weight = weight[futures:].copy()
    for slot in range(len(driver)):
        pair, share = futures + slot, 1.0 / view.savings_km[slot]
        waits = table[driver[slot], LAST] - period, table[rider[slot], LAST] - period
        patience = np.log1p(waits[0]) / 3, np.log1p(waits[1]) / 3
        unmatch_loss = view.cost[slot] - view.profit[slot]
        features[slot, _AT.margin] = (weight[pair] - message[pair, 0] - message[pair, 1]) * share
        features[slot, _AT.active], features[slot, _AT.can_unmatch] = active[slot], view.unmatch
        features[slot, _AT.patience] = min(patience[0], patience[1])
        features[slot, _AT.last_chance] = features[slot, _AT.patience] == 0
        features[slot, _AT.unmatch_loss] = unmatch_loss * share
        features[slot, _AT.wait_loss] = 10 * view.profit_decay
        features[slot, _AT.cost_growth] = 10 * view.cost_growth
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
                    if value > own + unmatch_loss:
                        safe_unmatch *= 1 - chance
                none *= 1 - chance
            net_weight[slot] -= future_value
            first = _AT.rider_message if side else _AT.driver_message
            features[slot, first + _END.message] = message[pair, side] * share
            features[slot, first + _END.open_lead] = (own - best_open) * share
            features[slot, first + _END.risk] = 1 - safe
            features[slot, first + _END.risk_next] = 1 - safe_next
            features[slot, first + _END.risk_unmatch] = 1 - safe_unmatch
            features[slot, first + _END.regret] = excess * share
            features[slot, first + _END.taken] = matched[request] and not active[slot]
            features[slot, first + _END.patience] = patience[side]
        for column in range(len(FEATURES)):
            features[slot, column] = min(max(features[slot, column], -FEATURE_LIMIT), FEATURE_LIMIT)
    return features, net_weight
