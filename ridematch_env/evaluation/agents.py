"""`evaluate_agent`: an agent plays through its own wrappers, on the baselines' days."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import gymnasium
import numpy as np

from ..core import Outcome, RideMatchError, Simulator, check_count, check_switch
from ..days import SuiteDay
from .playing.player import seeded_globals
from .playing.recorder import Recorder
from .playing.schedule import DaysLike, list_days
from .records import Run, Settings
from .results import Results


def evaluate_agent(
    env: Any,
    agent: Any,
    days: DaysLike = None,
    *,
    name: str = "agent",
    deterministic: bool = True,
    replications: int = 1,
    seed: int = 0,
    regret_curve: bool | None = None,
) -> Results:
    """Play the days in `env`, and return runs that add to those of `evaluate`.

    Args:
        env: A RideMatch environment under any Gymnasium wrappers, or an SB3 `VecEnv` of them.
            Its rules apply. Normalising wrappers keep their statistics fixed meanwhile.
        agent: Anything with SB3's `predict`, or a function from observation to action.
        days: As for `evaluate`.

    Profit comes from the simulator, whatever the wrappers do to the reward. The seconds include
    the wrappers' work, as that is where an agent's features and matchings are computed.
    """
    check_count("replications", replications, 1)
    check_count("seed", seed)
    check_switch("deterministic", deterministic)
    if not isinstance(name, str) or not name:
        raise RideMatchError(f"name must be some text, not {name!r}.")
    stack = _VectorStack(env) if hasattr(env, "set_options") else _Stack(env)
    runs: list[Run] = []
    with _fixed_statistics(env):
        for listed in list_days(days, seed):
            day = listed.load()
            options = {"day": day.generate() if isinstance(day, SuiteDay) else day}
            for replication in range(replications):
                settings = Settings(stack.rules, seed)
                label = listed.label(name, "", replication, settings)
                act = _actor(agent, stack, deterministic)
                with seeded_globals(label.policy_seed):
                    observation, simulator = stack.reset(label.policy_seed, options)
                    if not _same_requests(simulator, options["day"]):
                        raise RideMatchError(
                            "The environment plays another day than the one in options['day']. "
                            "Make each wrapper's reset pass `options` on."
                        )
                    recorder, ended = Recorder(simulator, regret_curve), False
                    while not ended:
                        with recorder.thinking():
                            observation, ended, info = stack.step(act(observation))
                        recorder.stepped()
                runs.append(recorder.finish(label, _outcome(simulator, info, label.instance)))
    return Results(tuple(runs))


class _Stack:
    def __init__(self, env: Any) -> None:
        if not (isinstance(env, gymnasium.Env) and hasattr(env.unwrapped, "episodes")):
            raise RideMatchError(
                "env must be one RideMatch environment, with or without wrappers, or an SB3 "
                f"VecEnv of them, not {env!r:.80}."
            )
        self._env: Any = env
        self.rules = env.get_wrapper_attr("episodes").rules

    def reset(self, seed: int, options: dict[str, Any]) -> tuple[Any, Simulator]:
        self._env.action_space.seed(seed)
        return self._env.reset(seed=seed, options=options)[0], self._env.unwrapped.simulator

    def step(self, action: Any) -> tuple[Any, bool, Mapping[str, Any]]:
        observation, _, terminated, truncated, info = self._env.step(action)
        return observation, terminated or truncated, info

    def masks(self) -> Any:
        found = self._env.has_wrapper_attr("action_masks")
        return self._env.get_wrapper_attr("action_masks")() if found else None


class _VectorStack(_Stack):
    """Every copy plays the same day, and the first one counts."""

    def __init__(self, env: Any) -> None:
        if not env.has_attr("episodes"):
            raise RideMatchError("The VecEnv must hold RideMatch environments.")
        self._env = env
        self.rules = env.get_attr("episodes", 0)[0].rules

    def reset(self, seed: int, options: dict[str, Any]) -> tuple[Any, Simulator]:
        self._env.seed(seed)
        self._env.action_space.seed(seed)
        self._env.set_options(options)
        # From a subprocess the simulator comes as a copy, which gives no regret curve.
        return self._env.reset(), self._env.get_attr("simulator", 0)[0]

    def step(self, action: Any) -> tuple[Any, bool, Mapping[str, Any]]:
        observation, _, dones, infos = self._env.step(action)
        return observation, dones[0], infos[0]

    def masks(self) -> Any:
        found = self._env.has_attr("action_masks")
        return np.stack(self._env.env_method("action_masks")) if found else None


def _actor(agent: Any, stack: _Stack, deterministic: bool) -> Callable[[Any], Any]:
    """One day's function from observation to action. It carries a recurrent agent's state."""
    if not hasattr(agent, "predict"):
        if not callable(agent):
            raise RideMatchError(
                f"agent must have a predict method or be a function, not {agent!r:.80}. "
                "For a class with a decide method, use evaluate."
            )
        function: Callable[[Any], Any] = agent
        return function
    accepted, state = inspect.signature(agent.predict).parameters, None

    def act(observation: Any) -> Any:
        nonlocal state
        extra = {"state": state} if "state" in accepted else {}
        if "action_masks" in accepted:
            extra["action_masks"] = stack.masks()
        action, state = agent.predict(observation, deterministic=deterministic, **extra)
        return action

    return act


def _same_requests(simulator: Simulator, day: Any) -> bool:
    played = simulator.instance.day.requests
    return np.array_equal(played.origin, day.requests.origin)


def _outcome(simulator: Simulator, info: Mapping[str, Any], day: str) -> Outcome:
    if simulator.done:
        return simulator.outcome()
    if "oracle" not in info:
        raise RideMatchError(
            f"A wrapper ended {day} before its last period. Leave out TimeLimit and the like."
        )
    return Outcome(**{field.name: info[field.name] for field in fields(Outcome)})


@contextlib.contextmanager
def _fixed_statistics(env: Any) -> Iterator[None]:
    """Otherwise the agent would learn from the test days, and results depend on their order."""
    with contextlib.ExitStack() as restore:
        layers = [env]
        while layers:
            attributes = vars(layers.pop())
            for switch in ("training", "_update_running_mean"):  # SB3's, and Gymnasium's
                if attributes.get(switch) is True:
                    attributes[switch] = False
                    restore.callback(attributes.__setitem__, switch, True)
            layers += [attributes[inner] for inner in ("env", "venv") if inner in attributes]
            layers += attributes.get("envs", [])
        yield
