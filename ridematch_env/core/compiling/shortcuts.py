"""Work that Numba can leave out when it compiles our kernels. Other code is compiled as ever."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.typed_passes import InlineOverloads, NativeLowering, NopythonRewrites

from .entries import EntryLowering


class LeanCompiler(Compiler):
    """For kernels that make no arrays, and so have no array expressions to rewrite."""

    def define_pipelines(self) -> Any:
        self.state.library = _LeanLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        idle = InlineOverloads, NopythonRewrites
        pipeline.passes = [
            (EntryLowering if step is NativeLowering else step, text)
            for step, text in pipeline.passes
            if step not in idle
        ]
        return [pipeline]


class _LeanLibrary(JITCodeLibrary):
    """One round of optimising. Numba's three serve to remove reference counts, and here are none.

    Loops are vectorised but not unrolled, as most of ours are short. Write `x * x`, because
    `x ** 2` is a loop too.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization = True
        options.loop_unrolling = options.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class QuickFlags(Flags):
    """Numba compares its flags for each operation, which would take a tenth of its time.

    Of ours, only reference counting matters to a function such as `max`, so it is compiled less.
    """

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, QuickFlags) and self._values["nrt"] == other._values["nrt"]


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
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
def operators_remembered() -> Iterator[None]:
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
