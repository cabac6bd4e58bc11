"""One step of several environments, as both Gymnasium's and SB3's vectors need it."""

import time
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium
from gymnasium import spaces, wrappers
from gymnasium.vector.utils import concatenate, create_empty_array

from ...core import GreatCircleTravel, RideMatchError, check_count
from ...roads import Roads
from ..base import DayEnv
from ..gate import GateEnv
from ..infos import Info
from ..prices import PricesEnv
from ..single import RideMatchEnv
from .threads import Threads, usable_cores

Env = gymnasium.Env[Any, Any]

# These never look into an observation's arrays, so the padding can wait for the batch.
_BLIND = (
    wrappers.OrderEnforcing,
    wrappers.TimeLimit,
    wrappers.TransformReward,
    wrappers.FilterObservation,
)


class Step(NamedTuple):
    """One environment's part. Its observations may lack their padding: see `BatchStepper.pad`."""

    observation: Any
    reward: float
    terminated: bool
    truncated: bool
    info: Info
    restart: tuple[Any, Info] | None = None  # the reset that followed in the same step

    @property
    def latest(self) -> Any:
        return self.restart[0] if self.restart else self.observation


class BatchStepper:
    """Steps each of `envs` in one of `threads` threads, which the kernels let run side by side.

    The default is a thread for each core, or just one with a window or a travel model of the
    user's own, which might not be safe to share. `steps` has each environment's latest step.
    """

    def __init__(self, envs: Sequence[Env], threads: int | None = None) -> None:
        if threads is None:
            threads = usable_cores() if all(map(_is_thread_safe, envs)) else 1
        check_count("threads", threads, 1)
        self.envs, self._threads = envs, Threads(min(threads, len(envs)))
        self.steps: list[Any] = [None] * len(envs)
        self._seconds = [0.0] * len(envs)

    @property
    def threads(self) -> int:
        return self._threads.count

    def reset(self, seeds: Sequence[int | None], options: dict[str, Any] | None) -> Any:
        """Reset every environment, and return the batch of observations."""
        return self._play("seeds", [partial(_reset, seed=seed, options=options) for seed in seeds])

    def step(self, actions: Sequence[Any], over: Collection[int], restart: bool) -> Any:
        """The batch of observations. It resets those that are `over`, or that end if `restart`."""
        moves: list[Callable[[Env], Step]] = [
            _reset if index in over else partial(_step, action=action, restart=restart)
            for index, action in enumerate(actions)
        ]
        return self._play("actions", moves)

    def _play(self, given: str, moves: Sequence[Callable[[Env], Step]]) -> Any:
        """If some fail, the others still make their move, and the first one's error is raised."""
        count, space = len(self.envs), self.envs[0].observation_space
        self.steps, errors, made = [None] * count, {}, []
        if len(moves) != count:
            raise RideMatchError(f"Give {count} {given}, one for each environment.")

        def play(index: int) -> None:
            start = time.perf_counter()
            try:
                self.steps[index] = _unpadded(self.envs[index], moves[index])
            except Exception as error:
                errors[index] = error
            self._seconds[index] = time.perf_counter() - start

        slowest_first = sorted(range(count), key=self._seconds.__getitem__, reverse=True)
        jobs = [partial(play, index) for index in slowest_first]
        self._threads.run([*jobs, lambda: made.append(create_empty_array(space, count))])
        if errors:
            self.close()
            errors[min(errors)].add_note(f"It came from environment {min(errors)} of the vector.")
            raise errors[min(errors)]
        return _fill(space, made[0], [step.latest for step in self.steps])

    def pad(self, observation: Any) -> Any:
        """An observation from a `Step`, as the environment alone would have given it."""
        space = self.envs[0].observation_space
        if observation is None or not _is_flat(space):
            return observation
        batch = _fill(space, create_empty_array(space, 1), [observation])
        return {key: batch[key][0] for key in observation}

    def close(self) -> None:
        self._threads.close()


def _reset(env: Env, **arguments: Any) -> Step:
    observation, info = env.reset(**arguments)
    return Step(observation, 0.0, False, False, info)


def _step(env: Env, action: Any, restart: bool) -> Step:
    observation, reward, terminated, truncated, info = env.step(action)
    then = env.reset() if restart and (terminated or truncated) else None
    return Step(observation, float(reward), terminated, truncated, info, then)


def _unpadded(env: Env, move: Callable[[Env], Step]) -> Step:
    base: Any = env
    while type(base) in _BLIND:
        base = base.env
    if type(base) not in (RideMatchEnv, GateEnv, PricesEnv):  # A subclass might look too.
        return move(env)
    base.padded = False
    try:
        return move(env)
    finally:
        base.padded = True


def _is_flat(space: spaces.Space[Any]) -> bool:
    boxes = space.spaces.values() if isinstance(space, spaces.Dict) else [None]
    return all(type(box) is spaces.Box and box.shape for box in boxes)


def _fill(space: spaces.Space[Any], batch: Any, observations: Sequence[Any]) -> Any:
    if not _is_flat(space):
        return concatenate(space, observations, batch)
    for key, rows in batch.items():
        for index, observation in enumerate(observations):
            rows[index, : len(observation[key])] = observation[key]
    return batch


def _is_thread_safe(env: Env) -> bool:
    base = env.unwrapped
    if not isinstance(base, DayEnv) or env.render_mode is not None:
        return False
    sources: list[Any] = [*base.episodes.classes, *base.episodes.days]
    return all(type(source.travel) in (GreatCircleTravel, Roads) for source in sources)
