"""The file from which a dispatcher that was killed comes back. It is JSON Lines, and only data."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from ..core import RideMatchError, write_atomically
from ..days.formats.metadata import check_version

Event = dict[str, Any]
FORMAT, VERSION = "ridematch-journal", 1
_HEADER_BYTES = 1 << 20


class Journal:
    """The entries after the header. Call `replay` once, and then `append` and `sync`."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._unsynced = False

    def replay(self, restore: Callable[[Event], None]) -> None:
        """Pass each entry to `restore`, and drop a last line that a crash has cut short."""
        end = self._file.tell()
        for number, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):  # It was never acknowledged.
                break
            try:
                restore(json.loads(line))
            except (ValueError, LookupError, TypeError, RecursionError) as error:
                raise RideMatchError(
                    f"Line {number} of {self._path} cannot be replayed ({error}). The file is "
                    "damaged, or the value rule or the travel model has changed. Put back what "
                    "it was, or start a new journal."
                ) from None
            end += len(line)
        self._file.seek(end)
        self._file.truncate()
        self._unsynced = True  # A killed process may have written lines that it never synced.

    def append(self, entry: Event) -> None:
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._unsynced = True

    def sync(self) -> None:
        """Return once every entry is on the disk."""
        if self._unsynced:
            self._file.flush()
            os.fsync(self._file.fileno())
            self._unsynced = False


@contextlib.contextmanager
def open_journal(path: Path, settings: Event) -> Iterator[Journal]:
    """Start a journal, or go on with one that has these settings. It is locked meanwhile."""
    path = path.expanduser().resolve()
    try:
        lock = FileLock(f"{path}.lock", timeout=0).acquire()
    except Timeout:
        raise RideMatchError(
            f"Another process is writing {path}. Stop it, or name another journal."
        ) from None
    with lock:
        if not path.exists() or (path.is_file() and path.stat().st_size == 0):
            header = {"format": FORMAT, "version": VERSION, "settings": settings}
            write_atomically(path, json.dumps(header) + "\n")
            with contextlib.suppress(OSError):  # Windows cannot open a folder.
                folder = os.open(path.parent, os.O_RDONLY)
                os.fsync(folder)
                os.close(folder)
        with open(path, "r+b") as file:
            _check_header(path, file.readline(_HEADER_BYTES), settings)
            yield Journal(path, file)


def _check_header(path: Path, line: bytes, settings: Event) -> None:
    header: Any = None
    with contextlib.suppress(ValueError, RecursionError):
        header = json.loads(line) if line.endswith(b"\n") else None
    check_version(path, header, FORMAT, VERSION)
    stored = header["settings"] if isinstance(header.get("settings"), dict) else {}
    differences = [
        f"{name} {stored.get(name)}, not {settings.get(name)}"
        for name in stored | settings
        if stored.get(name) != settings.get(name)
    ]
    if differences:
        raise RideMatchError(
            f"{path} was written with {'; '.join(differences)}. Give the same settings, or name "
            "a new journal."
        )
