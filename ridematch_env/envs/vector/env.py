"""The vector environment that `gymnasium.make_vec` picks for the training ids."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import iterate

from ...core import RideMatchError, check_count
from ..base.infos import Info
from .stepper import BatchStepper, Env


class ThreadedVectorEnv(SyncVectorEnv):
    """`SyncVectorEnv`, with the days stepped on `threads` cores at once: by default, all.

    The episodes, `envs`, `call` and the other arguments are those of `SyncVectorEnv`, with any
    number of threads. Each step returns new arrays. An error ends the threads, and names its
    environment in a note; the other environments have then taken their step. After Ctrl-C in the
    middle of a step, reset the vector.

    Examples:
        >>> envs = ThreadedVectorEnv([lambda: TurnsEnv(preset="small")] * 2)
        >>> envs.reset(seed=0)[0].shape
        (2, 30)
        >>> envs.close()
    """

    def __init__(
        self, env_fns: Sequence[Callable[[], Env]], threads: int | None = None, **sync: Any
    ) -> None:
        super().__init__(env_fns, **sync)
        self._stepper = BatchStepper(self.envs, threads)
        self._over: set[int] = set()  # the environments whose day has ended

    @property
    def threads(self) -> int:
        """How many days are stepped at once."""
        return self._stepper.threads

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        if seed is None or isinstance(seed, int):
            seed = [None if seed is None else seed + index for index in range(self.num_envs)]
        only = None
        if options and "reset_mask" in options:  # The others show their last observation again.
            options = dict(options)
            mask = np.asarray(options.pop("reset_mask"))
            if mask.shape != (self.num_envs,) or mask.dtype != np.bool_ or not mask.any():
                raise RideMatchError(f"reset_mask must be {self.num_envs} booleans, not all false.")
            only = mask.nonzero()[0].tolist()
        try:
            batch = self._stepper.reset(seed, options, only)
        finally:
            self._note_endings()
        return batch, self._infos()

    def step(self, actions: Any) -> Any:
        if self.autoreset_mode == AutoresetMode.DISABLED and self._over:
            raise ResetNeeded("A day has ended; reset it with options={'reset_mask': ...}.")
        each = list(iterate(self.action_space, actions))
        try:
            restart = self.autoreset_mode == AutoresetMode.SAME_STEP
            batch = self._stepper.step(each, self._over, restart)
        finally:
            self._note_endings()
        steps = self._stepper.steps
        rewards = np.array([step.reward for step in steps])
        terminated = np.array([step.terminated for step in steps], np.bool_)
        truncated = np.array([step.truncated for step in steps], np.bool_)
        return batch, rewards, terminated, truncated, self._infos()

    def _note_endings(self) -> None:
        """Keep up with each environment that has moved, even if another has failed."""
        for index, step in enumerate(self._stepper.steps):
            if step is not None and step.ended and step.restart_info is None:
                self._over.add(index)
            elif step is not None:
                self._over.discard(index)

    def _infos(self) -> Info:
        infos = {}
        for index, step in enumerate(self._stepper.steps):
            if step is not None and step.restart_info is not None:
                final = {"final_obs": step.final_observation, "final_info": step.info}
                infos[index] = {**final, **step.restart_info}
            elif step is not None:
                infos[index] = step.info
        return _batch_infos(infos, self.num_envs)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_stepper"):
            self._stepper.close()
        super().close_extras(**kwargs)


def _batch_infos(infos: Mapping[int, Info], count: int) -> Info:
    """Gymnasium's form: an array for each key, and under "_key" which environments have it."""
    batched: Info = {}
    for key in dict.fromkeys(key for info in infos.values() for key in info):
        values = {index: info[key] for index, info in infos.items() if key in info}
        first, present = next(iter(values.values())), np.zeros(count, np.bool_)
        rows = list(values) if len(values) < count else slice(None)
        present[rows] = True
        if key != "final_obs" and isinstance(first, dict):
            batched[key] = _batch_infos(values, count)
        elif key != "final_obs" and isinstance(first, int | float | np.number | np.ndarray):
            first = np.asarray(first)
            batched[key] = np.zeros((count, *first.shape), first.dtype)
            batched[key][rows] = list(values.values())
        else:
            batched[key] = np.full(count, None)
            for index, value in values.items():
                batched[key][index] = value
        batched[f"_{key}"] = present
    return batched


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
