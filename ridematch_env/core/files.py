"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import uuid
from pathlib import Path


def write_atomically(path: str | Path, content: bytes | str) -> None:
    """Replace `path` with `content` in one step, making its folder if need be. Text is UTF-8."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
