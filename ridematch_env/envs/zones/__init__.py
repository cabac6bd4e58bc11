"""A city divided among dispatchers, as PettingZoo environments."""

from .partition import Zones

__all__ = ["Zones"]
