"""The decorators that compile hot loops with Numba.

Counting references to arrays is most of the code that Numba generates, and so most of the time
that it takes. The kernels of a step therefore make no arrays: Python hands them the ones to fill.

This folder extends classes that Numba does not document, so pyproject.toml caps its version.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config, typeof, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from .shared_cache import SharedCache, cache_folder
from .shortcuts import LeanCompiler, QuickFlags, collector_paused, operators_remembered

__all__ = ["cache_folder", "kernel", "lean_kernel", "read_only", "step_kernel", "subroutine"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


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
    """A `lean_kernel` for other kernels to call. Called from Python, it runs as Python.

    So one that only calls step kernels serves Python too, which then compiles nothing more.
    """
    return _wrap(_Subroutine, function, _nrt=False, no_cpython_wrapper=True)


@intrinsic
def read_only(_: Any, array: Any) -> Any:
    """In a lean kernel, the array with the type that a view's has, which saves compiling anew."""
    return array.copy(readonly=True)(array), lambda context, builder, signature, args: args[0]


def _wrap(kind: type["_Kernel"], function: _Function, **options: bool) -> _Function:
    if config.DISABLE_JIT:
        return function
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, kind(function, targetoptions=shared | options))


class _Kernel(CPUDispatcher):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._cache = SharedCache(self.py_func)
        self._compiler._customize_flags = QuickFlags
        if not self.targetoptions["_nrt"]:
            self._compiler.pipeline_class = LeanCompiler

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile it again for each constant that another kernel passes.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, collector_paused(), operators_remembered(), self._cache.locks:
            if self.targetoptions["_nrt"]:  # It may need symbols that only this defines.
                self.targetctx.refresh()
            return super().compile(sig)


class _Subroutine(_Kernel):
    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)
