import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"ridematch_env": "ridematch_env", "baselines": "ridematch_baselines"}


@pytest.mark.slow
def test_a_wheel_holds_every_file_and_evaluates_and_replays_outside_the_checkout(wheel, tmp_path):
    expected = {
        f"{name}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, name in PACKAGES.items()
        for path in (ROOT / folder).rglob("*.*")
        if "__pycache__" not in path.parts
    }
    installed = {path.relative_to(wheel).as_posix() for path in wheel.rglob("*.*")}
    assert {name for name in installed if ".dist-info" not in name} == expected

    def python(*arguments):
        env = {**os.environ, "PYTHONPATH": str(wheel)}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=env, text=True
        )

    assert str(wheel) in python("-c", "import ridematch_baselines as b; print(b.__file__)")
    day = ROOT / "tests" / "cases" / "medium.csv"
    printed = python("-m", "ridematch_env", "evaluate", "--data", day, "--policy", "myo", "--json")
    assert json.loads(printed)["runs"][0]["profit"] == pytest.approx(1359.267088)
    python("-m", "ridematch_env", "replay", "--data", day, "--policy", "myo", "--out", "day.html")
    script = (ROOT / "ridematch_env/rendering/page/controls.js").read_text("utf-8")
    assert script.strip() in (tmp_path / "day.html").read_text("utf-8")
