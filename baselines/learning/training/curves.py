"""The learning curve, as a table and a picture."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ridematch_env.core import write_atomically

from .checkpoint import Point

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # Okabe and Ito's, colour-blind safe


def write_curve(folder: Path, curve: Sequence[Point], myopic_gap: float) -> None:
    rows = [f"{p.steps},{p.seconds:.1f},{p.gap:.4f},{p.unmatches:.2f}" for p in curve]
    write_atomically(folder / "curve.csv", "\n".join([",".join(Point._fields), *rows, ""]))
    plot_curves(folder / "curve.png", {"policy": curve}, myopic_gap)


def plot_curves(path: Path, curves: Mapping[str, Sequence[Point]], myopic_gap: float) -> None:
    """Draw the validation gap of one run or several against the steps played."""
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(color=_COLOURS)
    for label, curve in curves.items():
        axes.plot([p.steps for p in curve], [p.gap for p in curve], "o-", ms=3, label=label)
    axes.axhline(myopic_gap, color="black", linestyle="--", linewidth=1, label="MYO")
    # An untrained policy can miss everything, which would flatten the rest of the curve.
    trained = [point.gap for curve in curves.values() for point in curve[1:]]
    axes.set(
        xlabel="Steps", ylabel="Validation gap (%)", ylim=(0, 1.5 * max(myopic_gap, 0.1, *trained))
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    write_atomically(path, buffer.getvalue())
