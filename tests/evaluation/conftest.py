import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from ridematch_env.cli.main import cli
from ridematch_env.days import GeneratorConfig, generate_day, save_day
from ridematch_env.evaluation import Run

TINY = GeneratorConfig("3g", potential_requests=240, periods=12, max_lead_periods=6)


@pytest.fixture(scope="session")
def days():
    return [generate_day(TINY, seed, f"day{seed}") for seed in range(4)]


@pytest.fixture
def project(tmp_path, monkeypatch, days):
    """A user's folder, as the current directory: their policies in own.py, and days/."""
    shutil.copy(Path(__file__).with_name("own_policies.py"), tmp_path / "own.py")
    (tmp_path / "days").mkdir()
    for day in days:
        save_day(day, tmp_path / "days" / f"{day.name}.npz")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    sys.modules.pop("own", None)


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
