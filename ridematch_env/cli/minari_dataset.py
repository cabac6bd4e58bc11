"""`ridematch minari`: write a policy's play as a Minari data set, for offline learning."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import click
import gymnasium
import numpy as np

from ..core import RideMatchError, Simulator, as_positions, check_count
from ..evaluation import make_policy
from ..extras import install_advice
from ..version import __version__

# The ids whose actions can say what a policy decided.
_RESTRICTED = ["RideMatchTurns-v0", "RideMatchGate-v0", "RideMatchPrices-v0"]  # need `any_decision`
_IDS = ["RideMatch-v0", "RideMatchSmall-v0", "RideMatchMixed-v0", *_RESTRICTED]
_PATHS = ("data", "history", "roads", "suite_files")


def _arguments(_: click.Context, __: click.Parameter, pairs: Sequence[str]) -> dict[str, Any]:
    arguments = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"write NAME=VALUE, as in preset=mixed, not {pair!r}.")
        if name in _PATHS and os.path.exists(path := os.path.expanduser(text)):
            arguments[name] = os.path.abspath(path)  # The data set may be opened from elsewhere.
            continue
        try:
            arguments[name] = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            arguments[name] = text
    return arguments


@click.command("minari")
@click.argument("dataset_id")
@click.option("--policy", required=True, metavar="NAME", help="Any policy of `evaluate`.")
@click.option(
    "--env",
    "env_id",
    type=click.Choice(_IDS),
    default=_IDS[0],
    show_default=True,
    help="Turns, Gate and Prices get any_decision=True if the policy's play needs it.",
)
@click.option(
    "--arg",
    "arguments",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_arguments,
    help="An argument of the environment, such as data=days or cancel_rate=0.1. Repeatable.",
)
@click.option("--episodes", default=24, show_default=True, help="Days to play.")
@click.option("--seed", default=0, show_default=True, help="The first episode's seed.")
def command(
    dataset_id: str, policy: str, env_id: str, arguments: dict[str, Any], episodes: int, seed: int
) -> None:
    """Record a policy as the Minari data set DATASET_ID, such as ridematch/saa-v0.

    It goes to Minari's folder, which MINARI_DATASETS_PATH sets.
    """
    check_count("--episodes", episodes, 1)
    check_count("--seed", seed)
    try:
        minari, _ = import_module("minari"), import_module("h5py")
    except ImportError:
        raise RideMatchError(f"This needs Minari. {install_advice('minari')}") from None
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise RideMatchError(
            f"Name the data set like ridematch/saa-v0, not {dataset_id}."
        ) from None
    folder = minari.storage.get_dataset_path(dataset_id)
    if folder.exists():
        raise RideMatchError(f"{folder} exists. Raise the name's version, or delete that folder.")

    if env_id == "RideMatchTurns-v0":  # A policy decides anew in every period.
        arguments.setdefault("wait_minutes", 0)
    arguments["numeric_info"] = True
    seeds = range(seed, seed + episodes)
    try:
        _write(minari, dataset_id, gymnasium.make(env_id, **arguments), policy, seeds)
    except _InexactError:
        if env_id not in _RESTRICTED or "any_decision" in arguments:
            raise
        click.echo(
            f"The usual actions of {env_id} cannot repeat {policy}'s decisions, "
            "so it is recorded with any_decision=True."
        )
        env = gymnasium.make(env_id, **arguments, any_decision=True)
        _write(minari, dataset_id, env, policy, seeds)


class _InexactError(RideMatchError):
    """The environment did something else than the policy had decided."""


def _write(minari: Any, dataset_id: str, env: Any, policy: str, seeds: range) -> None:
    """Write the whole data set, or nothing."""
    folder = minari.storage.get_dataset_path(dataset_id)
    gaps: list[float] = []

    def buffers() -> Iterator[Any]:  # One at a time, as padded days are large.
        for seed in seeds:
            # A seed would send a fixed set of days back to its first.
            fixed = seed > seeds[0] and env.get_wrapper_attr("episodes").fixed_days
            record = _record_episode(env, policy, seed, None if fixed else seed)
            gaps.append(record["infos"]["gap"][-1])
            yield minari.data_collector.EpisodeBuffer(**record)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`\w+` is set to None")  # The author, and the like.
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                buffers(),
                env,
                algorithm_name=policy,
                description=f"{policy} on {env.spec.id}, by ridematch-env {__version__}.",
            )
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    click.echo(
        f"{dataset_id}: {len(seeds)} days and {dataset.total_steps:,} steps in {folder}, "
        f"with a mean gap of {np.mean(gaps):.2f}%."
    )


def _record_episode(env: Any, name: str, policy_seed: int, seed: int | None) -> dict[str, Any]:
    """The fields of one of Minari's episodes.

    The policy plays the day on a simulator of its own, since Turns skips periods. The environment
    must then do the same in every period.
    """
    observation, info = env.reset(seed=seed)
    recorded = env.unwrapped.simulator
    played = Simulator(recorded.instance)
    policy = make_policy(name, played.instance, seed=policy_seed)
    decisions = []
    while not played.done:
        decisions.append(as_positions(played.view, policy.decide(played.view)))
        played.step(decisions[-1])

    recorded.decisions = [((), ())] * recorded.period  # The reset passed these periods idly.
    observations, infos, actions, rewards = [observation], [info], [], []
    unchecked, ended = 0, False

    def check_periods() -> None:
        nonlocal unchecked
        for period in range(unchecked, recorded.period):
            if not all(map(np.array_equal, recorded.decisions[period], decisions[period])):
                raise _InexactError(
                    f"{env.spec.id} cannot repeat {name}'s decision in period {period}. "
                    "Record it on RideMatch-v0, whose actions can repeat any."
                )
        unchecked = recorded.period

    check_periods()
    while not ended:
        decision = ((), ()) if recorded.done else decisions[recorded.period]
        actions.append(env.unwrapped.encode(decision))
        observation, reward, ended, _, info = env.step(actions[-1])
        check_periods()
        observations.append(observation)
        infos.append(info)
        rewards.append(reward)
    return {
        "seed": seed,
        "observations": _stacked(observations),
        "infos": _stacked(infos),
        "actions": np.array(actions, env.action_space.dtype),
        "rewards": rewards,
        "terminations": [False] * (len(rewards) - 1) + [True],
        "truncations": [False] * len(rewards),
    }


def _stacked(steps: list[Any]) -> Any:
    if isinstance(steps[0], dict):
        return {key: np.array([step[key] for step in steps]) for key in steps[0]}
    return np.array(steps)
