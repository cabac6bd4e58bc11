"""Record the installed release's promises: `python -m tests.compatibility.record`.

Run it once for each release, in a checkout of that release. It never overwrites a record.
"""

import contextlib
import importlib
import json
import pkgutil
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from stable_baselines3 import PPO

import ridematch_baselines
import ridematch_env
from ridematch_baselines.learning import Weights
from ridematch_baselines.learning.training import Settings, train
from ridematch_baselines.learning.training.price_policy import PricePolicy
from ridematch_baselines.learning.training.sb3_policy import PairPolicy
from ridematch_env.core import HistoryForecast
from ridematch_env.days import (
    ImportOptions,
    generate_day,
    import_trips,
    load_days,
    save_day,
    with_travel,
)
from ridematch_env.evaluation import evaluate
from ridematch_env.roads import load_roads

from . import promises

ROOT = Path(__file__).parents[2]
USUAL = ["stat", "myo", "myo-matching", "saa:3", "evp:3", "cavity", "learned", "learned:1"]
POLICIES = [*USUAL, "saa:2,resample", "saa:2,plain", "learned:no-prices", "learned:no-gates"]
POLICIES_WITH = {
    "cancellations": [*USUAL, "saa:3,ignore-cancellations", "saa:3,draw-cancellations"],
    "roads": USUAL,
}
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


def write_town():
    """A grid of 8 by 8 nodes with uneven speeds. Its path is relative, so the record can move."""
    rng, cells = np.random.default_rng(0), list(np.ndindex(8, 8))
    nodes = [f"{x}_{y},{4 + x / 40:.4f},{52 + y / 60:.4f}" for x, y in cells]
    links = [
        f"{x}_{y},{x + east}_{y + north},{rng.uniform(20, 70):.2f}"
        for x, y in cells
        for east, north in ((0, 1), (1, 0), (0, -1), (-1, 0))
        if (x + east, y + north) in cells
    ]
    Path("town").mkdir()
    Path("town/nodes.csv").write_text("\n".join(["id,x,y", *nodes, ""]))
    Path("town/links.csv").write_text("\n".join(["u,v,speed", *links, ""]))
    return replace(load_roads("town"), path="town")


def made_up_trips(latitude, longitude):
    rng = np.random.default_rng(0)
    trips = {"pickup_datetime": [f"2024-03-0{1 + n // 15} 08:{n + 10}:00" for n in range(30)]}
    for end, north in (("pickup", latitude), ("dropoff", latitude + 0.1)):
        trips[f"{end}_latitude"] = (north + rng.random(30) / 50).round(4)
        trips[f"{end}_longitude"] = (longitude + rng.random(30) / 50).round(4)
    return trips


def write_days(town):
    day = generate_day(promises.TINY, 1)
    save_day(day, "day.npz")
    past = HistoryForecast([generate_day(promises.TINY, seed).requests for seed in (2, 3)])
    save_day(replace(day, forecast=past, name="with history"), "day-with-history.npz")
    cancelling = generate_day(promises.tiny_class("cancellations"), 1)
    save_day(cancelling, "day-with-cancellations.npz")
    save_day(cancelling, "table-with-cancellations/day.csv")
    save_day(generate_day(with_travel(promises.TINY, town), 1), "day-on-roads.npz")
    slow = ridematch_env.GreatCircleTravel(speed_kmh=30)
    import_trips(made_up_trips(45.5, -73.6), "imported", ImportOptions(travel=slow))
    import_trips(made_up_trips(52, 4), "imported-on-roads", ImportOptions(travel=town))
    import_trips("table-with-cancellations/day.csv", "imported-with-cancellations")
    shutil.rmtree("table-with-cancellations")
    sources = sorted(
        path.name for start in ("day", "imported") for path in Path().glob(f"{start}*")
    )
    return {name: [promises.day_totals(day) for day in load_days(name)] for name in sources}


def write_training():
    """A run of each algorithm that was interrupted after its second checkpoint."""

    def interrupt(steps, curve):
        if len(curve) == 2:
            raise KeyboardInterrupt

    curves = {}
    for algorithm in ("ppo", "per-rider", "prices"):
        settings = {"algorithm": algorithm, **TRAINING}
        with contextlib.suppress(KeyboardInterrupt):
            train(algorithm, Settings(**settings), preset="small", report=interrupt)
        Path(algorithm, "curve.png").unlink()
        rows = np.genfromtxt(f"{algorithm}/curve.csv", delimiter=",", skip_header=1)
        curves[algorithm] = {"settings": settings, "steps": rows[:, 0].tolist()}
    return {"runs": curves, "digest": Weights.load("ppo/weights.npz").digest}


def write_agent(prefix, policy, stack):
    env = promises.make("RideMatchSmall-v0", stack, {"lambda_p": 4, **promises.SHORT})
    Path(f"{prefix}spec.json").write_text(env.spec.to_json())
    model = PPO(policy, env, n_steps=64, batch_size=32, seed=0, policy_kwargs={"hidden": [4]})
    model.learn(64).save(f"{prefix}model.zip", exclude=["_last_obs"])
    with zipfile.ZipFile(f"{prefix}model.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    del members["system_info.txt"]
    with zipfile.ZipFile(f"{prefix}model.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return promises.agent_totals(model, env)


def write_store():
    days = ["day.npz", "day-with-cancellations.npz", "day-on-roads.npz"]
    days = [replace(load_days(name)[0], name=name.removesuffix(".npz")) for name in days]
    return evaluate(["myo", "saa:2", "learned"], days, store="store").to_json()["runs"]


def main():
    folder = Path(__file__).with_name(f"release-{ridematch_env.__version__}")
    folder.mkdir()
    with contextlib.chdir(folder):
        town = write_town()
        parts = {
            "modules": sorted(modules()),
            "names": names(),
            "commands": {name: promises.options(c) for name, c in promises.commands().items()},
            "episodes": {name: promises.episodes(*c) for name, c in promises.EPISODES.items()},
            "vectors": {name: promises.vector_steps(*c) for name, c in promises.VECTORS.items()},
            "policies": {name: promises.profits(name) for name in POLICIES},
            **{
                f"policies-{extension}": {name: promises.profits(name, extension) for name in some}
                for extension, some in POLICIES_WITH.items()
            },
            "days": write_days(town),
            "training": write_training(),
            "weights": promises.profits("ppo/weights.npz"),
            "price-weights": promises.profits("prices/weights.npz"),
            "agent": write_agent("", PairPolicy, "training"),
            "price-agent": write_agent("price-", PricePolicy, "prices"),
            "store": write_store(),
        }
        for name, part in parts.items():
            if isinstance(part, dict):  # An entry a line keeps the record short and searchable.
                lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
                Path(f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
            else:
                Path(f"{name}.json").write_text(json.dumps(part) + "\n")


if __name__ == "__main__":
    main()
