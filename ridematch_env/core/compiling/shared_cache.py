"""The cache of compiled kernels that processes share, and what they tell the user."""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys

from ..errors import check_count

_LONGEST_WAIT_SECONDS = 60  # for a process that compiles the same kernel, and may be suspended
_log = logging.getLogger(__name__)


def cache_folder() -> str | None:
    """Where this package's kernels are saved; None if no folder can be written."""
    return SharedCache(check_count).cache_path  # Any function of `core` would do.


class _AnyFolder(CompileResultCacheImpl):
    _locator_classes = tuple(
        type(locator.__name__, (locator,), {"ensure_cache_path": lambda _: None})
        for locator in CompileResultCacheImpl._locator_classes
    )


class _NestedCache(FunctionCache):
    """Numba notices a change in a kernel's own file, but not in those of the kernels it holds."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        files = sorted({inspect.getfile(function) for function in _called_by(self._py_func)})
        return *super()._index_key(sig, codegen), *map(_digest, files)


@functools.cache
def _called_by(function: Any) -> frozenset[Any]:
    called = set()
    for thing in map(function.__globals__.get, function.__code__.co_names):
        inner = getattr(getattr(thing, "checked", thing), "py_func", None)
        if inspect.isfunction(inner) and inner is not function:
            called |= {inner, *_called_by(inner)}
        elif inspect.isfunction(thing):
            called.add(thing)
    return frozenset(called)


@functools.cache
def _digest(file: str) -> str:
    with contextlib.suppress(OSError):  # A notebook's cell has no file.
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return ""


class _ReadOnlyCache(_NestedCache):
    """Numba's first choice of folder, even if an image has made it read-only."""

    _impl_class = _AnyFolder

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own would first import all that it needs to compile: a third of a warm start.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class SharedCache(NullCache):
    """Numba's cache, with one process compiling a kernel while the others wait for it.

    A full disk or a damaged file costs only time. `locks` are held until the compiling ends.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.locks = function, contextlib.ExitStack()

    @functools.cached_property
    def _writable(self) -> Any:
        with contextlib.suppress(RuntimeError):  # No folder is.
            return _NestedCache(self._function)
        return None

    @property
    def cache_path(self) -> str | None:
        return self._writable and self._writable.cache_path

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            if found := _ReadOnlyCache(self._function).load_overload(sig, target_context):
                return found
        if self._writable is None:
            _warn_of_no_cache()
            return None
        index = self._writable._cache_file._index_path
        self.locks.callback(_hold(f"{index}.lock", _LONGEST_WAIT_SECONDS) or bool)
        try:
            if found := self._writable.load_overload(sig, target_context):
                return found
        except Exception:  # Damage shows as any of a dozen errors.
            self.flush()
        _announce()
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        try:
            if self._writable:
                self._writable.save_overload(sig, compiled)
        except OSError:
            self.flush()  # The index is written first, and could now point to older code.
            _warn_of_no_cache()

    def flush(self) -> None:
        if self._writable:
            with contextlib.suppress(OSError):
                os.unlink(self._writable._cache_file._index_path)


def _hold(path: str | Path, seconds: float) -> Callable[[], None] | None:
    """Lock a file, and return what unlocks it; None if another process keeps it for so long."""
    from filelock import FileLock, Timeout

    lock = FileLock(path, seconds, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        return None
    except (OSError, NotImplementedError):  # The lock only saves work.
        pass
    return lock.release


@functools.cache
def _announce() -> object:
    """The first process to compile says so, and keeps a lock that silences the others."""
    folder = cache_folder()
    first = folder is None or _hold(Path(folder, "announced.lock"), 0)
    if first and sys.stderr:
        sys.stderr.write("RideMatch is compiling its kernels. Later runs skip this wait.\n")
    return first


@functools.cache
def _warn_of_no_cache() -> None:
    _log.warning(
        "RideMatch cannot save its compiled kernels, so every process compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )
