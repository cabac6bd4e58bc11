"""The decorators that compile hot loops with Numba, and the cache that processes share.

Counting references to arrays is most of the code that Numba generates, and so most of the time
that it takes. The kernels of a step therefore make no arrays: Python hands them the ones to fill.

This module extends classes that Numba does not document, so pyproject.toml caps its version.
"""

import contextlib
import functools
import gc
import logging
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, typeof, types
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.compiler import Flags
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LONGEST_WAIT_SECONDS = 60  # for a process that compiles the same kernel, and may be suspended
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile `function` with Numba on first use, and cache the result on disk if possible."""
    return _wrap(_Kernel, function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """A `kernel` that neither makes nor returns arrays, and runs without the GIL.

    It compiles in a fraction of the time. It may slice arrays, but not assign one to a slice.
    """
    return _wrap(_Kernel, function, _nrt=False, nogil=True)


def step_kernel(function: _Function) -> _Function:
    """A `lean_kernel` that Python always calls with the types of its first call.

    Numba takes longer to check the types in a named tuple than most of these take to run, so later
    calls are not checked. Pass only arrays that this package made, and never a strided one.
    """
    if config.DISABLE_JIT:
        return function
    compiled: Any = function if isinstance(function, _Kernel) else lean_kernel(function)
    entry = None

    @functools.wraps(compiled.py_func)
    def call(*args: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = compiled.compile(tuple(map(typeof, args)))
        return entry(*args)

    vars(call).update(checked=compiled, _numba_type_=typeof(compiled))  # Kernels may call it too.
    return cast(_Function, call)


def subroutine(function: _Function) -> _Function:
    """A `lean_kernel` for other kernels to call. Called from Python, it runs as Python."""
    return _wrap(_Subroutine, function, _nrt=False, no_cpython_wrapper=True)


@intrinsic
def read_only(_: Any, array: Any) -> Any:
    """In a lean kernel, the array with the type that a view's has, which saves compiling anew."""
    return array.copy(readonly=True)(array), lambda context, builder, signature, args: args[0]


def cache_folder() -> str | None:
    """Where this package's kernels are saved; None if no folder can be written."""
    return _SharedCache(kernel).cache_path


def _wrap(kind: type["_Kernel"], function: _Function, **options: bool) -> _Function:
    if config.DISABLE_JIT:
        return function
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, kind(function, targetoptions=shared | options))


class _Kernel(CPUDispatcher):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._cache = _SharedCache(self.py_func)
        self._compiler._customize_flags = _QuickFlags

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile it again for each constant that another kernel passes.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, _collector_paused(), _operators_remembered(), self._cache.locks:
            if self.targetoptions["_nrt"]:  # It may need symbols that only this defines.
                self.targetctx.refresh()
            return super().compile(sig)


class _QuickFlags(Flags):
    """Numba compares its flags for each operation, which would take a tenth of its time."""

    def __hash__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flags) and self._values == other._values


class _Subroutine(_Kernel):
    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Collecting garbage would take a tenth of the compiler's time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


_signatures: dict[Any, Any] = {}


@contextlib.contextmanager
def _operators_remembered() -> Iterator[None]:
    """Numba tries dozens of templates for each `a[i]` and `x + y`, each time that it meets one."""
    resolve = types.functions.BaseFunction.get_call_type

    def remembered(function: Any, context: Any, args: Any, kws: Any) -> Any:
        # On numbers and single entries, operators compile nothing that could differ by caller.
        key = function, context, tuple(args)
        if key in _signatures:
            return _signatures[key]
        signature = resolve(function, context, args, kws)
        is_operator = getattr(function.typing_key, "__module__", None) == "_operator"
        if is_operator and signature:
            rest = args[1:] if isinstance(args[0], types.Array) else args
            if all(map(_is_plain, (signature.return_type, *rest))):
                _signatures[key] = signature
        return signature

    types.functions.BaseFunction.get_call_type = remembered
    try:
        yield
    finally:
        types.functions.BaseFunction.get_call_type = resolve


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseAnonymousTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


class _AnyFolder(CompileResultCacheImpl):
    _locator_classes = tuple(
        type(locator.__name__, (locator,), {"ensure_cache_path": lambda _: None})
        for locator in CompileResultCacheImpl._locator_classes
    )


class _ReadOnlyCache(FunctionCache):
    """Numba's first choice of folder, even if an image has made it read-only."""

    _impl_class = _AnyFolder

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own would first import all that it needs to compile: a third of a warm start.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _SharedCache(NullCache):
    """Numba's cache, with one process compiling a kernel while the others wait for it.

    A full disk or a damaged file costs only time. `locks` are held until the compiling ends.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.locks = function, contextlib.ExitStack()

    @functools.cached_property
    def _writable(self) -> Any:
        with contextlib.suppress(RuntimeError):  # No folder is.
            return FunctionCache(self._function)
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
