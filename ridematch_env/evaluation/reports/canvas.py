"""The look that all figures share. It changes none of Matplotlib's global state."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ..statistics.tables import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvPX<>*h"
_LINES = ("-", "--", "-.", ":")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A name may hold dollar signs.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "font.size": 10,
}


def series_style(position: int) -> dict[str, Any]:
    return {
        "color": COLOURS[position % len(COLOURS)],
        "marker": _MARKERS[position % len(_MARKERS)],
        "linestyle": _LINES[position % len(_LINES)],
    }


def short(name: str, length: int = 40) -> str:
    name = printable(name)
    return name if len(name) <= length else f"…{name[1 - length :]}"


class Canvas:
    def __init__(self, figure: Any, rows: int, columns: int, shared: bool) -> None:
        self.figure = figure
        grid = figure.subplots(rows, columns, squeeze=False, sharey=shared)
        self.axes: list[Any] = list(grid.flat)

    def legend(self, handles: Sequence[Any], names: Sequence[str]) -> None:
        # Given one by one, as Matplotlib would hide a name that starts with an underscore.
        self.figure.legend(handles, list(map(short, names)), loc="outside right upper")

    def png(self) -> bytes:
        out = io.BytesIO()
        self.figure.savefig(
            out, format="png", dpi=110, bbox_inches="tight", metadata={"Software": None}
        )
        return out.getvalue()


@contextlib.contextmanager
def canvas(
    width: float, height: float, rows: int = 1, columns: int = 1, *, shared: bool = False
) -> Iterator[Canvas]:
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables have the full name.
        yield Canvas(Figure((width, height), layout="constrained"), rows, columns, shared)
