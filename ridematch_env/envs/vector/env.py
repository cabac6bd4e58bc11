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
from .moves import Env, Step
from .stepper import BatchStepper


class ThreadedVectorEnv(SyncVectorEnv):
    """`SyncVectorEnv`, with the days stepped on `threads` cores at once: by default, all.

    The episodes, `envs`, `call` and the other arguments are those of `SyncVectorEnv`, with any
    number of threads. Each step returns new arrays. An error ends the threads, and names its
    environment in a note; the other environments have then taken their step. A day that an error or
    Ctrl-C caught in the middle of a step needs a reset.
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
            self._env_obs = self._stepper.observations()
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
        rewards, terminated, truncated, *_ = zip(*self._stepper.steps, strict=True)
        ends = np.array(terminated, np.bool_), np.array(truncated, np.bool_)
        return batch, np.array(rewards), *ends, self._gather(self._stepper.steps)

    def _note(self) -> None:
        """Keep up with each environment that has moved, even if another has failed."""
        for index, step in enumerate(self._stepper.steps):
            if step is not None:
                self._autoreset_envs[index] = step.ended and step.restart_info is None

    def _gather(self, steps: Sequence[Step]) -> Info:
        first, infos = steps[0].info, {}
        alike = all(list(s.info) == list(first) and s.restart_info is None for s in steps)
        if alike and all(type(value) in (int, float) for value in first.values()):
            present = np.ones((len(first), len(steps)), np.bool_)
            columns = zip(*(step.info.values() for step in steps), strict=True)
            for row, (key, column) in enumerate(zip(first, columns, strict=True)):
                infos[key], infos[f"_{key}"] = np.array(column, type(column[0])), present[row]
            return infos  # `_add_info` would take a tenth of the step.
        for index, step in enumerate(steps):
            info = step.info
            if step.restart_info is not None:
                final = {"final_obs": step.final_observation, "final_info": info}
                infos, info = self._add_info(infos, final, index), step.restart_info
            infos = self._add_info(infos, info, index)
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
