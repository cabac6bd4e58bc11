import contextlib

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, NormalizeReward

from ridematch_env import RideMatchError, Rules
from ridematch_env.envs import Compact, GateAction, StepRegret
from ridematch_env.evaluation import evaluate, evaluate_agent
from ridematch_env.evaluation.agents import play_agent


def make_env(**rules):
    return gymnasium.make("RideMatch-v0", preset="small", max_requests=200, max_pairs=900, **rules)


def test_an_agent_that_allows_every_pair_equals_myo_whatever_its_reward(days):
    env = StepRegret(GateAction(make_env(lambda_p=2)), scale=7)
    agent = evaluate_agent(env, lambda observation: np.ones(900, np.int8), days, name="open")
    both = agent + evaluate("myo-matching", days, Rules(lambda_p=2))
    change = both.difference("open", "myo-matching", "profit")
    assert (change.mean, change.margin, change.days) == (0, 0, 4)
    assert [run.regret_curve for run in agent.runs] == [
        run.regret_curve for run in both.of("myo-matching")
    ]


def test_a_recurrent_agent_keeps_its_state_for_one_day(days):
    seen = []

    class Recurrent:
        def predict(self, observation, state=None, deterministic=False):
            seen.append((state, deterministic))
            return np.zeros(900, np.int8), (state or 0) + 1

    evaluate_agent(make_env(), Recurrent(), days[:2])
    assert seen == 2 * [(state, True) for state in (None, *range(1, 12))]


def test_a_vec_normalize_stack_is_played_with_fixed_statistics(days):
    sb3 = pytest.importorskip("stable_baselines3")
    vec_env = sb3.common.vec_env
    stack = vec_env.VecNormalize(vec_env.DummyVecEnv(2 * [lambda: Compact(make_env())]))
    model = sb3.PPO("MlpPolicy", stack, seed=0, device="cpu")
    stack.reset()
    mean = stack.obs_rms.mean.copy()
    vectorised = evaluate_agent(stack, model, days)
    assert stack.training
    assert (stack.obs_rms.mean == mean).all()

    def normalised(observation):
        return model.predict(stack.normalize_obs(observation), deterministic=True)[0]

    plain = evaluate_agent(Compact(make_env()), normalised, days)
    assert [run.profit for run in vectorised.runs] == [run.profit for run in plain.runs]
    assert min(run.profit for run in plain.runs) > 0


def normalised_env():
    """As in CleanRL, where the reward's normaliser is outside the observation's."""
    return NormalizeReward(NormalizeObservation(Compact(make_env())))


def sb3_vector(kind, **arguments):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec_env.VecMonitor(getattr(vec_env, kind)(2 * [normalised_env], **arguments))


def gymnasium_vector(kind, **arguments):
    return getattr(gymnasium.vector, kind)(2 * [normalised_env], **arguments)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "make",
    [
        lambda: sb3_vector("DummyVecEnv"),
        lambda: sb3_vector("SubprocVecEnv", start_method="fork"),
        lambda: gymnasium_vector("SyncVectorEnv"),
        lambda: gymnasium_vector("AsyncVectorEnv", context="fork", autoreset_mode="SameStep"),
    ],
)
def test_normalisers_inside_a_vector_are_fixed_and_then_released(days, outcomes, make):
    def agent(observation):
        return np.tanh(observation[..., :5] - 0.2)

    alone = evaluate_agent(normalised_env(), agent, days, regret_curve=False)
    with contextlib.closing(make()) as vector:
        assert outcomes(evaluate_agent(vector, agent, days, regret_curve=False)) == outcomes(alone)
        before = [statistics.count for statistics in vector.get_attr("obs_rms")]
        assert max(before) < 1
        vector.reset()
        assert all(statistics.count > 1 for statistics in vector.get_attr("obs_rms"))


def test_one_day_can_be_followed_move_by_move(days):
    seen = []
    env, agent = GateAction(make_env()), lambda observation: env.action_space.sample()
    run = play_agent(env, agent, days[1], on_reset=lambda s: seen.extend([s, s.period]))
    assert seen[1] == 0
    assert seen[0].profit == run.profit == evaluate_agent(env, agent, days).runs[1].profit > 0


class Deaf(gymnasium.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: gymnasium.wrappers.TimeLimit(env, 3), "before its last period"),
        (Deaf, "pass `options` on"),
        (lambda env: gymnasium.make("CartPole-v1"), "one RideMatch environment"),
    ],
)
def test_a_stack_that_cannot_play_the_day_is_refused(days, wrap, message):
    with pytest.raises(RideMatchError, match=message):
        evaluate_agent(wrap(make_env()), lambda observation: np.zeros(900, np.int8), days)
