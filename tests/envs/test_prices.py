from dataclasses import replace

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import FlattenObservation

from ridematch_env.core import Instance, RideMatchError, play
from ridematch_env.envs import GateAction, RideMatchEnv, StepRegret
from ridematch_env.envs.prices import PriceAction, PriceFeatures, PricesEnv
from ridematch_env.evaluation import make_policy


def test_the_id_plays_as_its_wrappers_with_no_forecast(small_day):
    day, rng = replace(small_day(), forecast=None), np.random.default_rng(0)
    env = PricesEnv(data=day)
    stack = StepRegret(PriceFeatures(PriceAction(RideMatchEnv(data=day))))
    assert (env.observation_space, env.action_space) == (
        stack.observation_space,
        stack.action_space,
    )
    assert data_equivalence(env.reset(seed=0)[0], stack.reset(seed=0)[0], exact=True)
    done, regret = False, 0.0
    while not done:
        action = rng.uniform(-0.5, 0.5, env.action_space.shape).astype(np.float32)
        observation, reward, done, _, info = env.step(action)
        assert data_equivalence((observation, reward, done), stack.step(action)[:3])
        assert observation in env.observation_space
        regret -= reward
    assert info["matches"] > 0
    assert regret == pytest.approx(Instance(day).oracle - info["profit"])


def test_an_encoded_policy_earns_what_it_does_alone(small_day):
    instance, env = Instance(small_day()), PricesEnv(data=small_day())
    env.reset()
    policy, done = make_policy("myo-matching", instance), False
    while not done:
        *_, done, _, info = env.step(env.encode(policy.decide(env.view)))
    assert info["profit"] == pytest.approx(play(instance, policy).profit)


def test_a_bad_action_or_stack_is_refused(small_day):
    env = PricesEnv(data=small_day())
    env.reset()
    for action in (np.zeros(env.capacity.pairs), np.full(env.action_space.shape, np.nan)):
        with pytest.raises(RideMatchError, match="action"):
            env.step(action)
    with pytest.raises(RideMatchError, match="RideMatchPrices-v0"):
        GateAction(env)
    with pytest.raises(RideMatchError, match="before any wrapper"):
        PriceFeatures(FlattenObservation(RideMatchEnv(data=small_day())))
