"""What a replay is asked for, as a GIF or as a page: who plays, which periods, and the file."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from ..core import Instance, Policy, RideMatchError, check_count, check_number


@dataclass(frozen=True)
class Playback:
    """Every `every`-th period from `start` to `end`, and `end` itself."""

    start: int
    end: int
    every: int | None  # None for as many as there is room for
    fps: float

    @staticmethod
    def of(
        instance: Instance,
        fps: float = 4,
        start_minute: float = 0,
        end_minute: float | None = None,
        every: int | None = None,
    ) -> "Playback":
        check_number("fps", fps, 0.1, 50)  # Browsers slow down a GIF that is any faster.
        check_number("The start minute", start_minute)
        minutes = np.arange(instance.periods) * instance.rules.period_minutes
        inside = minutes >= start_minute - 1e-9
        if end_minute is not None:
            check_number("The end minute", end_minute, start_minute)
            inside &= minutes <= end_minute + 1e-9
        periods = inside.nonzero()[0].tolist()
        if not periods:
            raise RideMatchError(
                f"No decision falls between the start and the end minute. {instance.day.name} has "
                f"one every {instance.rules.period_minutes:g} minutes from 0 to {minutes[-1]:g}."
            )
        if every is not None:
            check_count("every", every, 1)
            every = min(int(every), len(periods))
        return Playback(periods[0], periods[-1], every, float(fps))


def check_players(instance: Instance, policies: Mapping[str, Policy]) -> None:
    if not isinstance(instance, Instance):
        raise RideMatchError(f"instance must be an Instance(day, rules), not {type(instance)}.")
    if not (
        isinstance(policies, Mapping)
        and len(policies) in (1, 2)
        and all(hasattr(p, "decide") and not isinstance(p, type) for p in policies.values())
    ):
        raise RideMatchError("policies must map one or two titles to objects with a decide method.")


def check_target(path: str | PathLike[str], overwrite: bool, *suffixes: str) -> Path:
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes or path.is_dir():
        endings = " or ".join(suffixes)
        raise RideMatchError(f"{path} must be the name of a file that ends in {endings}.")
    if path.exists() and not overwrite:
        raise RideMatchError(
            f"{path} exists. Choose another name, or add --overwrite (overwrite=True in Python)."
        )
    return path
