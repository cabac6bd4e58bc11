"""Several riders a car: finding rides, and choosing the best of them that share no request."""

from .finding import find_rides
from .packing import best_packing

__all__ = ["best_packing", "find_rides"]
