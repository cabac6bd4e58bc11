"""One step of several environments, as both Gymnasium's and SB3's vectors need it."""

from collections.abc import Collection, Sequence
from typing import Any

from ...core import GreatCircleTravel, RideMatchError, check_count
from ...roads import Roads
from ..base import DayEnv
from .in_kernels import BLIND, InKernels, fit_kernels
from .in_python import InPython
from .moves import Env, Move, Results, Step
from .threads import Threads, usable_cores


class BatchStepper:
    """Steps `envs` in `threads` threads. `steps` then has each one's `Step`, or None if it failed.

    The default is a thread for each core, or just one with a window or a travel model of the
    user's own, which might not be safe to share. `blind` names further wrapper classes that pass
    actions on unchanged and never look into an observation, and so need not keep a step in Python.
    """

    def __init__(
        self, envs: Sequence[Env], threads: int | None = None, blind: Collection[type] = ()
    ) -> None:
        travel = {kind for env in envs for kind in _travel_models(env)}
        if threads is None:
            safe = travel <= {GreatCircleTravel, Roads}
            threads = usable_cores() if safe and all(e.render_mode != "human" for e in envs) else 1
        check_count("threads", threads, 1)
        self._threads = Threads(min(threads, len(envs)))
        in_kernels = travel == {GreatCircleTravel} and fit_kernels(envs, (*BLIND, *blind))
        self._way = (InKernels if in_kernels else InPython)(envs, self._threads)
        self.steps: list[Any] = [None] * len(envs)

    @property
    def threads(self) -> int:
        return self._threads.count

    def reset(self, seeds: Sequence[int | None], options: dict[str, Any] | None) -> Any:
        """Reset every environment, and return the batch of observations."""
        moves = [Move(reset={"seed": seed, "options": options}) for seed in seeds]
        return self._play("seeds", moves)

    def step(self, actions: Sequence[Any], over: Collection[int], restart: bool) -> Any:
        """The batch of observations. It resets those that are `over`, or that end if `restart`."""
        moves = [Move(a, {} if index in over else None, restart) for index, a in enumerate(actions)]
        return self._play("actions", moves)

    def observations(self) -> list[Any]:
        """Each one's latest. Whoever resets an environment by hand must put the new one there."""
        return self._way.observations()

    def close(self) -> None:
        self._threads.close()

    def _play(self, given: str, moves: Sequence[Move]) -> Any:
        """If some fail, the others still make their move, and the first one's error is raised."""
        results: Results = [None] * len(self.steps)
        try:
            if len(moves) != len(results):
                raise RideMatchError(f"Give {len(results)} {given}, one for each environment.")
            batch = self._way.play(moves, results)
            for index, result in enumerate(results):
                if isinstance(result, Exception):
                    result.add_note(f"It came from environment {index} of the vector.")
                    raise result
        except BaseException:
            self.close()
            raise
        finally:
            self.steps = [result if isinstance(result, Step) else None for result in results]
        return batch


def _travel_models(env: Env) -> set[type | None]:
    """None stands for what another kind of environment might use."""
    if not isinstance(base := env.unwrapped, DayEnv):
        return {None}
    sources: list[Any] = [*base.episodes.classes, *base.episodes.days]
    return {type(source.travel) for source in sources}
