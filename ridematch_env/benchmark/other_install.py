"""The same work in this install and in another, such as an earlier release, taking turns."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence

from ..core import RideMatchError
from .ratios import Timing

# Each line of input is a call, and the answer is its CPU time. It uses only what 0.2.0 offers.
_WORKER = """
import functools, sys, time
import gymnasium
from ridematch_env import Instance, play
from ridematch_env.days import paper_suite
from ridematch_env.evaluation import make_policy

@functools.cache
def make(name):
    env = gymnasium.make(name)
    env.action_space.seed(0)
    return env, [env.action_space.sample() for _ in range(64)]

def steps(name, count, seed):
    env, actions = make(name)
    env.reset(seed=seed)
    for step in range(1, count + 1):
        if env.step(actions[step % 64])[2] and step < count:
            env.reset()

days = [day.generate() for day in paper_suite(1)]

def day(name, seed):
    instance = Instance(days[7 * seed % 24])
    play(instance, make_policy(name, instance))

@functools.cache
def learner():
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    return PPO("MlpPolicy", gymnasium.make("RideMatchTurns-v0"), seed=0)

def ppo(count, seed):
    learner().learn(count, reset_num_timesteps=False)

for line in sys.stdin:
    start = time.process_time()
    eval(line)
    print("seconds", time.process_time() - start, flush=True)
"""
_STEPS = {
    "": 288,
    "Small": 288,
    "Mixed": 288,
    "Turns": 400,
    "Compact": 72,
    "Gate": 72,
    "Prices": 72,
}
_ROLLOUT = 2048  # PPO's default


def time_beside(other: str, turns: int, ppo: bool = False) -> Iterator[Timing]:
    """Steps of each id and days of the baselines, or else stock PPO, for so many `turns` each."""
    with _worker(sys.executable) as ours, _worker(other) as theirs:

        def timing(what: str, call: str, unit: str, scale: float) -> Timing:
            """Totals over the turns after the first, which loads what the call needs."""
            calls = [call.format(seed=seed) for seed in range(1 + turns)]
            times = [(_ask(ours, call), _ask(theirs, call)) for call in calls][1:]
            own, yardstick = (scale * statistics.mean(side) for side in zip(*times, strict=True))
            median = statistics.median(one / another for one, another in times)
            note = f"median of {turns} turns {median:.2f}×"
            return Timing(what, own, unit, "the other install", yardstick, note)

        if ppo:
            what = f"Stock PPO on Turns, {turns * _ROLLOUT:,} steps"
            yield timing(what, f"ppo({_ROLLOUT}, {{seed}})", "s", turns)
            return
        for form, count in _STEPS.items():
            name = f"RideMatch{form}-v0"
            yield timing(f"{name} step", f"steps({name!r}, {count}, {{seed}})", "µs", 1e6 / count)
        for policy in ("stat", "myo", "saa:5"):
            yield timing(f"{policy}, a day", f"day({policy!r}, {{seed}})", "ms", 1e3)


@contextlib.contextmanager
def _worker(python: str) -> Iterator[subprocess.Popen[str]]:
    command, pipe = [os.path.abspath(python), "-c", _WORKER], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as empty,  # so that no checkout shadows the install
        subprocess.Popen(command, cwd=empty, stdin=pipe, stdout=pipe, text=True) as process,
    ):
        yield process


def _ask(worker: subprocess.Popen[str], call: str) -> float:
    assert worker.stdin
    assert worker.stdout
    with contextlib.suppress(BrokenPipeError):
        print(call, file=worker.stdin, flush=True)
    for line in worker.stdout:
        if line.startswith("seconds "):
            return float(line.split()[1])
    assert isinstance(worker.args, Sequence)
    raise RideMatchError(
        f"{worker.args[0]!s} cannot run {call}. Install RideMatch there, with the train extra."
    )
