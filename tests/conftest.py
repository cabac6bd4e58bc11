import os

# Two test workers share two cores, and the networks are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import shutil
import signal
import socket
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from ridematch_env.cli.main import cli
from ridematch_env.core import Day, Requests, gated_decision
from ridematch_env.days import GeneratorConfig, generate_day, save_day
from ridematch_env.evaluation import Run

SMALL = GeneratorConfig("3g", 0.75, potential_requests=300, periods=12, max_lead_periods=6)
TINY = GeneratorConfig("3g", potential_requests=240, periods=12, max_lead_periods=6)


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and some tests send it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time, and both test workers must collect the same ids."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def private_cache_and_no_downloads(tmp_path_factory):
    """A download that no test has planned for meets a port of our own, where nothing listens."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("RIDEMATCH_SUITE_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        patch.setenv("RIDEMATCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def small_day():
    """A generated day of 12 periods and about 110 requests, by seed."""
    return lambda seed=0, **changes: generate_day(replace(SMALL, **changes), seed)


@pytest.fixture
def corridor():
    """A day of trips along one meridian. Each is (role, from, to, release, departure).

    Places are tenths of a degree north of 45°, and everyone has three hours to arrive.
    """

    def build(*trips, **day):
        table = np.array([trip[1:] for trip in trips], dtype=float).reshape(-1, 4)
        start, end = (np.stack([45 + table[:, k] / 10, np.zeros(len(table))], 1) for k in (0, 1))
        ids = [f"{trip[0][0]}{index}" for index, trip in enumerate(trips)]
        is_driver = [trip[0] == "driver" for trip in trips]
        release, departure = table[:, 2], table[:, 3]
        return Day(Requests(ids, is_driver, start, end, release, departure, departure + 180), **day)

    return build


@pytest.fixture
def random_gates():
    """A policy that allows each pair with probability one half, by seed."""

    class RandomGates:
        def __init__(self, seed):
            self.rng = np.random.default_rng(seed)

        def decide(self, view):
            return gated_decision(view, self.rng.random(len(view.pairs)) < 0.5)

    return RandomGates


@pytest.fixture
def make_day():
    """A day of trips that all head far north, from (id, longitude offset, release, departure).

    An id that starts with "d" is a driver's. The closer two offsets are, the more a pair saves.
    """

    def build(*trips):
        ids, offset, release, departure = (np.array(column) for column in zip(*trips, strict=True))
        longitude = offset / 100
        return Day(
            Requests(
                ids,
                np.char.startswith(ids, "d"),
                np.column_stack([np.full(len(ids), 45.0), longitude]),
                np.column_stack([np.full(len(ids), 45.3), longitude]),
                release,
                departure,
                departure + 500,
            )
        )

    return build


@pytest.fixture(scope="session")
def days():
    return [generate_day(TINY, seed, f"day{seed}") for seed in range(4)]


@pytest.fixture
def project(tmp_path, monkeypatch, days):
    """A user's folder, as the current directory: their policies in own.py, and days/."""
    shutil.copy(Path(__file__).parent / "evaluation/own_policies.py", tmp_path / "own.py")
    (tmp_path / "days").mkdir()
    for day in days:
        save_day(day, tmp_path / "days" / f"{day.name}.npz")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    sys.modules.pop("own", None)


@pytest.fixture
def wheel(tmp_path):
    """The folder of a wheel that is built from a copy of the source, and unpacked."""
    root, source, site = Path(__file__).parents[1], tmp_path / "source", tmp_path / "site"
    for folder in ("ridematch_env", "baselines"):
        shutil.copytree(root / folder, source / folder, ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    with zipfile.ZipFile(next((source / "dist").iterdir())) as built:
        built.extractall(site)
    return site


@pytest.fixture
def ridematch(project):
    """Call the command in this process."""
    return lambda line: CliRunner().invoke(cli, line.split(), catch_exceptions=False)


@pytest.fixture
def spawn(project):
    """Start a Python module as a process of its own, which the test's end stops."""
    started = []

    def start(line, **streams):
        streams = streams or {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        # -P keeps the current directory off the path, as a console script does.
        command = [sys.executable, "-P", "-m", *line.split()]
        started.append(subprocess.Popen(command, text=True, **streams))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def outcomes():
    """Runs without their times, which are all that may differ between two evaluations."""
    no_time = {"seconds": 0, "cpu_seconds": 0, "slowest_period_seconds": 0}
    return lambda results: [replace(run, **no_time) for run in results.runs]


@pytest.fixture(scope="session")
def made_up_run():
    def make(instance, policy, gap, **fields):
        values = {
            **{"profit": 100 - gap, "oracle": 100.0, "regret": gap, "gap": gap},
            **{"matches": 10, "unmatches": 2, "match_delay": 1.0},
            **{"seconds": 1.0, "cpu_seconds": 1.0, "slowest_period_seconds": 0.1},
        }
        return Run(instance=instance, policy=policy, **{**values, **fields})

    return make
