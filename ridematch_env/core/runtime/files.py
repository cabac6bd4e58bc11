"""A user's files: finding their modules, and writing so that a crash leaves no half file."""

import contextlib
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def importable_from(folder: str) -> Iterator[None]:
    """A console script, unlike `python -m`, does not look for modules in the current directory."""
    if not folder or folder in sys.path:
        yield
        return
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


def draft(path: Path, content: bytes | str) -> Path:
    """Write `content` to a hidden file beside `path`, ready to be renamed to it."""
    hidden = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(hidden, "wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
    except BaseException as error:
        with contextlib.suppress(OSError):
            hidden.unlink()
        if isinstance(error, OSError):
            raise OSError(error.errno, f"Cannot write {path}: {error.strerror}") from None
        raise
    return hidden


def write_atomically(path: str | Path, content: bytes | str, *, replace: bool = True) -> None:
    """Put `content` at `path` in one step, making its folder if need be. Text is UTF-8.

    Without `replace`, a file that is already there wins, even one written just now.
    """
    path = Path(path)
    hidden = draft(path, content)
    try:
        if not replace:
            with contextlib.suppress(OSError):  # It exists, or the file system has no links.
                os.link(hidden, path)
        if replace or not path.exists():
            os.replace(hidden, path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror}") from None
    finally:
        hidden.unlink(missing_ok=True)
