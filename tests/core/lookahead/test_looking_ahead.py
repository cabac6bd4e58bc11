from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ridematch_env.core import (
    FEATURES,
    Day,
    Decision,
    GreatCircleTravel,
    HistoryForecast,
    IndependentForecast,
    Instance,
    LookAhead,
    MissingForecastError,
    Outlook,
    Simulator,
)


def test_the_outlook_holds_the_pairs_that_are_still_to_come(small_day):
    day = small_day(1)
    pool = day.forecast.requests
    everyone = Instance(replace(day, requests=pool))
    ids, pairs, seen = everyone.requests.ids, everyone.pairs, everyone.requests.first_period
    simulator = Simulator(Instance(day))
    outlook = Outlook(pool, simulator.view)
    names = np.concatenate([pool.ids, simulator.instance.requests.ids])
    total = 0
    while not simulator.done:
        view = simulator.view
        if view.period not in (3, 4):  # Periods may be skipped.
            future = outlook.advance(view)
            there = (seen > view.period) | np.isin(ids, view.requests.ids)
            ahead = there[pairs.driver] & there[pairs.rider] & (pairs.first_period > view.period)
            expected = zip(
                ids[pairs.driver[ahead]], ids[pairs.rider[ahead]], pairs.first_period[ahead],
                everyone.first_profit[ahead].round(8), strict=True,
            )  # fmt: skip
            found = zip(
                names[future.driver], names[future.rider], future.first_period,
                future.profit.round(8), strict=True,
            )  # fmt: skip
            assert sorted(found) == sorted(expected)
            total += len(future.driver)
        simulator.step(Decision())
    assert total > 500


def test_on_a_star_the_message_is_the_exact_expectation(corridor):
    today = [("rider", 0, 4, 0, 60), ("driver", 0, 3, 0, 60)]
    to_come = corridor(
        *[("driver", 0, end, release, 60) for end, release in ((4, 20), (3.5, 40), (2.5, 20))]
    )
    chance = np.array([0.2, 0.5, 0.9])
    day = corridor(*today, forecast=IndependentForecast(to_come.requests, chance))
    view = Simulator(Instance(day)).view
    features = dict(zip(FEATURES, LookAhead(view).features(view)[0], strict=True))

    alone = [
        corridor(today[0], ("driver", 0, e, r, 60)) for e, r in ((4, 20), (3.5, 40), (2.5, 20))
    ]
    worth = np.array([Instance(day).oracle for day in alone])
    expected = sum(
        np.prod(np.where(there, chance, 1 - chance)) * (worth * there).max()
        for there in product((False, True), repeat=3)
    )
    assert features["rider_message"] == pytest.approx(expected / view.pairs.savings_km[0])
    assert features["driver_message"] == 0
    assert features["margin"] == pytest.approx(1 - features["rider_message"], abs=1e-6)
    assert features["rider_risk"] == pytest.approx(1 - 0.8 * 0.5)
    assert features["rider_risk_next"] == pytest.approx(0.2)


def test_features_do_not_change_with_the_size_of_the_city(small_day):
    day = small_day(2)
    larger = replace(day, travel=GreatCircleTravel(0.62 * 4, 1.26 * 4, 40 * 4))
    tables = []
    for simulator in Simulator(Instance(day)), Simulator(Instance(larger)):
        look_ahead, rows = LookAhead(simulator.view), []
        while not simulator.done:
            rows.append(look_ahead.features(simulator.view))
            simulator.step(Decision())
        tables.append(np.concatenate(rows))
    assert len(tables[0]) > 100
    np.testing.assert_allclose(*tables, atol=1e-5)


def test_without_a_forecast_the_error_names_the_option(small_day):
    view = Simulator(Instance(Day(small_day().requests))).view
    with pytest.raises(MissingForecastError, match="--history"):
        LookAhead(view)


def test_scenarios_follow_the_probabilities(small_day):
    forecast = small_day().forecast
    scenarios = forecast.scenarios(2000, np.random.default_rng(0))
    np.testing.assert_allclose(scenarios.present.mean(axis=0), forecast.probability, atol=0.05)


def test_a_history_uses_every_day_before_it_repeats_one(small_day):
    days = [small_day().requests[:size] for size in (3, 5, 7)]
    forecast = HistoryForecast(days, pooled_days=2)
    sizes = forecast.scenarios(6, np.random.default_rng(0)).present.sum(axis=1)
    assert sorted(sizes[:3]) == sorted(sizes[3:]) == [3, 5, 7]
    assert forecast.possible()[1].tolist() == [0.5] * 12


def test_a_short_history_is_used_again_at_other_times(corridor):
    forecast = HistoryForecast([corridor(("rider", 0, 1, 100, 130)).requests])
    pool, probability = forecast.possible()
    assert (pool.release.tolist(), probability.tolist()) == ([40, 70, 100, 130], [0.25] * 4)
    assert set(pool.earliest_departure - pool.release) == {30}
    assert set(pool.latest_arrival - pool.release) == {210}
    pool, present = forecast.scenarios(40, np.random.default_rng(0))
    assert pool.release.tolist() == list(range(40, 161, 15))
    assert (present.sum(axis=1) == 1).all()
    assert pool.release[present[0]] == [100]
