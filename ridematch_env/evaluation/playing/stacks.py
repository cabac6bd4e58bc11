"""One way to drive an environment under its wrappers, alone or in a vector."""

import contextlib
import gc
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from ...core import RideMatchError, Simulator

# What makes a normaliser learn: in SB3, in Gymnasium, and in wrappers modelled on Gymnasium's.
_SWITCHES = ("training", "_update_running_mean", "update_running_mean")
_VISITOR = "ridematch_fixed_statistics"


class Stack:
    """One environment."""

    def __init__(self, env: Any) -> None:
        self._env = env

    @staticmethod
    def around(env: Any) -> "Stack":
        stack = Stack(env)
        if isinstance(env, VectorEnv):
            stack = _GymnasiumVector(env)
        elif hasattr(env, "set_options"):
            stack = _Sb3Vector(env)
        if not stack.has("episodes"):
            raise RideMatchError(
                "env must be one RideMatch environment, with or without wrappers, or an SB3 or "
                f"Gymnasium vector of them, not {env!r:.80}."
            )
        return stack

    @cached_property
    def in_subprocesses(self) -> bool:
        """If so, every attribute comes as a new copy, and `simulator` does not follow the steps."""
        return self.get("metadata") is not self.get("metadata")

    def has(self, name: str) -> bool:
        return isinstance(self._env, gymnasium.Env) and self._env.has_wrapper_attr(name)

    def get(self, name: str) -> Any:
        return self._env.get_wrapper_attr(name)

    def call(self, name: str, *arguments: Any) -> Any:
        return self.get(name)(*arguments)

    def masks(self) -> Any:
        return self.call("action_masks")

    @property
    def simulator(self) -> Simulator:
        return self.get("simulator")

    def reset(self, seed: int, options: dict[str, Any]) -> Any:
        self._env.action_space.seed(seed)
        return self._env.reset(seed=seed, options=options)[0]

    def step(self, action: Any) -> tuple[Any, bool, Mapping[str, Any]]:
        observation, _, terminated, truncated, info = self._env.step(action)
        return observation, terminated or truncated, info

    @contextlib.contextmanager
    def fixed_statistics(self) -> Iterator[None]:
        """Otherwise the agent would learn from the test days, and results depend on their order."""
        with contextlib.ExitStack() as restore:
            layers = [self._env]
            for layer in layers:
                attributes = vars(layer)
                layers += [attributes[inner] for inner in ("env", "venv") if inner in attributes]
                layers += attributes.get("envs", [])
            _switch_off(layers, restore)
            if self.in_subprocesses:
                self.call("__setattr__", _VISITOR, _Visitor())
                # After Ctrl-C the workers are gone, and have nothing to restore.
                restore.enter_context(contextlib.suppress(OSError, EOFError, gymnasium.error.Error))
                restore.callback(self.call, "__delattr__", _VISITOR)
                restore.callback(self.call, _VISITOR, False)
                self.call(_VISITOR, True)
            yield


class _Vector(Stack):
    """Every copy plays the same day, and the first one counts."""

    def masks(self) -> Any:
        return np.stack(super().masks())


class _Sb3Vector(_Vector):
    def has(self, name: str) -> bool:
        return self._env.has_attr(name)

    def get(self, name: str) -> Any:
        return self._env.get_attr(name, 0)[0]

    def call(self, name: str, *arguments: Any) -> Any:
        return self._env.env_method(name, *arguments)

    def reset(self, seed: int, options: dict[str, Any]) -> Any:
        self._env.seed(seed)
        self._env.action_space.seed(seed)
        self._env.set_options(options)
        return self._env.reset()

    def step(self, action: Any) -> tuple[Any, bool, Mapping[str, Any]]:
        observation, _, dones, infos = self._env.step(action)
        return observation, dones[0], infos[0]


class _GymnasiumVector(_Vector):
    def has(self, name: str) -> bool:
        return self.call("has_wrapper_attr", name)[0]

    def get(self, name: str) -> Any:
        return self._env.unwrapped.get_attr(name)[0]

    def call(self, name: str, *arguments: Any) -> Any:
        return self._env.unwrapped.call(name, *arguments)

    def step(self, action: Any) -> tuple[Any, bool, Mapping[str, Any]]:
        observation, _, terminated, truncated, infos = self._env.step(action)
        ended = terminated[0] or truncated[0]
        if isinstance(infos, list):  # under DictInfoToList
            return observation, ended, infos[0].get("final_info", infos[0])
        infos = infos.get("final_info", infos) if ended else infos
        first = {name: row.item(0) for name, row in infos.items() if isinstance(row, np.ndarray)}
        return observation, ended, first


class _Visitor:
    """Sent to a vector's subprocess, to fix the statistics of the wrappers there.

    From outside, only the outermost wrapper with an attribute can be set, so `NormalizeReward`
    would hide `NormalizeObservation`. Nor is a called object told its environment. The process
    holds just the one, so its wrappers are all those that the garbage collector knows.
    """

    def __init__(self) -> None:
        self._restore = contextlib.ExitStack()

    def __call__(self, fixed: bool) -> None:
        if fixed:
            wrappers = [it for it in gc.get_objects() if gymnasium.Wrapper in type(it).__mro__]
            _switch_off(wrappers, self._restore)
        else:
            self._restore.close()


def _switch_off(layers: list[Any], restore: contextlib.ExitStack) -> None:
    for attributes in (layer.__dict__ for layer in layers):
        for switch in _SWITCHES:
            if attributes.get(switch) is True:
                attributes[switch] = False
                restore.callback(attributes.__setitem__, switch, True)
