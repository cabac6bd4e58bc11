"""The threaded vectors give the episodes of the plain ones, and clean up after themselves."""

import contextlib
import copy
import gc
import multiprocessing
import threading
import weakref
from dataclasses import replace
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import FlattenObservation, TransformReward
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv

from ridematch_baselines.learning.training.ppo import training_env
from ridematch_baselines.learning.training.threaded_vec_env import ThreadedVecEnv
from ridematch_env import GreatCircleTravel, RideMatchError
from ridematch_env.days import generate_day
from ridematch_env.envs import GateAction, ThreadedVectorEnv
from ridematch_env.envs.episodes.presets import PRESETS
from ridematch_env.envs.vector import stepper, threads
from ridematch_env.envs.vector.threads import Threads, usable_cores

GATE = "RideMatchGate-v0"
IDS = [GATE, "RideMatchTurns-v0", "RideMatchCompact-v0", "RideMatchPrices-v0"]
SHORT = {"preset": "small", "potential_requests": 150, "periods": 5, "max_lead_periods": 3}


def played(envs, steps=14, seed=3):
    envs.action_space.seed(0)
    results = [envs.reset(seed=seed)]
    return results + [envs.step(envs.action_space.sample()) for _ in range(steps)]


def same(one, other):
    return data_equivalence(tuple(one), tuple(other), exact=True)


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("ridematch")]


class OwnTravel(GreatCircleTravel):
    pass


@pytest.fixture(autouse=True)
def threads_for_short_steps_too(monkeypatch):
    monkeypatch.setattr(stepper, "_WORTH_A_THREAD_SECONDS", 0)


@pytest.fixture
def vector():
    made = []
    yield (
        lambda name=GATE, **given: (
            made.append(gymnasium.make_vec(name, 3, **SHORT, **given)) or made[-1]
        )
    )
    for envs in made:
        envs.close()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("name", IDS)
def test_any_number_of_threads_gives_the_episodes_of_the_sync_form(vector, name, mode):
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    expected = played(vector(name, cancel_rate=0.2, **sync), 40 if "Turns" in name else 14)
    assert sum(step[2].sum() for step in expected[1:]) >= 3
    for count in (1, 2, 5):
        envs = vector(name, cancel_rate=0.2, threads=count, autoreset_mode=mode)
        assert (type(envs), envs.threads) == (ThreadedVectorEnv, min(count, 3))
        assert same(played(envs, len(expected) - 1), expected)


def last_moves(envs):
    moves = [env.unwrapped.simulator.last_move for env in envs.envs]
    return tuple((vars(m.view.pairs), *m[1:], m.dissolved, m.dissolved_cost) for m in moves)


@pytest.mark.parametrize(
    ("name", "rules"),
    [
        (GATE, {}),
        (GATE, {"unmatch": False, "cancel_rate": 0.5}),
        (GATE, {"horizon_minutes": 110, "reward": "profit"}),
        ("RideMatchCompact-v0", {"cancel_rate": 0.5}),
    ],
)
def test_a_copy_of_a_vector_goes_on_as_the_sync_form_does(name, rules):
    results = []
    for mode in ("vector_entry_point", "sync"):
        envs = gymnasium.make_vec(name, 2, mode, preset="small", **rules)
        steps = played(envs, 2)
        steps.append(envs.envs[1].step(envs.action_space.sample()[1]))  # The two may alternate.
        envs.env_fns = []  # Gymnasium 1.1 keeps a generator there, which cannot be copied.
        envs = copy.deepcopy(envs)
        steps += [(envs.step(envs.action_space.sample()), last_moves(envs)) for _ in range(2)]
        results.append(steps + [envs.step(envs.action_space.sample()) for _ in range(40)])
    assert same(*results)


def test_a_day_with_another_travel_model_can_be_given_at_a_reset(vector):
    day = generate_day(replace(PRESETS["small"][0], travel=OwnTravel(), potential_requests=60))
    results = []
    for envs in (vector(), vector(vectorization_mode="sync")):
        envs.action_space.seed(0)
        steps = [envs.reset(seed=0, options={"day": day})]
        results.append(steps + [envs.step(envs.action_space.sample()) for _ in range(20)])
    assert same(*results)


def test_a_wrapper_sees_padded_observations_and_info_may_hold_text():
    def make():
        return FlattenObservation(GateAction(gymnasium.make("RideMatch-v0", **SHORT)))

    assert same(played(ThreadedVectorEnv([make] * 2, 2)), played(SyncVectorEnv([make] * 2)))


@pytest.mark.parametrize("name", [GATE, "RideMatchPrices-v0"])
def test_some_days_can_be_reset_by_hand(vector, name):
    mode, results = {"autoreset_mode": AutoresetMode.DISABLED}, []
    for envs in (vector(name, **mode), vector(name, vectorization_mode="sync", vector_kwargs=mode)):
        played(envs, 2)
        results.append([envs.reset(options={"reset_mask": np.arange(3) == i}) for i in (1, 0)])
        results[-1] += [envs.step(envs.action_space.sample()) for _ in range(3)]
    assert same(*results)
    envs = vector(**mode)
    with pytest.raises(ResetNeeded, match="reset_mask"):
        played(envs, 6)


def test_the_days_can_be_reached_as_in_the_sync_form(vector):
    envs = vector(threads=2)
    played(envs, 2)
    assert [view.period for view in envs.get_attr("view")] == [2, 2, 2]
    assert [action.any() for action in envs.call("encode", ([], []))] == [False] * 3
    assert envs.envs[0].reset()[0] in envs.single_observation_space
    again = gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert same(played(again), played(copy.deepcopy(envs)))


@pytest.mark.parametrize("name", ["RideMatch-v0", "RideMatchSmall-v0", "RideMatchMixed-v0"])
def test_released_ids_still_take_wrappers_and_vector_kwargs(name):
    envs = gymnasium.make_vec(name, 2, None, {"copy": False}, [GateAction], **SHORT)
    assert (type(envs), type(envs.envs[0]), envs.copy) == (SyncVectorEnv, GateAction, False)


@pytest.mark.parametrize("travel", [None, OwnTravel()])
def test_an_error_names_its_day_and_leaves_no_thread(vector, travel):
    gc.collect()
    before, envs = set(our_threads()), vector(threads=3, travel=travel)
    played(envs, 1)
    assert set(our_threads()) > before
    actions = envs.action_space.sample()
    actions[1:, 0] = 7, 8
    with pytest.raises(RideMatchError, match="holds 7") as raised:
        envs.step(actions)
    assert raised.value.__notes__ == ["It came from environment 1 of the vector."]
    assert set(our_threads()) <= before
    assert [view.period for view in envs.get_attr("view")] == [2, 1, 1]
    with pytest.raises(RideMatchError, match="Give 3 actions"):
        envs.step(actions[:2])
    assert same(played(envs), played(vector(threads=1, travel=travel)))
    envs.close()
    assert set(our_threads()) <= before


@pytest.mark.parametrize("count", [1, 3])
def test_an_error_inside_a_kernel_surfaces_and_the_other_days_go_on(vector, count):
    before, envs = set(our_threads()), vector(threads=count)
    played(envs, 1)
    envs.envs[2].unwrapped.simulator.instance.pairs.value[:] = np.nan
    with pytest.raises(RideMatchError, match="NaN") as raised:
        envs.step(envs.action_space.sample())
    assert raised.value.__notes__ == ["It came from environment 2 of the vector."]
    assert set(our_threads()) <= before
    assert [env.unwrapped.view.period for env in envs.envs[:2]] == [2, 2]
    assert same(played(envs), played(vector(threads=1)))


def test_after_ctrl_c_no_thread_is_left_and_a_reset_starts_afresh(vector, monkeypatch):
    before, envs = set(our_threads()), vector(threads=2)
    expected = played(envs)

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(envs.envs[1], "step", interrupt)
        with pytest.raises(KeyboardInterrupt):
            envs.step(envs.action_space.sample())
    assert set(our_threads()) <= before
    assert same(played(envs), expected)


def test_days_are_stepped_at_the_same_time():
    together = threading.Barrier(2, timeout=30)

    def make():
        return TransformReward(gymnasium.make(GATE, **SHORT), lambda _: together.wait())

    with contextlib.closing(ThreadedVectorEnv([make] * 2, 2)) as envs:
        assert sorted(played(envs, 1)[1][1]) == [0, 1]


def test_short_steps_start_no_thread(vector, monkeypatch):
    monkeypatch.setattr(stepper, "_WORTH_A_THREAD_SECONDS", 60)
    before = set(our_threads())
    played(vector("RideMatchTurns-v0", threads=2))
    assert set(our_threads()) <= before


@pytest.mark.parametrize(
    ("quota", "cores"), [("max 100", 8), ("250 100", 2), ("50 100", 1), ("", 8)]
)
def test_a_containers_quota_limits_the_threads(quota, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "_QUOTA", tmp_path / "cpu.max")
    if quota:
        threads._QUOTA.write_text(quota)
    assert usable_cores() == cores


def test_ctrl_c_waits_for_the_job_in_hand_and_drops_the_rest():
    started, interrupted, done = threading.Event(), threading.Event(), []

    def job():
        if threading.current_thread() is threading.main_thread():
            started.wait(10)
            raise KeyboardInterrupt
        started.set()
        interrupted.wait(0.2)
        done.append(threading.current_thread())

    with pytest.raises(KeyboardInterrupt):
        Threads(2).run([job] * 6)
    assert [thread.is_alive() for thread in done] == [False]


def test_nothing_keeps_a_finished_day_or_a_dropped_vector():
    before, envs = set(our_threads()), gymnasium.make_vec(GATE, 2, threads=2, **SHORT)
    envs.action_space.seed(0)
    envs.reset(seed=0)
    day = weakref.ref(envs.envs[0].unwrapped.simulator.instance)
    for _ in range(7):
        envs.step(envs.action_space.sample())
    assert day() is None
    (thread,) = set(our_threads()) - before
    del envs
    gc.collect()
    thread.join(10)
    assert not thread.is_alive()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="It needs fork.")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own(vector):
    envs = vector(threads=2)
    expected = played(envs)

    def child():
        assert same(played(envs), expected)
        assert len(our_threads()) == 1

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0


def test_a_users_travel_model_is_not_shared_between_threads_unasked(vector):
    assert vector().threads == min(usable_cores(), 3)
    assert (vector(travel=OwnTravel()).threads, vector(travel=OwnTravel(), threads=2).threads) == (
        1,
        2,
    )
    with pytest.raises(RideMatchError, match="threads must be a whole number"):
        vector(threads=0)


@pytest.mark.parametrize("reward", ["regret", "profit"])
def test_the_sb3_form_gives_the_episodes_of_sb3s_own(reward):
    results, makers = [], [partial(training_env, reward, **SHORT)] * 3
    for envs in (DummyVecEnv(makers), ThreadedVecEnv(makers, 2)):
        envs.seed(5)
        rng, steps = np.random.default_rng(0), [dict(envs.reset())]
        for _ in range(12):
            actions = rng.integers(2, size=(3, *envs.action_space.shape)).astype(np.float32)
            observation, *rest = envs.step(actions)
            steps.append((dict(observation), *rest[:2], tuple(rest[2]), tuple(envs.reset_infos)))
        envs.close()
        results.append(tuple(steps))
    assert "terminal_observation" in results[0][5][3][0]
    assert same(*results)


def test_sb3s_usual_stack_gives_the_same_episodes_and_renders():
    results = []
    for kind in (DummyVecEnv, ThreadedVecEnv):
        envs = make_vec_env(GATE, 2, seed=1, env_kwargs=SHORT, vec_env_cls=kind)
        envs.reset()
        steps = [envs.step(np.ones((2, *envs.action_space.shape))) for _ in range(9)]
        returns = [info["episode"]["r"] for info in steps[4][3]]
        results.append((*(dict(step[0]) for step in steps), *returns, envs.get_images()[0]))
        envs.close()
    assert same(*results)
