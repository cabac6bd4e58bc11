"""The shortest runs that use every kernel of training, for `ridematch compile`."""

import tempfile

from .run import train
from .settings import Settings


def rehearse() -> None:
    for algorithm in ("per-rider", "prices"):
        settings = Settings(algorithm, steps=36, envs=2, validate_every=36, validation_days=1)
        with tempfile.TemporaryDirectory() as folder:
            train(folder, settings, preset="small")
