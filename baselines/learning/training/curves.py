"""The learning curve, as a table and a figure."""

from collections.abc import Sequence
from pathlib import Path

from ridematch_env.core import write_atomically
from ridematch_env.evaluation import learning_curves

from .checkpoint import Point


def write_curve(folder: Path, curve: Sequence[Point], myopic_gap: float) -> None:
    rows = [f"{p.steps},{p.seconds:.1f},{p.gap:.4f},{p.unmatches:.2f}" for p in curve]
    write_atomically(folder / "curve.csv", "\n".join([",".join(Point._fields), *rows, ""]))
    figure = learning_curves({"policy": {p.steps: p.gap for p in curve}}, {"MYO": myopic_gap})
    for kind in ("png", "pdf", "svg"):
        figure.save(folder / f"curve.{kind}")
