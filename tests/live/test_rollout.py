"""The baseline that is built on sampled futures."""

from dataclasses import replace

import numpy as np
import pytest

from ridematch_env.core import IndependentForecast, Instance, RideMatchError, Rules, play
from ridematch_env.evaluation import make_policy


def outcome(name, day, rules=None):
    instance = Instance(day, rules)
    return play(instance, make_policy(name, instance))


@pytest.mark.parametrize("seats", [1, 2])
@pytest.mark.parametrize(("chance", "unmatches"), [(1.0, 0), (0.0, 1)])
def test_it_waits_only_if_the_forecast_has_a_better_rider(corridor, chance, unmatches, seats):
    day = corridor(("driver", 0, 3, 0, 60), ("rider", 2, 3, 0, 60), ("rider", 0, 3, 40, 60))
    day = replace(day, forecast=IndependentForecast(day.requests, np.full(3, chance)))
    played = outcome("rollout:3", day, Rules(seats=seats))
    assert (played.unmatches, played.gap == 0) == (unmatches, unmatches == 0)


def test_it_waits_for_a_pair_that_will_cancel(corridor):
    trips = corridor(("driver", 0, 3, 0, 60), ("rider", 1, 3, 0, 60))
    requests = trips.requests.cancelling([np.inf, 30], [0, 0.9])
    day = replace(trips, requests=requests, forecast=IndependentForecast(requests, [1, 1]))
    assert (outcome("rollout:5", day).dissolved, outcome("myo", day).dissolved) == (0, 1)


@pytest.mark.parametrize("name", ["rollout", "rollout:0", "rollout:1001", "rollout:x"])
def test_it_needs_a_number_of_futures(corridor, name):
    with pytest.raises(RideMatchError, match="as in rollout:5"):
        outcome(name, corridor())
