"""A day as a GIF."""

import io
import math
from collections.abc import Mapping

import numpy as np
from PIL import Image

from ..core import Instance, Outcome, Policy, RideMatchError, Simulator
from . import colours, drawing
from .playback import Playback
from .scene import Scene

MAX_FRAMES = 500  # Pillow holds them all in memory, at 0.4 MB a panel.
_GUTTER = 8
_LAST_FRAME_MS = 2000


def animate(
    instance: Instance, policies: Mapping[str, Policy], playback: Playback
) -> tuple[bytes, dict[str, Outcome]]:
    """Let the policies play the whole day side by side. Returns the GIF and their totals."""
    shown = _shown_periods(playback)
    painter, palette = drawing.Painter(instance), _palette(instance)
    simulators = {title: Simulator(instance) for title in policies}
    stride = drawing.WIDTH + _GUTTER
    frames = []
    for period in range(instance.periods):
        for title, simulator in simulators.items():
            simulator.step(policies[title].decide(simulator.view))
        if period in shown:
            size = (stride * len(policies) - _GUTTER, drawing.HEIGHT)
            frame = Image.new("RGB", size, colours.PAST)
            for panel, (title, simulator) in enumerate(simulators.items()):
                frame.paste(painter.paint(Scene.of(simulator), title), (panel * stride, 0))
            frames.append(frame.quantize(palette=palette, dither=Image.Dither.NONE))

    durations = [10 * round(100 / playback.fps)] * len(frames)
    durations[-1] = max(durations[-1], _LAST_FRAME_MS)
    content = io.BytesIO()
    frames[0].save(
        content, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    return content.getvalue(), {title: played.outcome() for title, played in simulators.items()}


def _shown_periods(playback: Playback) -> set[int]:
    periods = range(playback.start, playback.end + 1)
    least = max(1, math.ceil((len(periods) - 1) / (MAX_FRAMES - 1)))
    if playback.every is not None and playback.every < least:
        raise RideMatchError(
            f"A GIF has at most {MAX_FRAMES} frames, and these are {len(periods):,} periods. "
            f"Raise --every (every= in Python) to {least}, or show fewer minutes."
        )
    return {*periods[:: playback.every or least], periods[-1]}


def _palette(instance: Instance) -> Image.Image:
    """Each ink fading into the background. One palette for all frames keeps colours steady."""
    inks = (colours.DRIVER, colours.RIDER, colours.MATCH, colours.UNMATCH, colours.ACTIVE)
    fades = [np.linspace(ink, colours.LAND, 4, endpoint=False) for ink in inks]
    fades.append(np.linspace(colours.INK, colours.PAPER, 6, endpoint=False))
    if instance.day.requests.cancellation is not None:
        fades.append(np.linspace(colours.DISSOLVED, colours.LAND, 4, endpoint=False))
    if hasattr(instance.day.travel, "segments"):
        fades.append(np.linspace(colours.ROAD, colours.LAND, 3, endpoint=False))
    table = np.vstack([*fades, colours.PAST, colours.LAND, colours.PAPER])
    palette = Image.new("P", (1, 1))
    palette.putpalette(table.round().astype(np.uint8).tobytes())
    return palette
