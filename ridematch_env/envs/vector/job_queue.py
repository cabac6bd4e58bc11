"""Jobs that threads take from shared memory, so that only the thread that posts them runs Python.

A thread that waits for the GIL, or for a lock, falls asleep, and on a virtual machine waking it can
take longer than a job. So a helper stays in one kernel and watches for jobs, and leaves it only
after about a millisecond without any.
"""

import time
from contextlib import suppress
from typing import Any

import numpy as np
from numba import typeof, types
from numba.extending import intrinsic

from ...core import Ints
from ...core.compiling import step_kernel
from .gate_job import Job, run
from .threads import Threads

_FREE, _POSTED = 0, -1  # A row in any other state is being run by the thread of that number.
_ROW_WORDS = 1024
_IDLE_LOOKS = 200_000  # at a row, before a thread goes back to Python


class JobQueue:
    """Has a row for each of `rows` jobs at a time. They are taken from the first row on."""

    def __init__(self, rows: int, threads: Threads) -> None:
        self._threads = threads
        self._rows, self._state = np.zeros((rows, _ROW_WORDS), np.int64), np.zeros(rows, np.int64)
        self._jobs: dict[int, Job] = {}  # A row has only the addresses of their arrays.
        self._errors: dict[int, Exception] = {}
        self._kind: Any = None  # Numba's type of a job

    def post(self, row: int, job: Job) -> None:
        self._jobs[row], self._kind = job, self._kind or typeof(job)
        _post(self._rows, self._state, row, job)
        self._threads.call_idle(self._serve)

    def wait(self, row: int) -> None:
        """Run jobs until that of `row` has ended. Raise its error."""
        while self._state.item(row) != _FREE:
            if not self._serve(1, row):
                time.sleep(0)  # The job's thread may be waiting for this very core.
        del self._jobs[row]
        if row in self._errors:
            raise self._errors.pop(row)

    def drain(self) -> None:
        """Wait for every job, and drop the errors."""
        for row in list(self._jobs):
            with suppress(Exception):
                self.wait(row)

    def _serve(self, thread: int, until: int = -1) -> bool:
        try:
            return _serve(self._rows, self._state, thread, self._kind, until)
        except Exception as error:
            (held,) = (self._state == thread).nonzero()
            if len(held) == 0:
                raise
            self._errors[held.item()], self._state[held] = error, _FREE
            return True


@step_kernel
def _post(rows: Ints, state: Ints, row: int, job: Job) -> None:
    _store(rows[row], job)
    _replace(state[row:], _FREE, _POSTED)


@step_kernel
def _serve(rows: Ints, state: Ints, thread: int, kind: Any, until: int) -> bool:
    """Run jobs, which are of that `kind`, and return False once there has been none for long.

    With a row to wait for, it returns True after one job, or when that row's has ended.
    """
    idle = row = 0
    while idle < _IDLE_LOOKS:
        if _read(state[row:]) == _POSTED and _replace(state[row:], _POSTED, thread):
            run(_load(rows[row], kind))
            _replace(state[row:], thread, _FREE)
            if until >= 0:
                return True
            idle, row = 0, -1
        elif until >= 0 and _read(state[until:]) == _FREE:
            return True
        idle, row = idle + 1, (row + 1) % len(state)
    return False


def _first_entry(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of the array that is an intrinsic's first argument."""
    return context.make_array(signature.args[0])(context, builder, args[0]).data


@intrinsic
def _read(_: Any, array: Any) -> Any:
    """The array's first entry, as another thread may just have left it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _first_entry(context, builder, signature, args)
        return builder.load_atomic(first, "seq_cst", 8)

    return types.int64(array), emit


@intrinsic
def _replace(_: Any, array: Any, old: Any, new: Any) -> Any:
    """Atomically make the array's first entry `new` if it is `old`, and return whether it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _first_entry(context, builder, signature, args)
        return builder.extract_value(builder.cmpxchg(first, *args[1:], "seq_cst"), 1)

    return types.boolean(array, types.int64, types.int64), emit


@intrinsic
def _store(_: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        assert context.get_abi_sizeof(args[1].type) <= 8 * _ROW_WORDS
        first = _first_entry(context, builder, signature, args)
        builder.store(args[1], builder.bitcast(first, args[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(row, value), emit


@intrinsic
def _load(_: Any, row: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _first_entry(context, builder, signature, args)
        value = context.get_value_type(kind.instance_type)
        return builder.load(builder.bitcast(first, value.as_pointer()))

    return kind.instance_type(row, kind), emit
