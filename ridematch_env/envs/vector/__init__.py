"""Several days stepped together, on every core."""

from .env import ThreadedVectorEnv
from .stepper import BatchStepper

__all__ = ["BatchStepper", "ThreadedVectorEnv"]
