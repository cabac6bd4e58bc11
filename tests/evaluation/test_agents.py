import gymnasium
import numpy as np
import pytest

from ridematch_env import RideMatchError, Rules
from ridematch_env.envs import Compact, GateAction, StepRegret
from ridematch_env.evaluation import evaluate, evaluate_agent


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
