"""Worker processes on this machine.

The standard pools end every run in progress when one process dies, cannot say which run killed
it, and import the user's main script again. So each worker here is a fresh interpreter with a
pipe of its own.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from types import FrameType
from typing import IO, Protocol

from ...core import RideMatchError
from .packing import pack, unpack
from .player import Answer, Player, Task

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}

# The pipes are moved aside before any import, so that whatever prints goes to standard error.
_START = f"""
import os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
del sys.argv[1:]
from {__name__} import serve
serve(*pipes)
"""


class Backend(Protocol):
    """Somewhere to play tasks."""

    def answers(self, tasks: Iterable[Task]) -> Iterator[Answer]:
        """One answer for each task, as soon as it is there."""

    def close(self) -> None:
        """Drop the tasks in progress."""


class ThisProcess:
    def __init__(self) -> None:
        self._player = Player()

    def answers(self, tasks: Iterable[Task]) -> Iterator[Answer]:
        for task in tasks:
            with _interrupt_kept():
                answer = self._player.answer(task)
            yield answer

    def close(self) -> None:
        """Nothing runs in the background."""


@contextlib.contextmanager
def _interrupt_kept() -> Iterator[None]:
    """A policy or a library may catch Ctrl-C, or turn it into an error. That run must not count."""
    handler, interrupted = signal.getsignal(signal.SIGINT), False
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        handler(number, frame)
        interrupted = False  # The program's own handler chose to go on.

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is note:  # A debugger may have set its own.
            signal.signal(signal.SIGINT, handler)
    if interrupted:
        raise KeyboardInterrupt


class Worker:
    """One process, started when it is first needed and again after it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def answer(self, message: bytes) -> Answer | str:
        """The answer to a packed task, or the way in which the process died."""
        with self._lock:
            if self._closed:
                return "The worker was stopped."
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-u", "-X", "faulthandler", "-c", _START, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_ONE_THREAD, "PYTHONHASHSEED": "0"},
                    # CBC takes Ctrl-C as an order to stop early, which would pass for a result.
                    start_new_session=True,
                )
            process = self._process
        assert process.stdin
        assert process.stdout
        try:
            _send(process.stdin, message)
            answer: Answer = pickle.load(process.stdout)
            return answer
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
            return _cause_of_death(_stop(process))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process:
                _stop(self._process)


class LocalWorkers:
    def __init__(self, count: int) -> None:
        self._workers = [Worker() for _ in range(count)]
        self._threads = ThreadPoolExecutor(count)

    def answers(self, tasks: Iterable[Task]) -> Iterator[Answer]:
        idle, waiting = list(self._workers), iter(tasks)
        busy: dict[Future[Answer | str], tuple[Worker, Task]] = {}
        while True:
            while idle and (task := next(waiting, None)):
                worker = idle.pop()
                busy[self._threads.submit(worker.answer, pack_task(task))] = worker, task
            if not busy:
                return
            # Without a timeout, Windows would not deliver Ctrl-C.
            for future in wait(busy, 0.5, FIRST_COMPLETED).done:
                worker, task = busy.pop(future)
                idle.append(worker)
                answer = future.result()
                yield task.failure(answer) if isinstance(answer, str) else answer

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()


def pack_task(task: Task) -> bytes:
    return pack(task, f"{task.label.policy} on {task.label.instance}")


def serve(read_from: int, write_to: int) -> None:
    """A worker's life: answer tasks until the other end of the pipe closes."""
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # Listening during a run too means that a killed command leaves no solver behind.
        try:
            with open(read_from, "rb") as pipe:
                while True:
                    inbox.put(pickle.load(pipe))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    player = Player()
    with open(write_to, "wb") as pipe:
        while True:
            message = inbox.get()
            try:
                task = unpack(message)
            except Exception as error:
                fault = f"A worker cannot load a day, a policy or a value rule: {error!r}."
                fix = 'It must be able to import their modules, as in value="module:name".'
                _send(pipe, RideMatchError(f"{fault} {fix}"))
            else:
                _send(pipe, player.answer(task))


def _send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def _stop(process: subprocess.Popen[bytes]) -> int:
    process.kill()
    code = process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    return code


def _cause_of_death(code: int) -> str:
    name = next((known.name for known in signal.Signals if known == -code), None)
    if name == "SIGKILL":
        return "The worker was killed (SIGKILL), perhaps for lack of memory."
    return f"The worker crashed ({name or f'exit code {code}'})."
