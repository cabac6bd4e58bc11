"""Plays training days, here or in subprocesses. It loads no torch, so that they start quickly."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache, partial
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ridematch_env.core import Instance, RideMatchError
from ridematch_env.evaluation.playing.packing import pack, unpack
from ridematch_env.evaluation.recorded_rules import values_id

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
            job = pack((draw, play, _first_values(draw)), "The training days and their rules")
            self._pool = ProcessPoolExecutor(jobs, context, _start_worker, (job,))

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


def _first_values(draw: Draw) -> str:
    return values_id(draw(np.random.default_rng(0)))


_worker_job: list[bytes] = []


def _start_worker(job: bytes) -> None:
    """Set up a worker process, so that the days travel to it only once."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent stops its workers.
    threading.Thread(target=_end_with_parent, daemon=True).start()  # Unless it is killed.
    threadpool_limits(1)  # Each worker has one core, and sums then have one order.
    _worker_job.append(job)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _play_in_worker(weights: Weights, seed: tuple[int, ...]) -> Any:
    return _unpacked_job()(weights, seed)


@cache
def _unpacked_job() -> Callable[..., Any]:
    """Not done as the worker starts, because an error there would not reach the user."""
    draw, play, values = unpack(_worker_job[-1])
    if _first_values(draw) != values:
        raise RideMatchError(
            "The value rule gives other values in a worker, which imports its module anew. Set its "
            "constants in that file or with functools.partial, or train with one job."
        )
    return partial(_play_day, draw, play)
