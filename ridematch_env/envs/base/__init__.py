"""What the environments share: their base classes, and actions, observations and `info`."""

from .env import DayEnv as DayEnv
from .env import SimulatedEnv as SimulatedEnv
