"""Threads that share out a list of jobs, and that neither an error nor a fork leaves behind."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # a container's share of the cores, as a fraction


def usable_cores() -> int:
    """The cores that this process may run on, and has the time of."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # There is no quota.
        quota, period = map(int, _QUOTA.read_text("ascii").split())
        return max(1, min(cores, quota // period))
    return cores


class Threads:
    """The caller is one of the `count`. The others start when they are first needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)

    def run(self, jobs: Iterable[Callable[[], None]], shared: bool = True) -> None:
        """Start the jobs in order, and wait for them. Unless `shared`, the caller does all."""
        waiting, helpers = deque(jobs), range(shared * (self.count - 1))
        try:
            others = [self._helpers().submit(_work, waiting) for _ in helpers]
            _work(waiting)
            for other in others:
                if not other.cancel():
                    other.result()
        except BaseException:
            waiting.clear()
            self.close()
            raise

    def close(self) -> None:
        """Wait for the threads to end. The next job starts new ones."""
        pool, self._pool = self._pool, None
        if pool is not None and self._process == os.getpid():
            pool.shutdown()

    def _helpers(self) -> ThreadPoolExecutor:
        # A forked child inherits the pool, but not its threads.
        if self._pool is None or self._process != os.getpid():
            self._pool = ThreadPoolExecutor(self.count - 1, "ridematch")
            self._process = os.getpid()
        return self._pool


def _work(waiting: deque[Callable[[], None]]) -> None:
    while True:
        try:
            job = waiting.popleft()
        except IndexError:
            return
        job()
