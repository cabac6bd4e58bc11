"""What is kept only for earlier releases: the weights of `learned:1`, and the per-rider trainer."""

from pathlib import Path

#: The file behind `learned:1`, which only gates.
SHIPPED_WEIGHTS = Path(__file__).with_name("learned-1.npz")
