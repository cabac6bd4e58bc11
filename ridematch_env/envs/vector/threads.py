"""Threads that share out a list of jobs, and that neither an error nor a fork leaves behind."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """The caller is one of the `count`. The others start when they are first needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)

    def run(self, jobs: Iterable[Callable[[], None]]) -> None:
        """Start the jobs in order, and wait for all of them."""
        waiting = deque(jobs)
        if self._process != os.getpid():  # A forked child inherits the pool, but not its threads.
            self._pool, self._process = None, os.getpid()
        if self._pool is None and self.count > 1:
            self._pool = ThreadPoolExecutor(self.count - 1, "ridematch")
        try:
            pool = self._pool
            others = [pool.submit(_work, waiting) for _ in range(self.count - 1)] if pool else []
            _work(waiting)
            for other in others:
                if not other.cancel():
                    other.result()
        except BaseException:
            waiting.clear()
            self.close()
            raise

    def close(self) -> None:
        """Wait for the threads to end. The next `run` starts new ones."""
        pool, self._pool = self._pool, None
        if pool is not None and self._process == os.getpid():
            pool.shutdown()


def _work(waiting: deque[Callable[[], None]]) -> None:
    while True:
        try:
            job = waiting.popleft()
        except IndexError:
            return
        job()
