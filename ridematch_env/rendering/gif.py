"""A day as a GIF."""

import io
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
from PIL import Image

from ..core import (
    Instance,
    Outcome,
    Policy,
    RideMatchError,
    Simulator,
    check_count,
    check_number,
)
from ..core.files import write_atomically
from . import drawing
from .scene import Scene

MAX_FRAMES = 500  # Pillow holds them all in memory, at 0.4 MB a panel.
_GUTTER = 8
_LAST_FRAME_MS = 2000


def replay(
    instance: Instance,
    policies: Mapping[str, Policy],
    path: str | PathLike[str],
    *,
    fps: float = 4,
    start_minute: float = 0,
    end_minute: float | None = None,
    every: int | None = None,
    overwrite: bool = False,
) -> dict[str, Outcome]:
    """Let one fresh policy, or two side by side, play the whole day, and write it as a GIF.

    `policies` maps each title to its policy. The GIF shows every `every`-th period from
    `start_minute` to `end_minute`, and the last; by default, as many as `MAX_FRAMES` allows.
    """
    if not isinstance(instance, Instance):
        raise RideMatchError(f"instance must be an Instance(day, rules), not {type(instance)}.")
    if not (
        isinstance(policies, Mapping)
        and len(policies) in (1, 2)
        and all(hasattr(p, "decide") and not isinstance(p, type) for p in policies.values())
    ):
        raise RideMatchError("policies must map one or two titles to objects with a decide method.")
    check_number("fps", fps, 0.1, 50)  # Browsers slow down a GIF that is any faster.
    shown = _shown_periods(instance, start_minute, end_minute, every)
    path = Path(path).expanduser()
    _check_target(path, overwrite)

    painter, palette = drawing.Painter(instance), _palette()
    simulators = {title: Simulator(instance) for title in policies}
    stride = drawing.WIDTH + _GUTTER
    frames = []
    for period in range(instance.periods):
        for title, simulator in simulators.items():
            simulator.step(policies[title].decide(simulator.view))
        if period in shown:
            size = (stride * len(policies) - _GUTTER, drawing.HEIGHT)
            frame = Image.new("RGB", size, drawing.PAST)
            for panel, (title, simulator) in enumerate(simulators.items()):
                frame.paste(painter.paint(Scene.of(simulator), title), (panel * stride, 0))
            frames.append(frame.quantize(palette=palette, dither=Image.Dither.NONE))

    durations = [10 * round(100 / fps)] * len(frames)
    durations[-1] = max(durations[-1], _LAST_FRAME_MS)
    content = io.BytesIO()
    frames[0].save(
        content, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    _check_target(path, overwrite)  # A slow policy leaves time for the file to appear.
    write_atomically(path, content.getvalue())
    return {title: simulator.outcome() for title, simulator in simulators.items()}


def _shown_periods(
    instance: Instance, start_minute: float, end_minute: float | None, every: int | None
) -> set[int]:
    check_number("The start minute", start_minute)
    minutes = np.arange(instance.periods) * instance.rules.period_minutes
    inside = minutes >= start_minute - 1e-9
    if end_minute is not None:
        check_number("The end minute", end_minute, start_minute)
        inside &= minutes <= end_minute + 1e-9
    periods = inside.nonzero()[0].tolist()
    if not periods:
        raise RideMatchError(
            f"No decision falls between the start and the end minute. {instance.day.name} has one "
            f"every {instance.rules.period_minutes:g} minutes from 0 to {minutes[-1]:g}."
        )
    least = max(1, math.ceil((len(periods) - 1) / (MAX_FRAMES - 1)))
    if every is not None:
        check_count("every", every, 1)
        if every < least:
            raise RideMatchError(
                f"A replay has at most {MAX_FRAMES} frames, and these are {len(periods):,} "
                f"periods. Raise --every (every= in Python) to {least}, or show fewer minutes."
            )
    return {*periods[:: every or least], periods[-1]}


def _check_target(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise RideMatchError(f"{path} must be the name of a file that ends in .gif.")
    if path.exists() and not overwrite:
        raise RideMatchError(
            f"{path} exists. Choose another name, or add --overwrite (overwrite=True in Python)."
        )


def _palette() -> Image.Image:
    """Each ink fading into the background. One palette for all frames keeps colours steady."""
    inks = (drawing.DRIVER, drawing.RIDER, drawing.MATCH, drawing.UNMATCH, drawing.ACTIVE)
    fades = [np.linspace(ink, drawing.LAND, 4, endpoint=False) for ink in inks]
    fades.append(np.linspace(drawing.INK, drawing.PAPER, 6, endpoint=False))
    colours = np.vstack([*fades, drawing.PAST, drawing.LAND, drawing.PAPER])
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours.round().astype(np.uint8).tobytes())
    return palette
