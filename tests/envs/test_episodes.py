"""Which days an environment plays."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ridematch_env import GreatCircleTravel, Instance, RideMatchError
from ridematch_env.days import GeneratorConfig, RealSuite, paper_suite
from ridematch_env.envs import Episodes, RideMatchEnv, TurnsEnv, parallel_env

TINY = GeneratorConfig("3g", 0.75, potential_requests=150, periods=6, max_lead_periods=4)


def names(env, count, **first):
    return [env.reset(**({} if index else first))[1]["day"] for index in range(count)]


@pytest.fixture
def suite(monkeypatch, small_day):
    days = [replace(small_day(s, potential_requests=100 + 60 * s), name=f"d{s}") for s in range(5)]
    made_up = RealSuite("town", 1, 10.0, "", days[:2], days[2:4], days[4:])
    monkeypatch.setattr(
        "ridematch_env.envs.episodes.source.load_suite", lambda name, files: made_up
    )
    return made_up


def test_resets_go_round_the_validation_days():
    env = RideMatchEnv(classes=[TINY], split="validation")
    played = names(env, 26)
    assert len(set(played)) == 24
    assert played[24:] == played[:2] == names(env, 2, seed=5)
    assert all(name.startswith("validation-") for name in played)
    tested = names(RideMatchEnv(classes=[TINY], split="test"), 3)
    assert tested == [day.name for day in paper_suite(3, classes=[TINY])]


@pytest.mark.parametrize("episodes", [1, 3])
def test_every_evaluation_by_sb3_plays_the_same_days(episodes):
    from stable_baselines3.common.evaluation import evaluate_policy

    class Myopic:
        def predict(self, observations, **_):
            return np.ones(1, int), None

    env = TurnsEnv(classes=[TINY], split="validation", reward="profit")
    first, *later = (
        evaluate_policy(Myopic(), env, episodes, return_episode_rewards=True, warn=False)[0]
        for _ in range(3)
    )
    assert len(set(first)) == episodes
    assert later == [first, first]


def test_recorded_days_split_and_cycle(suite):
    days = [*suite.training, *suite.validation, *suite.test]
    training, validation = (RideMatchEnv(data=days, split=s) for s in ("training", "validation"))
    assert set(names(training, 40, seed=0)) == {"d0", "d1", "d2", "d3"}
    assert names(validation, 2) == ["d4", "d4"]
    assert training.observation_space == validation.observation_space
    assert names(RideMatchEnv(data=days[:2], cycle=True), 3) == ["d0", "d1", "d0"]


def test_a_suite_brings_its_splits_and_its_period(suite):
    env = RideMatchEnv(suite="town")
    assert set(names(env, 20, seed=0)) == {"d0", "d1"}
    assert env.episodes.rules.period_minutes == 10
    env.reset(options={"day": suite.test[0]})  # The largest day fits too.
    assert names(RideMatchEnv(suite="town", split="validation"), 3) == ["d2", "d3", "d2"]
    assert Episodes(suite="town", period_minutes=20.0).rules.period_minutes == 20
    assert Episodes(suite="town", history=False).days[0].forecast is None


@pytest.mark.parametrize("generated", [True, False])
def test_a_given_day_is_played_with_the_environments_travel_and_horizon(generated):
    (recipe,) = paper_suite(1, classes=[TINY])
    slow = GreatCircleTravel(speed_kmh=15)
    env = TurnsEnv(travel=slow, horizon_minutes=80)
    env.reset(options={"day": recipe.generate() if generated else recipe})
    day = (recipe if generated else replace(recipe, config=replace(TINY, travel=slow))).generate()
    expected = Instance(replace(day, travel=slow, horizon_minutes=80))
    assert env.simulator.instance.periods == 4
    assert env.simulator.instance.oracle == expected.oracle != Instance(recipe.generate()).oracle


@pytest.mark.parametrize("seeded", [True, False])
def test_pickled_copies_of_a_city_play_different_days(seeded):
    env = parallel_env(2, classes=[TINY])
    if seeded:
        env.reset(seed=0)
    stored = pickle.dumps(env)
    copies = [pickle.loads(stored) for _ in range(3)]

    def oracles(**seed):
        for copy in copies:
            copy.reset(**seed)
        return {copy.simulator.instance.oracle for copy in copies}

    assert len(oracles()) == 3
    assert len(oracles(seed=1)) == len(oracles()) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"split": "dev"}, "split must be one of"),
        ({"cycle": True}, "split='validation'"),
        ({"suite": "nyc", "data": "days"}, "Leave one"),
        ({"suite": "nyc", "history": "days"}, "a suite brings its own"),
        ({"suite": "nyc", "pattern": "3g"}, "pattern describes generated days"),
        ({"suite": "paris"}, "suite must be one of"),
        ({"suite_files": "files"}, "needs suite"),
        ({"roads": "city.osm", "travel": GreatCircleTravel()}, "Leave one out"),
        ({"roads_crs": "EPSG:28355"}, "give roads too"),
        ({"classes": [{"patern": "3g"}]}, "Did you mean pattern"),
        ({"cancel_rate": 1.5}, "cancel_rate"),
    ],
)
def test_a_bad_choice_of_days_is_named(arguments, message):
    with pytest.raises(RideMatchError, match=message):
        Episodes(**arguments)
