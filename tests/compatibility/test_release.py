"""Programs and files from release 0.1.0 keep working. Never edit its record to pass a test."""

import importlib
import json
import shutil
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec

from ridematch_env.days import load_days
from ridematch_env.evaluation import load_results, write_report

from . import promises

RELEASE = Path(__file__).with_name("release-0.1.0")
# A policy whose results have changed keeps its old form under a versioned name.
OLD_FORMS = {"learned": "learned:1"}


def recorded(part):
    return json.loads((RELEASE / f"{part}.json").read_text())


def near(totals, error):
    return {
        key: total if isinstance(total, str) else pytest.approx(total, rel=error, abs=error)
        for key, total in totals.items()
    }


def broken_arguments(old, new):
    """The ways in which a call that fitted the `old` arguments could go wrong with the `new`."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (position, kind):
            yield f"{name} has moved"
        elif default not in ("required", now[name][2]):
            yield f"the default of {name} has changed"
    before = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in before and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and has no default"


def test_every_module_path_imports():
    for name in recorded("modules"):
        assert importlib.import_module(name).__name__.startswith(name.partition(".")[0])


def test_public_names_keep_their_members_and_arguments():
    faults = []
    for path, old in recorded("names").items():
        new = promises.members(promises.find(path))
        for member, arguments in old.items():
            found = broken_arguments(arguments, new[member]) if member in new else ["it is gone"]
            faults += [f"{path} {member}: {fault}" for fault in found]
    assert faults == []


@pytest.mark.parametrize(("name", "old"), recorded("commands").items(), ids=recorded("commands"))
def test_commands_keep_their_options(name, old):
    new = promises.options(promises.commands()[name])
    for flag, was in old.items():
        assert was["default"] in (None, new[flag]["default"]), flag
        assert not new[flag]["choices"] or set(was["choices"]) <= set(new[flag]["choices"]), flag
    required = [{flag for flag in each if each[flag]["required"]} for each in (old, new)]
    assert required[1] <= required[0]


@pytest.mark.parametrize("case", recorded("episodes"))
def test_seeded_episodes_are_the_same(case):
    old, new = recorded("episodes")[case], promises.episodes(*promises.EPISODES[case])
    large = str(1e9), "1e+09"  # NumPy versions print it either way.
    assert [space.replace(*large) for space in new["spaces"]] == old["spaces"]
    assert new["totals"] == near(old["totals"], 1e-6)


@pytest.mark.parametrize("policy", recorded("policies"))
def test_policies_earn_the_same(policy):
    profits = promises.profits(OLD_FORMS.get(policy, policy))
    assert profits == pytest.approx(recorded("policies")[policy], rel=1e-9)


@pytest.mark.parametrize("name", recorded("days"))
def test_stored_days_open_whole(name):
    for day, old in zip(load_days(RELEASE / name), recorded("days")[name], strict=True):
        assert promises.day_totals(day) == near(old, 1e-12)


def test_stored_weights_play_the_same():
    from ridematch_baselines.learning import Weights

    path = RELEASE / "ppo/weights.npz"
    assert Weights.load(path).digest == recorded("training")["digest"]
    assert promises.profits(path) == pytest.approx(recorded("weights"), rel=1e-9)


@pytest.mark.parametrize("algorithm", recorded("training")["runs"])
def test_an_interrupted_training_run_resumes(algorithm, tmp_path):
    from ridematch_baselines.learning.training import Settings, train

    old = recorded("training")["runs"][algorithm]
    folder = shutil.copytree(RELEASE / algorithm, tmp_path / "run")
    reported = []
    trained = train(
        folder,
        Settings(**old["settings"]),
        preset="small",
        resume=True,
        report=lambda steps, curve: reported.append(steps),
    )
    assert [point.steps for point in trained.curve[:-1]] == old["steps"]
    assert min(reported) >= old["steps"][-1] < trained.curve[-1].steps


def test_a_saved_sb3_model_acts_the_same_in_its_saved_spec():
    from stable_baselines3 import PPO

    env = gymnasium.make(EnvSpec.from_json((RELEASE / "spec.json").read_text()))
    assert env.unwrapped.episodes.rules.lambda_p == 4
    action, _ = PPO.load(RELEASE / "model.zip").predict(env.reset(seed=3)[0], deterministic=True)
    assert action.tolist() == recorded("agent")


def test_a_run_store_opens_whole_and_gives_a_report(tmp_path):
    results = load_results(shutil.copytree(RELEASE / "store", tmp_path / "store"))
    runs = {run["policy"]: run for run in json.loads(json.dumps(results.to_json()["runs"]))}
    for old in recorded("store"):
        new = runs.pop(old["policy"])
        assert old.pop("settings").items() <= new["settings"].items()
        assert old == {name: new[name] for name in old}
    assert runs == {}
    write_report(results, tmp_path / "report")
    assert any("saa:2" in page.read_text() for page in (tmp_path / "report").glob("*.md"))
