"""The names of `ridematch_env.core.compiling`, kept for older programs."""

from typing import Any

from .kernels import cache_folder, kernel, long_kernel, subroutine

__all__ = ["cache_folder", "kernel", "lean_kernel", "read_only", "step_kernel", "subroutine"]
__path__: list[str] = []  # It was a package, whose modules' paths still resolve.

lean_kernel = step_kernel = long_kernel


@subroutine
def read_only(array: Any) -> Any:
    return array
