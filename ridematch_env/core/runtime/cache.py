"""Arrays that are slow to make, kept on disk between runs. Deleting them is always safe."""

import contextlib
import io
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .files import write_atomically

Arrays = Mapping[str, NDArray[Any]]
_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    """The folder that RIDEMATCH_CACHE names, or else the user's own cache."""
    import platformdirs

    chosen = os.environ.get("RIDEMATCH_CACHE")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("ridematch")


def cached_arrays(name: str, make: Callable[[], Arrays]) -> Arrays:
    """What `make` returns. `name` must change whenever that would.

    Of several processes that ask at once, one makes the arrays and the others wait for it.
    """
    path = cache_folder() / f"{name}.npz"
    if arrays := _read(path):
        return arrays
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # The lock only saves work.
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.parent / ".locks" / path.stem))
        if arrays := _read(path):
            return arrays
        arrays, content = make(), io.BytesIO()
        np.savez(content, **arrays)  # type: ignore[arg-type]
        try:
            write_atomically(path, content.getvalue())
        except OSError as error:
            _log.warning("%s. Set RIDEMATCH_CACHE to a folder that can be written.", error)
        return arrays


def _read(path: Path) -> Arrays | None:
    # Damage shows as any of a dozen errors, among them the archive's own checksums.
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as archive:
        return dict(archive)
    return None
