"""How long a new process takes, with the kernels compiled and straight after an install."""

import operator
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial

from ..core import RideMatchError
from .ratios import Timing, in_turns

_FIRST_STEP = """
import gymnasium, ridematch_env
env = gymnasium.make("RideMatch-v0")
env.reset()
env.step(env.action_space.sample())
"""
_WRAPPED_EPISODE = """
import gymnasium
from ridematch_env.envs import GateAction, LookAheadFeatures, StepRegret
env = StepRegret(LookAheadFeatures(GateAction(gymnasium.make("RideMatch-v0"))))
env.reset(seed=0)
while not env.step(env.action_space.sample())[2]:
    pass
"""
DEMO = (
    "evaluate --class 5g-c25-r5-uniform --per-class 1 --jobs 2 --policy stat --policy myo "
    "--policy evp:5 --policy saa:5 --policy cavity --policy learned"
)
_OTHER = "the other install"


def time_start(rounds: int, other: str | None = None) -> Timing:
    """`other` is the interpreter of another install, which takes turns with this one."""
    pythons = [sys.executable, *filter(None, [other])]
    works = [partial(_seconds, python, ["-c", _FIRST_STEP]) for python in pythons]
    return _timing("Import, make, first step", *in_turns(works, rounds, operator.call))


def time_first_runs(other: str | None = None) -> Iterator[Timing]:
    """Each run has an empty cache of its own. The `other` demo has one worker, as 0.1.0's had."""

    def both(arguments: Sequence[str]) -> list[float]:
        return [
            _seconds(python, arguments, cold=True) for python in (sys.executable, other) if python
        ]

    demo = ["-m", "ridematch_env", *DEMO.split()]
    yield _timing("First wrapped episode", *both(["-c", _WRAPPED_EPISODE]))
    alone = both([*demo, "--jobs", "1"])
    yield _timing("First make demo", _seconds(sys.executable, demo, cold=True), *alone[1:])
    yield _timing("  with one worker", *alone)


def _timing(what: str, own: float, other: float | None = None) -> Timing:
    return Timing(what, own, "s", _OTHER if other else "", other, "wall clock")


def _seconds(python: str, arguments: Sequence[str], cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as empty:  # also so that no checkout shadows the install
        variables = {**os.environ, "NUMBA_CACHE_DIR": empty} if cold else None
        command, start = [os.path.abspath(python), *arguments], time.perf_counter()
        done = subprocess.run(command, cwd=empty, env=variables, capture_output=True, text=True)
        if done.returncode:
            cause = (done.stderr.splitlines() or [f"exit code {done.returncode}"])[-1]
            raise RideMatchError(f"{python} cannot run RideMatch ({cause}). Install it there.")
        return time.perf_counter() - start
