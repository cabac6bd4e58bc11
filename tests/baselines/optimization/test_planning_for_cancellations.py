from dataclasses import replace

import numpy as np
import pytest

from ridematch_baselines.optimization.sample import Sample
from ridematch_env.core import (
    Decision,
    HistoryForecast,
    IndependentForecast,
    Instance,
    Rules,
    Simulator,
    play,
)
from ridematch_env.evaluation import make_policy


@pytest.mark.parametrize("name", ["saa:10", "saa:10,plain", "evp:2", "evp:2,plain"])
def test_a_sure_rider_is_preferred_to_a_slightly_better_risky_one(name, corridor):
    day = corridor(("driver", 0, 3, 0, 100), ("rider", 0, 2.8, 0, 0), ("rider", 0, 3, 0, 100))
    requests = replace(day.requests, risk=[0, 0, 0.6])
    day = replace(day, requests=requests, forecast=IndependentForecast(requests, np.zeros(3)))
    instance = Instance(day)
    view = Simulator(instance).view
    for policy, rider in ((name, "r1"), (f"{name},ignore-cancellations", "r2")):
        match = make_policy(policy, instance).decide(view).match
        assert view.requests.ids[view.pairs.rider[match]].tolist() == [rider]


@pytest.mark.parametrize("averaged", [False, True], ids=["drawn", "expected"])
def test_futures_cancel_by_the_risk_that_is_left(averaged, corridor):
    day = corridor(("driver", 0, 3, 0, 100), ("rider", 0, 3, 0, 100), ("rider", 0, 3, 60, 140))
    requests = replace(day.requests, risk=[0, 0.5, 0.8])
    simulator = Simulator(Instance(replace(day, requests=requests), Rules(lambda_p=0)))
    for _ in range(2):
        simulator.step(Decision())
    rng, view = np.random.default_rng(0), simulator.view
    scenarios = IndependentForecast(requests, np.ones(3)).scenarios(400, rng)
    futures = Sample(scenarios, view, averaged, rng=rng).futures(view)
    counts = 2 / 5 if averaged else 1  # One request in three, smoothed, is a driver's.
    # At minute 40, the first rider has come through 0.2 of a risk of 0.5.
    survival = sum(future.probability * future.survival for future in futures)
    assert survival == pytest.approx([1 - counts * 0.3 / 0.8], abs=0.003)
    # The second rider's pair closes halfway through that rider's notice.
    profit = sum(future.probability * future.profit.sum() for future in futures)
    assert profit / view.pairs.savings_km[0] == pytest.approx(1 - counts * 0.8 / 2, abs=0.05)


@pytest.mark.parametrize(("minute", "share"), [(np.inf, 1), (101, 1), (90, 1 - 1 / 3)])
def test_a_past_day_keeps_the_cancellations_that_it_recorded(corridor, minute, share):
    past = replace(corridor(("rider", 0, 3, 60, 140)).requests, cancellation=[minute])
    view = Simulator(Instance(corridor(("driver", 0, 3, 0, 100)))).view
    scenarios = HistoryForecast([past]).scenarios(1, np.random.default_rng(0))
    planned, ignored = (Sample(scenarios, view, False, c).futures(view)[0] for c in (True, False))
    # The pair closes at minute 100, and the smoothed share of drivers is a third.
    assert planned.profit / ignored.profit == pytest.approx([share])


@pytest.mark.parametrize("name", ["saa:3", "evp:3"])
def test_the_option_changes_nothing_without_cancellations(name, crowded_day):
    instance = Instance(crowded_day(0, 100))
    ignoring = make_policy(f"{name},ignore-cancellations", instance)
    assert play(instance, ignoring) == play(instance, make_policy(name, instance))
