"""One candidate pair a step."""

from .env import TurnsEnv
from .partners import PARTNER_FIELDS
from .questions import TURN_FIELDS
from .rides import RIDE_FIELDS

__all__ = ["PARTNER_FIELDS", "RIDE_FIELDS", "TURN_FIELDS", "TurnsEnv"]
