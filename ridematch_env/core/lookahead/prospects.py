"""The distribution of each open request's best offer to come, and scenarios drawn from it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats32, Ints, kernel
from ..timetable import LAST, TRIP_KM
from ..view import ViewArrays
from .offers import Offers

SCENARIOS = 32
_LEVELS = 32  # of surplus, from 0 to the length of the request's trip
_SWEEPS = 5
# Which scenario gets which slice of a request's distribution. Its key picks the row.
_ORDERS = np.random.RandomState(0).rand(101, SCENARIOS).argsort(axis=1)


class Prospects(NamedTuple):
    """What the offers add up to, for each open request and each level of surplus."""

    step_km: Floats  # (requests,) from one level to the next
    above: Floats  # (requests, levels + 1) the expected number of better offers
    excess: Floats  # (requests, levels + 1) the best offer's expected excess over the level
    excess_next: Floats  # (requests, levels + 1) the same for the next period's offers
    partners: Floats  # (requests,) the expected number of offers
    savings_km: Floats  # (requests,) the expected sum of their savings


@kernel
def add_up(view: ViewArrays, offers: Offers, staying: Floats) -> Prospects:
    """Offers come independently, so none of n expected ones comes with probability e⁻ⁿ.

    Each request gets only the share `staying` of its offers.
    """
    count = len(view.table)
    above, excess, excess_next = np.zeros((3, count, _LEVELS + 1))
    partners, savings = np.zeros(count), np.zeros(count)
    step = np.minimum(view.table[:, TRIP_KM], 1e6) / _LEVELS + 1e-12
    for offer, request in enumerate(offers.request):
        expected = offers.expected[offer] * staying[request]
        partners[request] += expected
        savings[request] += expected * offers.savings_km[offer]
        if offers.surplus[offer] > 0:
            level = int(min(offers.surplus[offer] / step[request], _LEVELS - 1))
            above[request, level] += expected
            excess_next[request, level] += offers.expected_next[offer] * staying[request]
    for request in partners.nonzero()[0]:
        chance = higher = soon = 0.0
        for level in range(_LEVELS - 1, -1, -1):
            if above[request, level] > 0:
                chance = -math.expm1(-above[request, level] - above[request, level + 1])
            above[request, level] += above[request, level + 1]
            gained = step[request] * (chance + higher) / 2
            excess[request, level], higher = excess[request, level + 1] + gained, chance
            here = excess_next[request, level]
            gained = step[request] * (soon + here / 2) / (1 + soon / 2)
            excess_next[request, level], soon = (
                excess_next[request, level + 1] + gained,
                soon + here,
            )
    return Prospects(step, above, excess, excess_next, partners, savings)


@kernel
def at_level(table: Floats, request: int, level: float) -> float:
    """An entry of one of the tables of `Prospects`, between whole levels too."""
    level = min(max(level, 0.0), _LEVELS - 1e-6)
    whole = int(level)
    low, high = table[request, whole], table[request, whole + 1]
    return low + (level - whole) * (high - low)


@kernel
def scenario_messages(
    view: ViewArrays, keys: Ints, worth: Floats, prospects: Prospects, cancelling: Floats
) -> tuple[Floats32, Floats32]:
    """In each scenario: each pair's weight, and the best that each of its ends can get elsewhere.

    The shapes are (pairs, SCENARIOS) and (2, pairs, SCENARIOS). A scenario fixes each request's
    best offer, and whether and when it cancels, which has the probability `cancelling`. Max-product
    messages then solve all the scenarios' matchings side by side: exactly, where no pairs form a
    cycle.
    """
    ends, count = (view.driver, view.rider), len(keys)
    offer, weight = (
        np.zeros((count, SCENARIOS), np.float32),
        np.empty((len(worth), SCENARIOS), np.float32),
    )
    paired = np.zeros(count, np.bool_)
    paired[ends[0]] = paired[ends[1]] = True
    for request in (paired & (prospects.excess[:, 0] > 0)).nonzero()[0]:
        _draw_offers(prospects, request, _ORDERS[keys[request] % len(_ORDERS)], offer[request])
    message = np.empty((2, len(worth), SCENARIOS), np.float32)
    for pair in range(len(worth)):
        weight[pair] = worth[pair]
        for side in range(2):
            end, waits = ends[side][pair], view.last_period[pair] - view.period
            message[side, pair] = offer[end]
            chance = cancelling[end] * waits / max(view.table[end, LAST] - view.period, 1)
            for turn in range(int(chance * SCENARIOS + 0.5)):
                weight[pair, _ORDERS[(7 * keys[end] + 1) % len(_ORDERS), turn]] = 0
    for sweep in range(2 * _SWEEPS):
        side = sweep % 2
        _send(ends[side], weight, message[1 - side], offer, message[side])
    return weight, message


@kernel
def _draw_offers(prospects: Prospects, request: int, order: Ints, offer: Floats32) -> None:
    """The mean of each equally likely slice, from the top. So rare offers keep their worth."""
    excess, step = prospects.excess[request], prospects.step_km[request]
    level, before = _LEVELS, 0.0
    for turn in range(SCENARIOS):
        top = (turn + 1) / SCENARIOS
        while level > 0 and excess[level - 1] - excess[level] <= top * step:
            level -= 1
        total = top * level * step + excess[level]
        offer[order[turn]], before = (total - before) * SCENARIOS, total


@kernel
def _send(end: Ints, weight: Floats32, heard: Floats32, offer: Floats32, said: Floats32) -> None:
    best, second = offer.copy(), offer.copy()
    for pair in range(len(end)):
        request = np.uint64(end[pair])  # Unsigned positions let the loops vectorise.
        for k in range(SCENARIOS):
            gain = weight[pair, k] - heard[pair, k]
            second[request, k] = max(second[request, k], min(best[request, k], gain))
            best[request, k] = max(best[request, k], gain)
    for pair in range(len(end)):
        request = np.uint64(end[pair])
        for k in range(SCENARIOS):
            is_best = weight[pair, k] - heard[pair, k] == best[request, k]
            said[pair, k] = second[request, k] if is_best else best[request, k]
