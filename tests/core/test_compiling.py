"""Processes share the work of compiling, say so once, and leave nothing for later."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from numba import typeof, types

from ridematch_env.cli import compile_kernels
from ridematch_env.core import (
    GreatCircleTravel,
    IndependentForecast,
    Instance,
    LookAhead,
    RideMatchError,
    Simulator,
    best_decision,
    gated_decision,
    repair_toggles,
)
from ridematch_env.core.compiling import lean_kernel

INNER = """
from ridematch_env.core.compiling import subroutine

@subroutine
def double(x):
    return 2 * x
"""
KERNELS = """
from ridematch_env.core.compiling import lean_kernel
from inner import double

@lean_kernel
def first(x):
    return double(1) + double(x)

@lean_kernel
def second(x):
    return x + 1

@lean_kernel
def size(x):
    return len(x)
"""
# It prints how many kernels it compiled, and lives until its standard input ends.
USE = """
import sys, own
assert (own.first(3), own.second(3), own.double(4)) == (8, 4, 8)
own.size((0,) * int(sys.argv[1]))  # a form for each worker, so that all of them compile
assert len(own.double.signatures) <= 1
print(sum(len(kernel.stats.cache_misses) for kernel in (own.first, own.second)), flush=True)
sys.stdin.read()
"""
NOTHING_WRITABLE = """
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse  # how Numba tests a folder, which root could otherwise always write
"""


@pytest.fixture
def run(tmp_path):
    """Start processes at once, and return the kernels that each compiled and all they said."""
    (tmp_path / "own.py").write_text(KERNELS)
    (tmp_path / "inner.py").write_text(INNER)

    def start(count=1, before=""):
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", before + USE]
        processes = [
            subprocess.Popen(
                [*command, str(size)], cwd=tmp_path, env=variables, text=True, **streams
            )
            for size in range(1, count + 1)
        ]
        counts = [process.stdout.readline() for process in processes]
        said = "".join(process.communicate()[1] for process in processes)
        assert all(counts), said
        return sum(map(int, counts)), said.splitlines()

    return start


@pytest.mark.slow
def test_workers_compile_each_kernel_once_and_one_of_them_says_so(run, tmp_path):
    compiled, (line,) = run(3)
    assert (compiled, "compiling" in line) == (2, True)
    assert run(before=NOTHING_WRITABLE) == (0, [])  # as in a read-only image
    for index in tmp_path.glob("cache/*/own.second*.nbi"):
        index.write_bytes(index.read_bytes()[:-20])
    assert run() == (1, [line])
    (tmp_path / "inner.py").write_text(INNER.replace("2 * x", "x + x + 0"))
    assert run() == (1, [line])  # the kernel that holds the changed one


def test_without_a_writable_cache_one_warning_names_the_variable(run):
    compiled, (warning,) = run(before=NOTHING_WRITABLE)
    assert (compiled, "NUMBA_CACHE_DIR" in warning) == (2, True)


def test_the_command_refuses_to_compile_for_nothing(ridematch, monkeypatch):
    monkeypatch.setattr(compile_kernels, "cache_folder", lambda: None)
    with pytest.raises(ValueError, match="NUMBA_CACHE_DIR"):
        ridematch("compile")


UNREACHED = """
import importlib, pkgutil, sys, numba, ridematch_env, ridematch_baselines
from ridematch_env.cli.compile_kernels import command
command([], standalone_mode=False)
found = set()
for package in (ridematch_env, ridematch_baselines):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if "kernel\\n" in open(importlib.util.find_spec(module.name).origin).read():
            things = vars(importlib.import_module(module.name)).values()
            found |= {k for t in things if numba.extending.is_jitted(k := getattr(t, "checked", t))}
reached = [kernel for kernel in found if kernel.signatures]
for kernel in reached:  # One that comes from the cache holds those that it calls.
    called = [kernel.py_func.__globals__.get(name) for name in kernel.py_func.__code__.co_names]
    reached += [k for k in called if numba.extending.is_jitted(k) and k not in reached]
print(len(found) > 40, sorted(kernel.__name__ for kernel in found - set(reached)))
"""


@pytest.mark.slow
def test_the_command_reaches_every_kernel():
    done = subprocess.run([sys.executable, "-c", UNREACHED], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == ["True []"], done.stderr


def move_entry(source, target, row, column):
    target[row, column] = source[row, column]
    return source[row][column], source[np.uint64(1), np.uint8(0)]


@pytest.mark.parametrize(
    ("source", "kind"),
    [
        (np.arange(12.0).reshape(3, 4), np.int32),
        (np.arange(12).reshape(3, 4).T, np.bool_),
        ((np.arange(48).reshape(6, 8) % 3 > 0)[::2, 1::3], np.float32),
    ],
)
def test_a_lean_kernel_reaches_the_entries_that_numpy_does(source, kind):
    compiled = lean_kernel(move_entry)
    for place in ((2, 1), (-1, 1), (1, -2)):
        ours, theirs = np.zeros((2, *source.shape), kind)
        assert compiled(source, ours, *place) == move_entry(source, theirs, *place)
        np.testing.assert_array_equal(ours, theirs)


def loosely(kind):
    """A type, apart from whether its arrays can be written."""
    if isinstance(kind, types.BaseTuple):
        return tuple(map(loosely, kind))
    return kind.copy(readonly=False) if isinstance(kind, types.Array) else kind


@pytest.fixture
def seen(monkeypatch):
    """The types that each `step_kernel` was given. A second set of them fails the test."""
    seen = {}

    def spy(kernel):
        def call(*args):
            seen.setdefault(kernel.checked, set()).add(tuple(loosely(typeof(a)) for a in args))
            assert len(seen[kernel.checked]) == 1, kernel.__name__
            return kernel(*args)

        return call

    for module in [m for name, m in sys.modules.items() if name.startswith("ridematch_")]:
        for name, thing in list(vars(module).items()):
            if type(thing) is type(spy) and hasattr(thing, "checked"):
                monkeypatch.setattr(module, name, spy(thing))
    return seen


def test_odd_arrays_from_a_user_never_reach_an_unchecked_kernel(seen, small_day):
    compile_kernels.play_environments()
    assert len(seen) > 12
    day = small_day(cancel_rate=0.2)
    trips, (pool, chance) = day.requests, day.forecast.possible()
    day = replace(
        day,
        requests=replace(
            trips,
            origin=np.asfortranarray(trips.origin),
            release=trips.release.astype(np.float32),
            is_driver=trips.is_driver.astype(np.int32),
        ),
        forecast=IndependentForecast(pool, chance.astype(np.float32).repeat(2)[::2]),
        travel=GreatCircleTravel(1, np.float32(1.25), 40),
    )
    for name in ("RideMatch-v0", "RideMatchGate-v0", "RideMatchPrices-v0"):
        env = gymnasium.make(name, data=day, lambda_p=np.int32(5), unmatch=np.False_).unwrapped
        env.reset(seed=0)
        for dtype in (np.int8, np.float32, ">i4", bool):
            twin = pickle.loads(pickle.dumps(env))
            action = np.arange(2 * env.action_space.shape[0]) % 3 > 0
            usual = np.array(action[::2], env.action_space.dtype)
            assert data_equivalence(twin.step(action.astype(dtype)[::2]), env.step(usual), True)


def test_a_view_made_by_hand_gives_the_same_results(seen, small_day):
    simulator = Simulator(Instance(small_day(cancel_rate=0.2)))
    while len(simulator.view.pairs) < 3:
        simulator.step(([], []))
    view, pairs = simulator.view, simulator.view.pairs
    odd = {"driver": pairs.driver.astype(np.int32), "profit": pairs.profit.repeat(2)[::2]}
    by_hand = replace(view, period=np.int32(view.period), pairs=replace(pairs, **odd))
    for use in (
        lambda v: gated_decision(v, True).match,
        lambda v: best_decision(v, np.arange(2 * len(pairs), dtype=np.float32)[::2]).match,
        lambda v: repair_toggles(v, [0, 1, 2]).decision.match,
        lambda v: LookAhead(v).features(v),
    ):
        np.testing.assert_array_equal(use(by_hand), use(view))
    with pytest.raises(RideMatchError, match="distinct positions"):
        gated_decision(replace(view, pairs=replace(pairs, rider=pairs.driver)), True)
