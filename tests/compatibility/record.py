"""Record the installed release's promises: `python -m tests.compatibility.record`.

Run it once for each release, in a checkout of that release. It never overwrites a record.
"""

import contextlib
import importlib
import json
import pkgutil
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from stable_baselines3 import PPO

import ridematch_baselines
import ridematch_env
from ridematch_baselines.learning import Weights
from ridematch_baselines.learning.training import Settings, train
from ridematch_baselines.learning.training.sb3_policy import PairPolicy
from ridematch_env.core import HistoryForecast
from ridematch_env.days import ImportOptions, generate_day, import_trips, load_days, save_day
from ridematch_env.evaluation import evaluate

from . import promises

ROOT = Path(__file__).parents[2]
POLICIES = ["stat", "myo", "myo-matching", "saa:3", "evp:3", "saa:2,resample", "cavity", "learned"]
TRAINING = {"steps": 256, "envs": 2, "hidden": 4, "validate_every": 128, "validation_days": 2}
NAMED_IN_PROSE = [
    "ridematch_baselines.learning.training:train",
    "ridematch_baselines.learning.training:Settings",
    "ridematch_baselines.optimization.myopic:Myopic",
    "ridematch_baselines.optimization.static:Static",
    "ridematch_baselines.optimization.stochastic:Stochastic",
]


def modules():
    for package in (ridematch_env, ridematch_baselines):
        yield package.__name__
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        yield from (module.name for module in found if not module.name.endswith("__main__"))


def names():
    """Those in an `__all__`, the docs or the examples. Pickles name their defining modules too."""
    paths = set(NAMED_IN_PROSE)
    for module in modules():
        paths |= {f"{module}:{n}" for n in vars(importlib.import_module(module)).get("__all__", ())}
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.py")]:
        for module, listed in re.findall(r"from (ridematch\S*) import ([\w, ]+)", page.read_text()):
            paths |= {f"{module}:{name.strip()}" for name in listed.split(",")}
    found = {}
    for path in sorted(paths):
        thing = promises.find(path)
        found[path] = promises.members(thing)
        if found[path]:
            found.setdefault(f"{thing.__module__}:{thing.__name__}", {})
    return found


def write_days():
    day = generate_day(promises.TINY, 1)
    save_day(day, "day.npz")
    past = HistoryForecast([generate_day(promises.TINY, seed).requests for seed in (2, 3)])
    save_day(replace(day, forecast=past, name="with history"), "day-with-history.npz")
    rng = np.random.default_rng(0)
    trips = {"pickup_datetime": [f"2024-03-0{1 + n // 15} 08:{n + 10}:00" for n in range(30)]}
    for end, north in (("pickup", 45.5), ("dropoff", 45.6)):
        trips[f"{end}_latitude"] = (north + rng.random(30) / 50).round(4)
        trips[f"{end}_longitude"] = (-73.6 + rng.random(30) / 50).round(4)
    import_trips(
        trips, "imported", ImportOptions(travel=ridematch_env.GreatCircleTravel(speed_kmh=30))
    )
    sources = ("day.npz", "day-with-history.npz", "imported")
    return {name: [promises.day_totals(day) for day in load_days(name)] for name in sources}


def write_training():
    """A run of each algorithm that was interrupted after its second checkpoint."""

    def interrupt(steps, curve):
        if len(curve) == 2:
            raise KeyboardInterrupt

    curves = {}
    for algorithm in ("ppo", "per-rider"):
        settings = {"algorithm": algorithm, **TRAINING}
        with contextlib.suppress(KeyboardInterrupt):
            train(algorithm, Settings(**settings), preset="small", report=interrupt)
        Path(algorithm, "curve.png").unlink()
        rows = np.genfromtxt(f"{algorithm}/curve.csv", delimiter=",", skip_header=1)
        curves[algorithm] = {"settings": settings, "steps": rows[:, 0].tolist()}
    return {"runs": curves, "digest": Weights.load("ppo/weights.npz").digest}


def write_agent():
    env = promises.make("RideMatchSmall-v0", "training", {"lambda_p": 4})
    Path("spec.json").write_text(env.spec.to_json())
    model = PPO(PairPolicy, env, n_steps=64, batch_size=32, seed=0, policy_kwargs={"hidden": [4]})
    model.learn(64).save("model.zip")
    return model.predict(env.reset(seed=3)[0], deterministic=True)[0].astype(int).tolist()


def main():
    folder = Path(__file__).with_name(f"release-{ridematch_env.__version__}")
    folder.mkdir()
    with contextlib.chdir(folder):
        parts = {
            "modules": sorted(modules()),
            "names": names(),
            "commands": {name: promises.options(c) for name, c in promises.commands().items()},
            "episodes": {name: promises.episodes(*c) for name, c in promises.EPISODES.items()},
            "policies": {name: promises.profits(name) for name in POLICIES},
            "days": write_days(),
            "training": write_training(),
            "weights": promises.profits("ppo/weights.npz"),
            "agent": write_agent(),
            "store": evaluate(["myo", "saa:2"], "day.npz", store="store").to_json()["runs"],
        }
        for name, part in parts.items():
            if isinstance(part, dict):  # An entry a line keeps the record short and searchable.
                lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
                Path(f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
            else:
                Path(f"{name}.json").write_text(json.dumps(part) + "\n")


if __name__ == "__main__":
    main()
