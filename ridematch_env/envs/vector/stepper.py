"""One step of several environments, as both Gymnasium's and SB3's vectors need it."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from ...core import GreatCircleTravel, RideMatchError, check_count
from ...roads import Roads
from ..base import DayEnv
from ..base.infos import Info
from .threads import Threads, usable_cores

Env = gymnasium.Env[Any, Any]

# Only long kernels run side by side. In shorter steps, waiting for the interpreter's lock costs
# more than that gains.
_WORTH_A_THREAD_SECONDS = 0.0003


class Step(NamedTuple):
    """One environment's part of a vector's step, apart from its row of the batch."""

    reward: float
    terminated: bool
    truncated: bool
    info: Info
    final_observation: Any = None  # This and the next are set if a reset followed the step.
    restart_info: Info | None = None

    @property
    def ended(self) -> bool:
        return self.terminated or self.truncated


class BatchStepper:
    """Steps `envs` in `threads` threads. `steps` then has each one's `Step`, or None if it failed.

    The default is a thread for each core, or just one with a window or with code of the user's
    own, which might not be safe to share. `blind` has no effect.
    """

    def __init__(
        self, envs: Sequence[Env], threads: int | None = None, blind: Collection[type] = ()
    ) -> None:
        if threads is None:
            threads = usable_cores() if all(map(_is_safe_to_share, envs)) else 1
        check_count("threads", threads, 1)
        self._envs, self._threads = envs, Threads(min(threads, len(envs)))
        self._observations: list[Any] = [None] * len(envs)
        self._seconds = [0.0] * len(envs)  # of each one's latest step
        self.steps: list[Any] = [None] * len(envs)

    @property
    def threads(self) -> int:
        return self._threads.count

    def reset(
        self,
        seeds: Sequence[int | None],
        options: dict[str, Any] | None,
        only: Collection[int] | None = None,
    ) -> Any:
        """Reset every environment, or `only` some, and return the batch of observations."""
        self._check_length("seeds", seeds)
        chosen = range(len(seeds)) if only is None else only
        return self._run(
            {i: partial(self._reset, i, seed=seeds[i], options=options) for i in chosen}
        )

    def step(self, actions: Sequence[Any], over: Collection[int], restart: bool) -> Any:
        """The batch of observations. It resets those that are `over`, or that end if `restart`."""
        self._check_length("actions", actions)
        jobs = {}
        for index, action in enumerate(actions):
            stepping = partial(self._step, index, action, restart)
            jobs[index] = partial(self._reset, index) if index in over else stepping
        return self._run(jobs)

    def observations(self) -> list[Any]:
        """Each one's latest. Whoever resets an environment by hand must put the new one there."""
        return self._observations

    def close(self) -> None:
        self._threads.close()

    def _reset(self, index: int, **arguments: Any) -> Step:
        self._observations[index], info = self._envs[index].reset(**arguments)
        return Step(0.0, False, False, info)

    def _step(self, index: int, action: Any, restart: bool) -> Step:
        start = time.thread_time()
        observation, reward, terminated, truncated, info = self._envs[index].step(action)
        self._observations[index], self._seconds[index] = observation, time.thread_time() - start
        step = Step(float(reward), terminated, truncated, info)
        if restart and step.ended:
            return step._replace(
                final_observation=observation, restart_info=self._reset(index).info
            )
        return step

    def _run(self, jobs: Mapping[int, Callable[[], Step]]) -> Any:
        """If some fail, the others still make their move, and the first one's error is raised."""
        count, errors = len(self._envs), {}
        self.steps = [None] * count

        def attempt(index: int) -> None:
            try:
                self.steps[index] = jobs[index]()
            except Exception as error:
                errors[index] = error

        slowest_first = sorted(jobs, key=self._seconds.__getitem__, reverse=True)
        shared = sum(self._seconds) >= count * _WORTH_A_THREAD_SECONDS
        self._threads.run([partial(attempt, index) for index in slowest_first], shared)
        if errors:
            self.close()
            first = min(errors)
            errors[first].add_note(f"It came from environment {first} of the vector.")
            raise errors[first]
        space = self._envs[0].observation_space
        batch: Any = create_empty_array(space, count, np.empty)
        return concatenate(space, self._observations, batch)

    def _check_length(self, name: str, given: Sequence[Any]) -> None:
        if len(given) != len(self._envs):
            self.steps = [None] * len(self._envs)
            raise RideMatchError(f"Give {len(self._envs)} {name}, one for each environment.")


def _is_safe_to_share(env: Env) -> bool:
    if not isinstance(base := env.unwrapped, DayEnv) or env.render_mode == "human":
        return False
    if base.episodes.day_maker or base.episodes.rules.value:
        return False
    sources: list[Any] = [*base.episodes.classes, *base.episodes.days]
    return all(type(source.travel) in (GreatCircleTravel, Roads) for source in sources)
