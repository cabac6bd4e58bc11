"""Any environments, each stepped by Python in one of several threads."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from .moves import Env, Move, Results, play
from .threads import Threads

# Only kernels run side by side. In shorter steps, waiting for the GIL costs more than that gains.
_WORTH_A_THREAD_SECONDS = 0.002


class InPython:
    def __init__(self, envs: Sequence[Env], threads: Threads) -> None:
        self._envs, self._threads = envs, threads
        self._observations: list[Any] = [None] * len(envs)
        self._seconds = [0.0] * len(envs)  # of each one's latest step

    def play(self, moves: Sequence[Move], results: Results) -> Any:
        """Put each one's step or error in `results`. Returns the batch, if there is no error."""

        def job(index: int) -> None:
            start = time.thread_time()
            try:
                observation, step = play(self._envs[index], moves[index])
                if moves[index].restart and step.ended:
                    first, reset = play(self._envs[index], Move(reset={}))
                    observation, step = first, step.restarted(observation, reset)
                self._observations[index], results[index] = observation, step
            except Exception as error:
                results[index] = error
            if moves[index].reset is None:
                self._seconds[index] = time.thread_time() - start

        count, space = len(moves), self._envs[0].observation_space
        slowest_first = sorted(range(count), key=self._seconds.__getitem__, reverse=True)
        shared = sum(self._seconds) >= count * _WORTH_A_THREAD_SECONDS
        self._threads.run([partial(job, index) for index in slowest_first], shared)
        if any(isinstance(result, Exception) for result in results):
            return None
        batch: Any = create_empty_array(space, count, np.empty)
        return concatenate(space, self._observations, batch)

    def observations(self) -> list[Any]:
        return self._observations
