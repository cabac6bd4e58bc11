"""Decisions from prices and gates, and the features to set them by."""

from dataclasses import replace

import numpy as np
import pytest

from ridematch_baselines.learning import LEARNED_WEIGHTS, Learned
from ridematch_baselines.optimization.myopic import MyopicMatching
from ridematch_env.core import (
    PRICE_FEATURE_LIMIT,
    PRICE_FEATURES,
    HistoryForecast,
    Instance,
    PriceLookAhead,
    Requests,
    RideMatchError,
    Rules,
    Simulator,
    max_weight_matching,
    play,
    priced_decision,
)
from ridematch_env.core.lookahead.marginal_values import marginal_values
from ridematch_env.core.lookahead.offers import SimilarTrips

FORECASTS = ["named", "history", "none"]


@pytest.fixture
def day_with(small_day):
    def build(forecast, seed=0, **changes):
        day = small_day(seed, **changes)
        past = HistoryForecast([small_day(seed + 9, **changes).requests])
        return replace(day, forecast={"named": day.forecast, "history": past}.get(forecast))

    return build


@pytest.mark.parametrize("unmatch", [True, False])
def test_no_prices_and_open_gates_are_myo(small_day, unmatch):
    class Free:
        def decide(self, view):
            return priced_decision(view, np.zeros(len(view.pairs)), np.ones(len(view.pairs)))

    instance = Instance(small_day(cancel_rate=0.2), Rules(unmatch=unmatch))
    assert play(instance, Free()) == play(instance, MyopicMatching())


def test_a_price_chooses_the_partner_and_a_gate_the_time(make_day):
    view = Simulator(
        Instance(make_day(("d", 0, 0, 60), ("near", 1, 0, 60), ("far", 3, 0, 60)))
    ).view
    near, far = np.argsort(-view.pairs.savings_km)
    is_near = np.arange(2) == near

    def matched(price, allowed):
        return list(priced_decision(view, price, allowed).match)

    assert matched([0, 0], [True, True]) == [near]
    assert matched(10.0 * is_near, [True, True]) == [far]
    assert matched([0, 0], ~is_near) == []  # A gate alone would have let the worse pair in.
    with pytest.raises(RideMatchError, match="each of the 2 open pairs"):
        matched([0], [True, True])


@pytest.mark.parametrize(("rider_leaves", "matches"), [(0, 1), (60, 0)])
def test_only_a_request_that_can_wait_has_a_price(make_day, rider_leaves, matches):
    view = Simulator(Instance(make_day(("d", 0, 0, 0), ("r", 1, 0, rider_leaves)))).view
    assert len(priced_decision(view, [1e3], [False]).match) == matches
    assert len(priced_decision(view, [0], [False]).match) == 1  # It is the pair's last period.


def test_a_marginal_value_is_what_the_matching_loses_without_the_node():
    rng = np.random.default_rng(0)
    driver, rider = np.nonzero(rng.random((9, 12)) < 0.3)
    rider, weight = rider + 9, rng.uniform(-1, 5, len(rider))

    def best_without(node):
        left = weight * (driver != node) * (rider != node)
        return left[max_weight_matching(driver, rider, left)].sum()

    value, mate = marginal_values(driver.copy(), rider, weight, 21)
    assert value == pytest.approx([best_without(-1) - best_without(node) for node in range(21)])
    assert weight[np.unique(mate[mate >= 0])].sum() == pytest.approx(best_without(-1))


@pytest.mark.parametrize("forecast", ["history", "none"])
def test_about_as_many_partners_come_as_similar_trips_foretell(day_with, forecast):
    instance = Instance(day_with(forecast, potential_requests=6000, periods=48))
    simulator, first, pairs = Simulator(instance), instance.requests.first_period, instance.pairs
    similar, expected, came = SimilarTrips(simulator.view), 0.0, 0
    for period in range(36):
        view = simulator.view
        offers = similar.offers(view)
        similar.remember(view, np.zeros(len(view.requests)))
        if period >= 12:
            expected += offers.expected[first[view.requests.key[offers.request]] == period].sum()
            earlier = np.minimum(first[pairs.driver], first[pairs.rider])
            came += np.count_nonzero((earlier == period) & (pairs.first_period > period))
        simulator.step(((), ()))
    assert came > 1000
    assert expected == pytest.approx(came, rel=0.25)


@pytest.mark.parametrize("forecast", FORECASTS)
@pytest.mark.parametrize("period", [3, 7])
def test_later_requests_and_cancellations_change_nothing_now(day_with, forecast, period):
    day, now = replace(day_with(forecast, cancel_rate=0.3), horizon_minutes=None), 20 * period
    past, other = day.requests[day.requests.release <= now], day_with("none", 5, cancel_rate=0.3)
    later = np.where(past.cancellation > now, now + 1, past.cancellation)
    unrelated = replace(other.requests, ids=np.arange(len(other.requests)) + 1000)
    changed = Requests.concatenate(
        [unrelated[unrelated.release > now], replace(past, cancellation=later)]
    )

    def seen(requests):
        simulator = Simulator(Instance(replace(day, requests=requests)))
        look_ahead, policy = PriceLookAhead(), Learned(LEARNED_WEIGHTS)
        for _ in range(period + 2):
            decision = policy.decide(simulator.view)
            yield [part.tolist() for part in (look_ahead.features(simulator.view), *decision[:2])]
            simulator.step(decision)

    (*before, after), (*same, different) = seen(day.requests), seen(changed)
    assert before == same
    assert before[-1][0]
    assert after != different


@pytest.mark.parametrize("forecast", FORECASTS)
@pytest.mark.parametrize("rules", [Rules(5, 0, 0), Rules(45, 80, 300, unmatch=False)])
def test_features_stay_within_their_limit_and_start_afresh(day_with, forecast, rules):
    look_ahead = PriceLookAhead()

    def features(day):
        simulator, rows = Simulator(Instance(day, rules)), []
        while not simulator.done:
            rows.append(look_ahead.features(simulator.view))
            simulator.step(MyopicMatching().decide(simulator.view))
        return np.concatenate(rows)

    first, _, again = (features(day_with(forecast, seed, cancel_rate=0.5)) for seed in (0, 1, 0))
    assert (np.abs(first) <= PRICE_FEATURE_LIMIT).all()
    assert first[:, PRICE_FEATURES.index("rider_cancelling")].max() > 0.5
    assert np.array_equal(first, again)


@pytest.mark.parametrize("forecast", FORECASTS)
def test_a_day_without_requests_or_riders_is_played(day_with, forecast):
    day = day_with(forecast)
    for kept in (day.requests.is_driver, np.zeros(len(day.requests), bool)):
        instance = Instance(replace(day, requests=day.requests[kept]))
        assert play(instance, Learned(LEARNED_WEIGHTS)).profit == 0
