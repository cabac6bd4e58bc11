import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"ridematch_env": "ridematch_env", "baselines": "ridematch_baselines"}


@pytest.mark.slow
def test_a_wheel_holds_every_file_and_evaluates_and_replays_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in PACKAGES:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {
        f"{name}/{path.relative_to(source / folder).as_posix()}"
        for folder, name in PACKAGES.items()
        for path in (source / folder).rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    with zipfile.ZipFile(next((source / "dist").iterdir())) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        wheel.extractall(site)

    def python(*arguments):
        env = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=env, text=True
        )

    assert str(site) in python("-c", "import ridematch_baselines as b; print(b.__file__)")
    day = ROOT / "tests" / "cases" / "medium.csv"
    printed = python("-m", "ridematch_env", "evaluate", "--data", day, "--policy", "myo", "--json")
    assert json.loads(printed)["runs"][0]["profit"] == pytest.approx(1359.267088)
    python("-m", "ridematch_env", "replay", "--data", day, "--policy", "myo", "--out", "day.html")
    script = (ROOT / "ridematch_env/rendering/page/controls.js").read_text("utf-8")
    assert script.strip() in (tmp_path / "day.html").read_text("utf-8")
