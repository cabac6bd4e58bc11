"""What the stored formats share: a version, a travel model as plain data, and safe writing."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core import GreatCircleTravel, RideMatchError, Travel


def check_version(path: Path, header: object, kind: str, newest: int) -> None:
    """Raise unless `header` declares the format `kind`, in a version that this release knows."""
    if not isinstance(header, dict) or header.get("format") != kind:
        raise RideMatchError(f"{path} is not in the {kind} format.")
    version = header.get("version")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise RideMatchError(
            f"{path} is in version {version!r} of the {kind} format, and this release reads up "
            f"to version {newest}. Upgrade ridematch-env."
        )


def describe_travel(travel: Travel) -> dict[str, Any]:
    """A user's own model is recorded by name only: loading a file never runs code."""
    if type(travel) is GreatCircleTravel:
        return {name: float(value) for name, value in dataclasses.asdict(travel).items()}
    return {"custom": type(travel).__qualname__}


def restore_travel(path: Path, described: Mapping[str, Any]) -> Travel:
    if "custom" in described:
        raise RideMatchError(
            f"{path} was made with your own travel model, {described['custom']}, which a file "
            "cannot hold. Give it again with --travel module:Class, or travel= in Python."
        )
    try:
        return GreatCircleTravel(**described)
    except (TypeError, RideMatchError) as error:
        raise RideMatchError(f"The travel model stored for {path} is damaged: {error}") from None


def holds_other(path: Path, content: bytes) -> bool:
    """Whether writing `content` to `path` would lose something."""
    return path.exists() and (path.stat().st_size != len(content) or path.read_bytes() != content)
