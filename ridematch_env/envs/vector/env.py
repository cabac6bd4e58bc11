"""The vector environment that `gymnasium.make_vec` picks for the training ids."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import iterate

from ...core import check_count
from ..infos import Info
from .stepper import BatchStepper, Env, Step


class ThreadedVectorEnv(SyncVectorEnv):
    """`SyncVectorEnv`, with the days stepped on `threads` cores at once: by default, all.

    The episodes, `envs`, `call` and the other arguments are those of `SyncVectorEnv`, with any
    number of threads. Each step returns new arrays. An error ends the threads, and names its
    environment in a note; the other environments have then taken their step.
    """

    def __init__(
        self, env_fns: Sequence[Callable[[], Env]], threads: int | None = None, **sync: Any
    ) -> None:
        super().__init__(env_fns, **sync)
        self._stepper = BatchStepper(self.envs, threads)

    @property
    def threads(self) -> int:
        """How many days are stepped at once."""
        return self._stepper.threads

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        if options and "reset_mask" in options:  # The others show their last observation again.
            self._env_obs = list(map(self._stepper.pad, self._env_obs))
            return super().reset(seed=seed, options=options)
        if seed is None or isinstance(seed, int):
            seed = [None if seed is None else seed + index for index in range(self.num_envs)]
        try:
            batch = self._stepper.reset(seed, options)
        finally:
            self._note()
        return batch, self._gather(self._stepper.steps)

    def step(self, actions: Any) -> Any:
        mode, over = self.autoreset_mode, self._autoreset_envs.nonzero()[0].tolist()
        if mode == AutoresetMode.DISABLED and over:
            raise ResetNeeded("A day has ended; reset it with options={'reset_mask': ...}.")
        each = list(iterate(self.action_space, actions))
        try:
            batch = self._stepper.step(each, over, restart=mode == AutoresetMode.SAME_STEP)
        finally:
            self._note()
        _, rewards, terminated, truncated, _, _ = zip(*self._stepper.steps, strict=True)
        ends = np.array(terminated, np.bool_), np.array(truncated, np.bool_)
        return batch, np.array(rewards), *ends, self._gather(self._stepper.steps)

    def _note(self) -> None:
        """Keep up with each environment that has moved, even if another has failed."""
        for index, step in enumerate(self._stepper.steps):
            if step is not None:
                self._env_obs[index] = step.latest
                self._autoreset_envs[index] = (
                    step.terminated or step.truncated
                ) and not step.restart

    def _gather(self, steps: Sequence[Step]) -> Info:
        first, infos = steps[0].info, {}
        alike = all(step.info.keys() == first.keys() and not step.restart for step in steps)
        if alike and all(type(value) in (int, float) for value in first.values()):
            for key, value in first.items():  # `_add_info` would take a tenth of the step.
                infos[key] = np.array([step.info[key] for step in steps], type(value))
                infos[f"_{key}"] = np.ones(len(steps), np.bool_)
            return infos
        for index, step in enumerate(steps):
            if step.restart:
                final = {"final_obs": self._stepper.pad(step.observation), "final_info": step.info}
                infos = self._add_info(infos, final, index)
            infos = self._add_info(infos, step.restart[1] if step.restart else step.info, index)
        return infos

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_stepper"):
            self._stepper.close()
        super().close_extras(**kwargs)


def _make(
    name: str,
    num_envs: int = 1,
    threads: int | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **arguments: Any,
) -> ThreadedVectorEnv:
    check_count("num_envs", num_envs, 1)
    make = partial(gymnasium.make, name, **{"disable_env_checker": True, **arguments})
    return ThreadedVectorEnv([make] * num_envs, threads, autoreset_mode=autoreset_mode)


# The ids' vector entry points. A spec's JSON needs a name for each.
turns = partial(_make, "RideMatchTurns-v0")
compact = partial(_make, "RideMatchCompact-v0")
gate = partial(_make, "RideMatchGate-v0")
prices = partial(_make, "RideMatchPrices-v0")
