"""The three render modes."""

from __future__ import annotations

import logging
import sys
import time
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..core import Ints, Simulator
from .scene import Extent, Scene, at_origin, printable

if TYPE_CHECKING:
    from .drawing import Painter

_COLUMNS, _ROWS, _LISTED = 72, 22, 5


class Renderer:
    """Shows a simulator as text ("ansi"), as an array ("rgb_array") or in a window ("human")."""

    def __init__(self, mode: str, fps: float) -> None:
        self._mode, self._fps = mode, fps
        self._painter: Painter | None = None
        self._window: _Window | _NotebookOutput | None = None

    def render(self, simulator: Simulator) -> str | NDArray[np.uint8] | None:
        if self._mode == "ansi":
            return _as_text(Scene.of(simulator), Extent.of(simulator.instance))
        if self._mode == "rgb_array":
            return self._frame(simulator)
        if self._window is None:
            self._window = _NotebookOutput() if _in_notebook() else _Window()
        if self._window.is_open:
            self._window.show(self._frame(simulator), 1 / self._fps)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _frame(self, simulator: Simulator) -> NDArray[np.uint8]:
        from .drawing import Painter

        if self._painter is None or self._painter.instance is not simulator.instance:
            self._painter = Painter(simulator.instance)
        return np.array(self._painter.paint(Scene.of(simulator)))


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _NotebookOutput:
    """One picture below the cell that is running, which each frame replaces."""

    is_open = True

    def __init__(self) -> None:
        self._cell: int | None = None
        self._output: Any = None

    def show(self, frame: NDArray[np.uint8], seconds: float) -> None:
        from IPython import get_ipython
        from IPython.display import display
        from PIL import Image

        cell, picture = get_ipython().execution_count, Image.fromarray(frame)
        if self._output is None or cell != self._cell:
            self._cell, self._output = cell, display(picture, display_id=True)
        else:
            self._output.update(picture)
        time.sleep(seconds)

    def close(self) -> None:
        self._output = None


class _Window:
    """A Matplotlib window, which needs no extra. Without one, the episode goes on unseen."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        from .drawing import HEIGHT, WIDTH

        self._pyplot = pyplot
        with pyplot.rc_context({"toolbar": "None"}):
            self._figure = pyplot.figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        self._picture: Any = None
        self.is_open = True
        self._figure.canvas.mpl_connect("close_event", self._on_close)
        manager = self._figure.canvas.manager
        if manager is None or self._figure.canvas.required_interactive_framework is None:
            logging.getLogger(__name__).warning(
                "render_mode='human' cannot open a window, so nothing is shown. Use 'rgb_array' "
                "or 'ansi'; or, if there is a display, install a toolkit: pip install PyQt6"
            )
            self.close()
        else:
            manager.set_window_title("RideMatch")
            manager.show()

    def show(self, frame: NDArray[np.uint8], seconds: float) -> None:
        if self._picture is None:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(frame)
        self._picture.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        self.is_open = False
        self._pyplot.close(self._figure)

    def _on_close(self, event: object) -> None:
        self.is_open = False
        self._figure.canvas.stop_event_loop()


def _as_text(scene: Scene, extent: Extent) -> str:
    requests, pairs, waiting = scene.view.requests, scene.view.pairs, scene.waiting
    # A character is about twice as tall as it is wide.
    cells = extent.place(requests.origin, (_COLUMNS - 1, 2 * (_ROWS - 1))) / (1, 2)
    column, row = cells.round().astype(np.int64).T
    grid = np.full((_ROWS, _COLUMNS), " ")
    legend = []
    for mark, label, chosen in (
        ("d", "drivers waiting", (waiting & requests.is_driver).nonzero()[0]),
        ("r", "riders waiting", (waiting & ~requests.is_driver).nonzero()[0]),
    ):
        grid[row[chosen], column[chosen]] = mark
        legend.append(f"[{mark}] {len(chosen):,} {label}")
    for mark, label, chosen in (
        ("=", "still active", scene.kept),
        ("+", "matched now", scene.match),
        ("x", "unmatched now", scene.unmatch),
        *([("o", "dissolved", scene.dissolved)] if scene.has_cancellations else []),
    ):
        riders = scene.riders(chosen)
        grid[row[riders], column[riders]] = mark
        legend.append(f"[{mark}] {len(chosen):,} {label}")
    rule = "." + "-" * _COLUMNS + "."
    lines = [
        f"{scene.day}  {scene.clock}  period {scene.view.period + 1} of {scene.periods}  "
        f"profit {scene.profit:,.1f}{scene.unit} ({scene.reward:+,.1f})",
        rule,
        *("|" + "".join(line) + "|" for line in grid),
        rule,
        "   ".join(legend[:2]),
        "   ".join(legend[2:]),
    ]
    for verb, chosen, gains in (
        ("unmatch", scene.unmatch, -pairs.cost[scene.unmatch]),
        ("match", scene.match, pairs.profit[scene.match]),
        ("dissolve", scene.dissolved, -scene.dissolved_cost),
    ):
        for stops, gain in zip(scene.stops(chosen[:_LISTED]), gains, strict=False):
            lines.append(f"{verb} {_ride(scene, stops[stops >= 0])}: {gain:+.1f}{scene.unit}")
        if len(chosen) > _LISTED:
            lines.append(f"{verb} {len(chosen) - _LISTED:,} more")
    return "\n".join(lines) + "\n"


def _ride(scene: Scene, stops: Ints) -> str:
    """Who is in a ride and, if it has several riders, the order of their stops."""
    driver, *names, _ = map(printable, scene.view.requests.ids[stops])
    if len(names) == 2:
        return f"driver {driver} and rider {names[0]}"
    pickups = at_origin(stops[1:-1])
    steps = map("{} {}".format, np.where(pickups, "pick up", "drop off"), names)
    return f"driver {driver} and riders {', '.join(compress(names, pickups))} ({', '.join(steps)})"
