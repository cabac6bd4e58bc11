import datetime
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from click.testing import CliRunner
from stable_baselines3 import PPO

from ridematch_baselines.learning import Learned, Weights
from ridematch_baselines.learning.training.command import command
from ridematch_baselines.learning.training.rider_rollouts import driver_charges, roll_out
from ridematch_baselines.learning.training.run import train
from ridematch_baselines.learning.training.settings import Settings
from ridematch_baselines.learning.training.validation import Validation
from ridematch_env.core import Instance, RideMatchError, max_weight_matching
from ridematch_env.days import Stream, paper_suite, save_day
from ridematch_env.envs import Compact, Episodes, StepRegret
from ridematch_env.evaluation import evaluate_agent

SHORT = Settings(steps=256, envs=2, hidden=8, validate_every=128, validation_days=2)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "per-rider"])
def test_a_short_run_beats_myo_when_a_match_is_final(algorithm, tmp_path):
    settings = Settings(algorithm, steps=3072, envs=4, validate_every=3072)
    trained = train(tmp_path, settings, preset="small", unmatch=False)
    first, last = trained.curve
    assert last.gap < 0.7 * min(first.gap, trained.myopic_gap)


@pytest.mark.slow
def test_stock_ppo_learns_on_the_compact_form():
    env = StepRegret(Compact(gymnasium.make("RideMatchSmall-v0")))
    days = paper_suite(30, classes=env.unwrapped.episodes.classes, stream=Stream.VALIDATION)
    model = PPO("MlpPolicy", env, seed=0)
    gaps = []
    for steps in (0, 6144):
        runs = evaluate_agent(env, model.learn(steps), days, deterministic=False).runs
        gaps.append(np.mean([run.gap for run in runs]))
    assert gaps[1] < 0.9 * gaps[0]


@pytest.mark.parametrize("algorithm", ["ppo", "per-rider"])
def test_a_resumed_run_in_subprocesses_equals_an_unbroken_one(algorithm, tmp_path):
    settings = replace(SHORT, algorithm=algorithm, varied=algorithm != "ppo")

    def interrupt(steps, curve):
        if len(curve) == 2 and steps > curve[-1].steps:
            raise KeyboardInterrupt

    whole = train(tmp_path / "whole", settings, preset="small")
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", settings, preset="small", report=interrupt)
    resumed = train(tmp_path / "broken", settings, preset="small", resume=True, jobs=2)
    assert len(whole.curve) == 3
    assert [(p.steps, p.gap) for p in resumed.curve] == [(p.steps, p.gap) for p in whole.curve]
    assert Weights.load(resumed.weights_path).digest == Weights.load(whole.weights_path).digest


def test_a_run_is_neither_overwritten_nor_mixed_with_another(tmp_path):
    train(tmp_path, SHORT, preset="small")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(RideMatchError, match="--resume"):
        train(tmp_path, SHORT, preset="small")
    with pytest.raises(RideMatchError, match=r"lambda_p was 5\.0, not 1\.0"):
        train(tmp_path, SHORT, preset="small", lambda_p=1, resume=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    (tmp_path / "checkpoint.pt").write_bytes(before[tmp_path / "checkpoint.pt"][:999])
    with pytest.raises(RideMatchError, match="damaged"):
        train(tmp_path, SHORT, preset="small", resume=True)


def test_the_command_improves_given_weights_on_a_folder_of_days(tmp_path, small_day):
    for index in range(5):
        save_day(small_day(index), tmp_path / "days" / f"2024-03-0{index + 1}.csv")
    days, out = str(tmp_path / "days"), tmp_path / "run"
    arguments = f"--algorithm per-rider --steps 64 --tensorboard --start-from learned --out {out}"
    result = CliRunner().invoke(command, [*arguments.split(), "--data", days, "--history", days])
    assert result.exit_code == 0, result.exception
    assert f"ridematch evaluate --policy {out / 'weights.npz'}" in result.stdout
    assert (out / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert list((out / "tensorboard").iterdir())

    validation = Validation({"data": days, "history": days}, 1, None)
    held_out = [instance.day.tags["date"] for instance in validation.instances]
    trained_on = [day.tags["date"] for day in Episodes(**validation.training_kwargs).days]
    assert held_out == [str(datetime.date(2024, 3, 5))]
    assert max(trained_on) < held_out[0]
    first_gap = float((out / "curve.csv").read_text().splitlines()[1].split(",")[2])
    assert first_gap == pytest.approx(validation.score(Learned().weights)[0], abs=1e-4)


@pytest.mark.parametrize(
    "fields",
    [{"steps": 0}, {"algorithm": "dqn"}, {"varied": True}, {"learning_rate": float("nan")}],
)
def test_a_bad_setting_is_named(fields):
    with pytest.raises(RideMatchError, match=next(iter(fields))):
        Settings(**fields)


def test_a_riders_charge_is_what_its_driver_is_worth_to_the_others(small_day):
    instance = Instance(small_day(1, driver_share=0.5))
    pairs, charge = instance.pairs, driver_charges(instance)

    def oracle(allowed):
        weight = instance.first_profit * allowed
        return weight[max_weight_matching(pairs.driver, pairs.rider, weight)].sum()

    for pair in instance.oracle_pairs:
        others = pairs.rider != pairs.rider[pair]
        loss = oracle(others) - oracle(others & (pairs.driver != pairs.driver[pair]))
        assert charge[pair] == pytest.approx(loss, abs=1e-9)
    assert charge[instance.oracle_pairs].max() > 1


def test_a_riders_rewards_are_regrets(small_day):
    rollout = roll_out(Instance(small_day(2)), Learned().weights, np.random.default_rng(0))
    assert rollout.turn_reward.max() < 1e-5
    assert rollout.turn_reward.sum() < 0
