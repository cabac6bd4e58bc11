"""The decorators that compile hot loops with Numba, and keep the compiled code on disk.

Numba notices an edit only in a kernel's own file, although it also compiles in the constants and
functions that the file imports. So each kernel is saved under a name that ends in a digest of all
those sources, and code that was compiled before an edit is never found after it.
"""

import contextlib
import functools
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.extending import overload, register_jitable

from .sources import source_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy"}  # Dividing by zero gives infinity, and needs no check.
_LONGEST_WAIT_SECONDS = 60  # for a process that compiles the same kernel, and may be suspended
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile `function` with Numba on first use, and save the result on disk if possible.

    Python and other kernels can both call it. Its `compiled` attribute is Numba's own dispatcher.
    """
    return _compile(function, nogil=False)


def long_kernel(function: _Function) -> _Function:
    """A `kernel` that lets other threads run meanwhile.

    Taking the interpreter's lock back can take longer than a short kernel does, so only those that
    run for a tenth of a millisecond or more gain by it.
    """
    return _compile(function, nogil=True)


def subroutine(function: _Function) -> _Function:
    """A function that is compiled into the kernels that call it. From Python it runs as Python."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def cache_folder() -> str | None:
    """Where the kernels of this folder would be saved; None if no folder can be written."""
    with contextlib.suppress(AttributeError, RuntimeError):  # Numba is off, or finds no folder.
        return str(njit(cache=True)(cache_folder).stats.cache_path)
    return None


def _compile(function: Any, nogil: bool) -> Any:
    if config.DISABLE_JIT:
        return function
    versioned = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    versioned.__qualname__ = f"{function.__name__}.{source_digest(function.__module__)}"
    try:
        compiled = njit(cache=True, nogil=nogil, **_OPTIONS)(versioned)
    except RuntimeError:  # No folder can be written.
        compiled = njit(nogil=nogil, **_OPTIONS)(versioned)
    loaded = False

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        nonlocal loaded
        if loaded:
            return compiled(*args, **kwargs)
        result = _first_call(compiled, functools.partial(compiled, *args, **kwargs))
        loaded = True
        return result

    overload(call, jit_options=_OPTIONS, strict=False)(lambda *args, **kwargs: function)
    vars(call).update(compiled=compiled, py_func=function)
    return call


def _first_call(compiled: Any, call: Callable[[], Any]) -> Any:
    """Load the kernel, or compile it while other processes wait. A bad disk costs only time."""
    if compiled.stats.cache_path is None:
        _warn_of_no_cache()
        return call()
    folder, function = Path(compiled.stats.cache_path), compiled.py_func
    module = Path(function.__code__.co_filename).stem
    any_version, this_version = f"{module}.{function.__name__}", f"{module}.{function.__qualname__}"
    if any(folder.glob(f"{this_version}*.nbc")):
        with contextlib.suppress(EOFError, pickle.UnpicklingError):  # A file is damaged.
            return call()
        _remove(folder.glob(f"{this_version}*.nb?"))
    with _locked(folder / f"{any_version}.lock", _LONGEST_WAIT_SECONDS):
        if not any(folder.glob(f"{this_version}*.nbc")):
            _announce()
            _remove(folder.glob(f"{any_version}.*.nb?"))
        try:
            return call()
        except OSError:  # The kernel is compiled, but could not be saved.
            _warn_of_no_cache()
            return call()


def _remove(files: Iterator[Path]) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            file.unlink()


@contextlib.contextmanager
def _locked(path: Path, seconds: float) -> Iterator[bool]:
    """Lock a file if possible, which only saves work. False if another process keeps the lock."""
    from filelock import FileLock, Timeout

    lock, free = FileLock(path, seconds, thread_local=False), True
    try:
        lock.acquire()
    except Timeout:
        free = False
    except (OSError, NotImplementedError):
        pass
    try:
        yield free
    finally:
        lock.release()


@functools.cache
def _announce() -> contextlib.ExitStack:
    """The first process to compile says so, and keeps a lock that silences the others."""
    held, folder = contextlib.ExitStack(), cache_folder()
    first = folder is None or held.enter_context(_locked(Path(folder, "announced.lock"), 0))
    if first and sys.stderr:
        sys.stderr.write("RideMatch is compiling its kernels. Later runs skip this wait.\n")
    return held


@functools.cache
def _warn_of_no_cache() -> None:
    _log.warning(
        "RideMatch cannot save its compiled kernels, so every process compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )
