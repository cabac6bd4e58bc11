"""`learned` on a kind of day where MYO leaves next to nothing to gain."""

from dataclasses import replace

import numpy as np
import pytest

from ridematch_baselines.learning.training.cities import Habits
from ridematch_env.core import Day, GreatCircleTravel, HistoryForecast, Instance, Rules, play
from ridematch_env.evaluation import make_policy

_STATIONS, _KM_PER_DEGREE = 50, 111.2


def bike_share_days(seed, trips):
    """Four days of one small system, each with the six or more before it as its history."""
    rng = np.random.default_rng([98, seed])
    stations = rng.normal(0, 1.2, (_STATIONS, 2)) / _KM_PER_DEGREE + [40.7, -74]
    use = rng.lognormal(0, 1, _STATIONS)
    km = np.linalg.norm(stations[:, None] - stations, axis=2) * _KM_PER_DEGREE
    flow = (np.outer(use, use) * np.exp(-km) * (km > 0)).ravel()
    habits, days = Habits(0.5, (15, 60), (20, 20)), []
    for _ in range(10):
        ends = np.divmod(rng.choice(len(flow), trips, p=flow / flow.sum()), _STATIONS)
        departure = (rng.choice([270, 540, 840], trips) + rng.normal(0, 90, trips)).clip(60, 1060)
        days.append(habits.requests(stations[np.array(ends)], departure, GreatCircleTravel(), rng))
    return [Day(days[index], HistoryForecast(days[:index])) for index in range(6, 10)]


@pytest.mark.slow
def test_learned_does_not_lose_to_myo_on_a_small_bike_share():
    days = [day for seed in range(8) for day in bike_share_days(seed, 800)]

    def mean_gap(name, days):
        instances = [Instance(day, Rules(5)) for day in days]
        return np.mean([play(each, make_policy(name, each)).gap for each in instances])

    myopic = mean_gap("myo-matching", days)
    assert myopic < 2
    assert mean_gap("learned", days) < myopic
    assert mean_gap("learned", [replace(day, forecast=None) for day in days]) < myopic
