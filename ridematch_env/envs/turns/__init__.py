"""One candidate pair a step."""

from .env import TurnsEnv
from .questions import TURN_FIELDS

__all__ = ["TURN_FIELDS", "TurnsEnv"]
