"""The state from which a training run resumes: tensors and plain values, never code."""

import io
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ridematch_env.core import RideMatchError, write_atomically

FORMAT_VERSION = 1


class Point(NamedTuple):
    """One validation."""

    steps: int
    seconds: float  # of training and validation so far, by the wall clock
    gap: float  # percent
    unmatches: float


@dataclass
class Checkpoint:
    identity: dict[str, Any]  # the settings, rules and days
    curve: list[Point] = field(default_factory=list)
    module: dict[str, Any] = field(default_factory=dict)
    optimizer: dict[str, Any] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        buffer = io.BytesIO()
        curve = [list(point) for point in self.curve]
        torch.save({**vars(self), "curve": curve, "version": FORMAT_VERSION}, buffer)
        write_atomically(path, buffer.getvalue())

    @staticmethod
    def load(path: Path, identity: dict[str, Any]) -> "Checkpoint":
        """Read a checkpoint, and refuse one from a run with another `identity`."""
        try:
            stored = torch.load(io.BytesIO(path.read_bytes()), weights_only=True)
            version = stored.pop("version")
            if version <= FORMAT_VERSION:
                checkpoint = Checkpoint(**stored)
        except (RuntimeError, pickle.PickleError, EOFError, LookupError, TypeError, ValueError):
            raise RideMatchError(
                f"{path} is damaged or is not a checkpoint. Train again in another folder."
            ) from None
        if version > FORMAT_VERSION:
            raise RideMatchError(f"{path} has format version {version}. Upgrade ridematch-env.")
        changed = [
            f"{name} was {value!r:.60}, not {identity.get(name)!r:.60}"
            for name, value in checkpoint.identity.items()
            if identity.get(name) != value
        ]
        if changed:
            raise RideMatchError(
                f"{path} is from another run: {'; '.join(changed)}. "
                "Resume with the same options, or train in another folder."
            )
        checkpoint.curve = [Point(*point) for point in checkpoint.curve]
        return checkpoint
