"""A suite's source files: found in the user's folder or downloaded, and checked either way."""

import hashlib
import logging
import os
from pathlib import Path
from typing import NamedTuple

from ...core import RideMatchError
from ...core.runtime.cache import cache_folder

_log = logging.getLogger(__name__)


class SourceFile(NamedTuple):
    name: str
    url: str
    sha256: str

    @property
    def published_name(self) -> str:
        return self.url.rpartition("/")[2]


def find(file: SourceFile, folder: Path) -> Path:
    """The file, under either of its names, in `folder` or a folder directly inside it."""
    if not folder.is_dir():
        raise RideMatchError(f"{folder} is not a folder; check --suite-files (suite_files=).")
    names = dict.fromkeys((file.name, file.published_name))
    found = [path for inside in ("", "*/") for name in names for path in folder.glob(inside + name)]
    for path in found:
        with path.open("rb") as content:
            if hashlib.file_digest(content, "sha256").hexdigest() == file.sha256:
                return path
    fault = f"{found[0]} has the wrong checksum" if found else f"{folder} has no {file.name}"
    raise RideMatchError(f"{fault}. The suite needs this file, unchanged: {file.url}")


def download(file: SourceFile) -> Path:
    """From the publisher, or from the folder at the address in RIDEMATCH_SUITE_MIRROR."""
    import pooch

    mirror = os.environ.get("RIDEMATCH_SUITE_MIRROR")
    url = f"{mirror.rstrip('/')}/{file.name}" if mirror else file.url
    folder = cache_folder() / "downloads"
    if not (folder / file.name).exists():
        _log.warning("Downloading %s", url)
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        return Path(pooch.retrieve(url, f"sha256:{file.sha256}", file.name, folder))
    except (OSError, ValueError) as error:
        cause = "it has the wrong checksum" if "SHA256" in str(error) else error
        raise RideMatchError(
            f"The download of {url} failed: {cause}. Try again, or put the suite's files in a "
            "folder and give it as --suite-files (suite_files= in Python)."
        ) from None
