"""What a release promises, as plain data. `record.py` stores it, and the tests compare with it."""

import importlib
import inspect
from dataclasses import replace

import click
import gymnasium
import numpy as np

from ridematch_env import Instance, envs, play
from ridematch_env.days import GeneratorConfig, generate_day
from ridematch_env.evaluation import make_policy

TINY = GeneratorConfig("3g", 0.75, potential_requests=200, periods=10, max_lead_periods=5)
SHORT = {"periods": 12, "potential_requests": 500, "max_lead_periods": 6}
STACKS = {
    "raw": [],
    "gate": ["GateAction"],
    "score": ["ScoreAction"],
    "compact": ["Compact"],
    "training": ["GateAction", "LookAheadFeatures", "StepRegret"],
}
EPISODES = {
    **{
        f"{name}/{stack}": (name, stack, {})
        for name in ("RideMatch-v0", "RideMatchSmall-v0", "RideMatchMixed-v0")
        for stack in STACKS
    },
    "no-unmatch": ("RideMatchSmall-v0", "training", {"unmatch": False, "period_minutes": 10}),
    "graph": ("GraphEnv", "raw", {"action": "gate", "look_ahead": True, **SHORT}),
    "zones/toggle": ("parallel_env", "raw", {"zones": 2, **SHORT}),
    "zones/gate": (
        "parallel_env",
        "raw",
        {"zones": 3, "action": "gate", "look_ahead": True, "reward": "regret", **SHORT},
    ),
}


def find(path):
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def arguments(function):
    """Each parameter's name, kind and default. A default that is not plain data is "..."."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, _default(p)] for p in parameters if not p.name.startswith("_")]


def _default(parameter):
    if parameter.default is parameter.empty:
        return "required"
    plain = isinstance(parameter.default, int | float | str | tuple | None)
    return repr(parameter.default) if plain and parameter.name != "version" else "..."


def members(thing):
    """The arguments of a function, or of a class ("") and of each public member of our own."""
    if not getattr(thing, "__module__", "").startswith("ridematch") or not callable(thing):
        return {}
    found = {"": arguments(thing)}
    for base in getattr(thing, "__mro__", ()):
        if base.__module__.startswith("ridematch"):
            for name in (*vars(base), *vars(base).get("__annotations__", ())):
                if not name.startswith("_"):
                    member = getattr(thing, name, None)
                    found[name] = arguments(member) if inspect.isfunction(member) else []
    return found


def options(command):
    """Each flag or argument of a command: whether it is needed, its default and its choices."""
    return {
        flag: {
            "required": parameter.required,
            "default": parameter.default
            if isinstance(parameter.default, int | float | str)
            else None,
            "choices": list(getattr(parameter.type, "choices", ())),
        }
        for position, parameter in enumerate(command.params)
        for flag in (
            [f"argument {position}"]
            if isinstance(parameter, click.Argument)
            else parameter.opts + parameter.secondary_opts
        )
    }


def commands():
    from importlib.metadata import entry_points

    from ridematch_env.cli.main import cli

    found = {name: cli.get_command(None, name) for name in cli.list_commands(None)}
    script = entry_points(group="console_scripts")["ridematch-train"]
    return {**found, "train": find(f"{script.module}:command")}


def make(name, stack, kwargs):
    env = gymnasium.make(name, **kwargs) if "-v" in name else getattr(envs, name)(**kwargs)
    for wrapper in STACKS[stack]:
        env = getattr(envs, wrapper)(env)
    return env


def episodes(name, stack, kwargs):
    """Two episodes from one seed, as a few numbers that any change to an entry would move."""
    env, rng = make(name, stack, kwargs), np.random.RandomState(0)  # Its stream never changes.
    totals, zoned = {}, name == "parallel_env"
    spaces = [env.observation_space, env.action_space]
    if zoned:
        spaces = [space(env.possible_agents[0]) for space in spaces]
    for seed in (7, None):
        observation, info = env.reset(seed=seed)
        _add(totals, "reset", {"observation": observation, "info": info})
        done = False
        while not done:
            if zoned:
                action = {agent: _action(spaces[1], env, rng) for agent in env.agents}
            else:
                action = _action(spaces[1], env, rng)
            observation, reward, done, truncated, info = env.step(action)
            step = {"observation": observation, "reward": reward, "done": done, "cut": truncated}
            _add(totals, "step", {**step, "info": info})
            done = not env.agents if zoned else done
    return {"spaces": [repr(space) for space in spaces], "totals": totals}


def _action(space, env, rng):
    if isinstance(space, gymnasium.spaces.Box):
        return rng.uniform(-1, 1, space.shape).astype(np.float32)
    size = space.shape[0] if space.shape else len(env.view.pairs)
    return (rng.random_sample(size) < 0.4).astype(np.int8)


def _add(totals, key, value):
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        for name, part in value.items():
            _add(totals, f"{key}.{name}", part)
    elif isinstance(value, str):
        totals[key] = value
    elif value is not None:
        flat = np.ravel(value).astype(float)
        weights = 1.5 + np.sin(np.arange(len(flat)))  # They differ by position and by step.
        totals[key] = 0.99 * totals.get(key, 0.0) + float(flat @ weights)


def profits(policy):
    days = (generate_day(replace(TINY, potential_requests=400), seed) for seed in range(3))
    return [play(i, make_policy(policy, i, seed=1)).profit for i in map(Instance, days)]


def day_totals(day):
    totals = {"name": day.name, "tags": repr(dict(day.tags)), "travel": repr(day.travel)}
    fields = [
        "is_driver",
        "origin",
        "destination",
        "release",
        "earliest_departure",
        "latest_arrival",
    ]
    _add(totals, "requests", {name: getattr(day.requests, name) for name in fields})
    totals["ids"] = " ".join(map(str, day.requests.ids))
    totals["horizon"] = repr(day.horizon_minutes)
    if day.forecast is not None:
        pool, probability = day.forecast.possible()
        _add(totals, "forecast", {"release": pool.release, "probability": probability})
    return totals
