"""Zone dispatchers as an SB3 vector environment, so that one policy learns from all of them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from . import network  # noqa: F401  # isort: skip (first, as it names a missing extra)
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from ridematch_env.core import RideMatchError
from ridematch_env.envs import ZoneEnv

Observation = dict[str, NDArray[Any]]


class ZoneVecEnv(VecEnv):
    """Each agent of each `parallel_env` is one of SB3's environments.

    The environments need equal spaces, and may differ in their zones. `keys` limits the
    observation to what the policy reads, which keeps SB3's buffers small. As in SB3's own vector
    environments, a day's last step returns the next day's first observation.
    """

    def __init__(
        self, envs: ZoneEnv | Sequence[ZoneEnv], keys: Sequence[str] | None = None
    ) -> None:
        self.envs = list(envs) if isinstance(envs, Sequence) else [envs]
        distinct = len({id(env) for env in self.envs}) == len(self.envs) > 0
        if not distinct or not all(isinstance(env, ZoneEnv) for env in self.envs):
            raise RideMatchError("Give ZoneVecEnv a parallel_env(...), or a list of separate ones.")
        self._seats = [(env, agent) for env in self.envs for agent in env.possible_agents]
        first, agent = self._seats[0]
        space = first.observation_space(agent)
        if any(env.observation_space(agent) != space for env in self.envs):
            raise RideMatchError(
                "The environments' spaces differ. Give them the same look_ahead, max_requests "
                "and max_pairs."
            )
        self._keys = list(space if keys is None else keys)
        if unknown := [key for key in self._keys if key not in space.spaces]:
            raise RideMatchError(
                f"The observation has no {unknown[0]!r}; it has {', '.join(space)}. "
                "look_ahead=True adds pair_features."
            )
        observed = spaces.Dict({key: space[key] for key in self._keys})
        super().__init__(len(self._seats), observed, first.action_space(agent))
        self._next_seeds: Sequence[int | None] = []
        self._next_options: list[dict[str, Any]] = []

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._next_seeds = super().seed(seed)
        return self._next_seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        each = [options] * self.num_envs if isinstance(options, dict) else options
        self._next_options = copy.deepcopy(each or [])

    def reset(self) -> VecEnvObs:
        observations: list[Observation] = []
        for env in self.envs:
            seat = len(observations)
            seed = self._next_seeds[seat] if self._next_seeds else None
            options = self._next_options[seat] if self._next_options else None
            observations += self._restart(env, seat, seed, options)
        self._next_seeds, self._next_options = [], []
        return self._stack(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        if len(actions) != self.num_envs:
            raise RideMatchError(f"Give {self.num_envs} actions, one for each agent.")
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations: list[Observation] = []
        rewards: list[float] = []
        dones: list[bool] = []
        infos: list[dict[str, Any]] = []
        for env in self.envs:
            seat = len(observations)
            seen, reward, done, _, info = env.step(
                dict(zip(env.possible_agents, self._actions[seat:], strict=False))
            )
            for agent in env.possible_agents:
                info[agent]["TimeLimit.truncated"] = False
                if done[agent]:
                    info[agent]["terminal_observation"] = {k: seen[agent][k] for k in self._keys}
            observations += seen.values() if env.agents else self._restart(env, seat)
            rewards += reward.values()
            dones += done.values()
            infos += info.values()
        return self._stack(observations), np.array(rewards, np.float32), np.array(dones), infos

    def close(self) -> None:
        for env in self.envs:
            env.close()

    def get_images(self) -> list[NDArray[Any] | None]:
        frames = {id(env): env.render() for env in self.envs}
        return [frames[id(env)] for env, _ in self._seats]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(env, attr_name) for env in self._envs_at(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for env in self._envs_at(indices):
            setattr(env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [isinstance(env, wrapper_class) for env in self._envs_at(indices)]

    def _envs_at(self, indices: VecEnvIndices) -> list[ZoneEnv]:
        if indices is None:
            indices = range(self.num_envs)
        return [
            self._seats[seat][0] for seat in ([indices] if isinstance(indices, int) else indices)
        ]

    def _restart(
        self,
        env: ZoneEnv,
        seat: int,
        seed: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> list[Observation]:
        observations, infos = env.reset(seed=seed, options=options)
        self.reset_infos[seat : seat + len(infos)] = infos.values()
        return list(observations.values())

    def _stack(self, observations: Sequence[Mapping[str, NDArray[Any]]]) -> Observation:
        return {key: np.stack([seen[key] for seen in observations]) for key in self._keys}
