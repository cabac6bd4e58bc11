"""Policies that look ahead with the forecast, and their training.

These names need only NumPy. `training` needs the `train` extra.
"""

from .cavity import Cavity
from .gate import Learned
from .weights import Weights

__all__ = ["Cavity", "Learned", "Weights"]
