"""Plays training days, here or in subprocesses. It loads no torch, so that they start quickly."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ridematch_env.core import Instance, RideMatchError

from ..weights import Weights
from .settings import Settings

_Result = TypeVar("_Result")
Draw = Callable[[np.random.Generator], Instance]
_Play = Callable[[Instance, Weights, np.random.Generator], _Result]


class DayWorkers(Generic[_Result]):
    """Calls `play` on the days that `draw` gives. The results do not depend on `jobs`."""

    def __init__(self, draw: Draw, play: _Play[_Result], jobs: int) -> None:
        self._play_day = partial(_play_day, draw, play)
        self._pool = None
        if jobs > 1:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(jobs, context, _start_worker, (self._play_day,))

    def collect(self, weights: Weights, settings: Settings, steps: int) -> list[_Result]:
        """`settings.envs` days, seeded by the `steps` played so far."""
        seeds = [(settings.seed, steps, day) for day in range(settings.envs)]
        if self._pool is None:
            return [self._play_day(weights, seed) for seed in seeds]
        try:
            return list(self._pool.map(partial(_play_in_worker, weights), seeds))
        except BrokenProcessPool:
            raise RideMatchError(
                "A worker died, perhaps for lack of memory. Add --resume, with fewer --jobs."
            ) from None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _play_day(draw: Draw, play: _Play[_Result], weights: Weights, seed: tuple[int, ...]) -> _Result:
    rng = np.random.default_rng(seed)
    return play(draw(rng), weights, rng)


_worker_job: list[Callable[..., Any]] = []


def _start_worker(play_day: Callable[..., Any]) -> None:
    """Set up a worker process, so that the days travel to it only once."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent stops its workers.
    threading.Thread(target=_end_with_parent, daemon=True).start()  # Unless it is killed.
    threadpool_limits(1)  # Each worker has one core, and sums then have one order.
    _worker_job.append(play_day)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _play_in_worker(weights: Weights, seed: tuple[int, ...]) -> Any:
    return _worker_job[-1](weights, seed)
