"""Each recipe of examples/libraries runs, briefly, with the real library."""

import math
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

RECIPES = Path(__file__).parents[2] / "examples/libraries"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run a recipe in this process, which spares each one the imports, and return its names."""
    monkeypatch.setenv("RIDEMATCH_QUICK", "1")
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(RECIPES / f"with_{name}.py"))

    return run


def gaps(results):
    return {
        name: np.mean([run.gap for run in results.runs if run.policy == name])
        for name in {run.policy for run in results.runs}
    }


def has_gradients(network):
    return any(p.grad is not None and p.grad.abs().sum() > 0 for p in network.parameters())


@pytest.mark.parametrize("algorithm", ["ppo", "dqn", "sac"])
def test_sb3(run, algorithm):
    names = run("sb3", algorithm, 1)
    assert type(names["model"]).__name__ == algorithm.upper()
    assert has_gradients(names["model"].policy)
    assert 0 < gaps(names["results"])[algorithm] <= 100


def test_sb3_on_prices(run):
    names = run("sb3_prices")
    for algorithm in ("sac", "ppo"):
        assert has_gradients(names[algorithm].policy.actor)
        assert 0 < gaps(names["results"])[algorithm] <= 100


def test_sb3_contrib(run):
    names = run("sb3_contrib")
    assert 0 < names["trpo"].logger.name_to_value["train/kl_divergence_loss"] <= 0.01
    assert gaps(names["results"]).keys() == {"myo-matching", "trpo", "masked"}
    env, model = names["raw"], names["masked"]
    seen, _ = env.reset(seed=0)
    action, _ = model.predict(seen, action_masks=env.action_masks())
    assert action.any()
    assert env.step(action)[-1]["dropped_padding"] == 0


def test_rl_zoo3(monkeypatch, tmp_path):
    from rl_zoo3.train import train

    comment = (RECIPES / "with_rl_zoo3.yml").read_text().partition("rl_zoo3.train")[2]
    documented = comment.partition("\nRide")[0].replace("\\\n#", "").replace('"', "").split()
    brief = f"-n 512 -params n_steps:64 --eval-freq 256 --eval-episodes 2 -f {tmp_path}"
    monkeypatch.chdir(RECIPES)
    monkeypatch.setattr(sys, "argv", ["train", *documented, *brief.split(), "--seed", "0"])
    train()
    (folder,) = (tmp_path / "ppo").iterdir()
    assert (folder / "best_model.zip").exists()
    assert (np.load(folder / "evaluations.npz")["results"] < 0).all()


def test_cleanrls_wrappers(run):
    infos = run("cleanrl")["infos"]
    assert infos["episode"]["r"] == pytest.approx(-infos["regret"])


@pytest.mark.parametrize("library", ["torchrl", "tianshou", "pyg"])
def test_a_library_trains_a_network_that_is_evaluated(run, library):
    names = run(library)
    assert has_gradients(names["convolution" if library == "pyg" else "network"])
    assert 0 < gaps(names["results"])[library] <= 100


def test_torchrl_with_zones(run):
    from torchrl.envs import check_env_specs

    names = run("torchrl_zones")
    last = names["day"]["next", "zones"]
    assert last["reward"][:, 0].sum().item() == pytest.approx(-last["info", "regret"][-1, 0].item())
    assert has_gradients(names["network"])
    check_env_specs(names["env"])


@pytest.mark.parametrize("form", ["", "Turns", "Compact", "Gate", "Prices"])
def test_torchrl_starts_every_form(form):
    from torchrl.envs import GymEnv, check_env_specs

    check_env_specs(GymEnv(f"ridematch_env:RideMatch{form}-v0", preset="small"))


def test_supersuits_copies_play_different_days(run):
    names = run("supersuit")
    played = [episode["gap"] for episode in names["model"].ep_info_buffer]
    assert all(map(math.isfinite, played))
    assert len(set(played)) == len(played) / 2  # The two zones of a city share its gap.


def test_a_clone_of_a_recorded_baseline_beats_myo(run, ridematch, monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    documented = (RECIPES / "with_minari.py").read_text().split("\nridematch ")[1].split("\n")[0]
    assert ridematch(f"{documented} --episodes 3").exit_code == 0
    found = gaps(run("minari")["results"])
    assert found["clone"] < 0.8 * found["myo-matching"]
