"""Policies that look ahead, and their training.

These names need only NumPy. `training` needs the `train` extra.
"""

from .cavity import Cavity
from .gate import LEARNED_WEIGHTS, Learned
from .weights import Weights

__all__ = ["LEARNED_WEIGHTS", "Cavity", "Learned", "Weights"]
