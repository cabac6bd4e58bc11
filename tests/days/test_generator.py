import hashlib

import numpy as np
import pytest

from ridematch_env.core import Instance, RideMatchError, Rules, play
from ridematch_env.days import PAPER_CLASSES, GeneratorConfig, Stream, generate_day, paper_suite
from ridematch_env.evaluation import make_policy


def digest(day):
    r = day.requests
    table = np.column_stack([r.ids, r.is_driver, r.origin, r.destination, r.earliest_departure])
    return hashlib.sha256((table * 1e6).round().astype("<i8").tobytes()).hexdigest()[:16]


def test_the_paper_suite_is_the_same_on_every_machine():
    suite = paper_suite()
    assert len({day.name for day in suite}) == 240
    assert len({config.name for config in PAPER_CLASSES}) == 24
    assert [digest(suite[k].generate()) for k in (0, 239)] == [
        "b9d15b7411d2621c",
        "2ba117f975afb54d",
    ]
    assert paper_suite(2) == suite[:48]


def test_seeds_and_streams_give_different_days():
    streams = Stream.__members__.values()  # Iterating over the class would skip an equal one.
    recipes = [paper_suite(1, seed, stream=stream)[0] for seed in (0, 1) for stream in streams]
    days = [recipe.generate() for recipe in recipes]
    days += [generate_day(PAPER_CLASSES[0], seed) for seed in range(5)]
    assert len({digest(day) for day in days}) == len(days)


def test_numpy_still_draws_what_seeded_episodes_and_scenarios_rest_on():
    """NumPy may change `Generator`'s streams. If it does, ids and policies need new versions."""
    rng = np.random.default_rng([7, 1])
    draws = [
        rng.integers(2**63),  # a reset's day
        *rng.integers(24, size=3),  # its class
        *rng.random(2) * 1e15,  # scenarios of a generated day
        *rng.permutation(5),  # of a history
        *rng.permuted(np.tile(np.arange(3)[:, None], 2), axis=0).ravel(),  # their cancellations
    ]
    drawn = [int(draw) for draw in draws]
    assert drawn[:6] == [7103296511922187878, 21, 2, 6, 159955261559050, 431968822036143]
    assert drawn[6:] == [3, 1, 0, 2, 4, 1, 2, 2, 0, 0, 1]


def test_the_potential_requests_follow_section_5_1():
    day = generate_day(GeneratorConfig("3g", 0.75, 0.10, "clustered"), 3)
    requests, probability = day.forecast.possible()
    assert (len(requests), requests.is_driver.sum()) == (3600, 2772)
    assert ((probability >= 0.8).sum(), ((probability >= 0.2) & (probability <= 0.5)).sum()) == (
        360,
        3240,
    )
    assert len(day.requests) == pytest.approx(probability.sum(), abs=100)
    assert set((requests.earliest_departure - requests.release) / 20) == set(range(31))
    _, minutes = day.travel.legs(requests.origin, requests.destination)
    slack = requests.latest_arrival - requests.earliest_departure - minutes
    np.testing.assert_allclose(slack, 40, atol=1e-5)
    period = requests.release / 20 + 1
    for end, window in (requests.destination, (1, 12)), (requests.origin, (36, 48)):
        downtown = np.abs(end - GeneratorConfig().centres[0]).max(axis=1) < 0.02
        assert downtown.mean() == pytest.approx(0.75 / 2, abs=0.05)
        assert ((period[downtown] >= window[0]) & (period[downtown] <= window[1])).mean() > 0.95


@pytest.mark.slow
def test_the_paper_suite_reproduces_stat_and_myo():
    rows = []
    for recipe in paper_suite():
        allowed, forbidden = (Instance(recipe.generate(), Rules(unmatch=u)) for u in (True, False))
        myo, strict = (play(i, make_policy("myo-matching", i)) for i in (allowed, forbidden))
        rows.append((len(allowed.oracle_pairs), myo.gap, myo.unmatches, strict.gap))
    error = np.mean(rows, axis=0) - (270.5, 4.05, 126, 14.9)
    assert (np.abs(error) <= (5, 0.25, 6, 1)).all(), error


@pytest.mark.parametrize(
    "change",
    [
        {"pattern": "9g"},
        {"centrality": 75},
        {"release": "rush"},
        {"potential_requests": 1.5},
        {"inbound_periods": (1, 90), "release": "clustered"},
        {"occasional_probability": (0.5, 0.2)},
        {"centres": [(45, -73)]},
        {"region": "Montreal"},
        {"travel": "fast"},
    ],
)
def test_a_bad_parameter_is_named(change):
    with pytest.raises(RideMatchError, match=next(iter(change))):
        GeneratorConfig(**change)
