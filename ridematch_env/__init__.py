"""RideMatch: dynamic ridesharing with rematches. Importing it registers the Gymnasium ids."""

from . import moved_modules  # noqa: F401
from .core import (
    Candidates,
    Day,
    Decision,
    GreatCircleTravel,
    Instance,
    Policy,
    Requests,
    RideMatchError,
    Rules,
    Simulator,
    View,
    all_pairs,
    play,
)
from .envs.registration import register_environments as _register
from .version import __version__

_register()

__all__ = [
    "Candidates",
    "Day",
    "Decision",
    "GreatCircleTravel",
    "Instance",
    "Policy",
    "Requests",
    "RideMatchError",
    "Rules",
    "Simulator",
    "View",
    "__version__",
    "all_pairs",
    "play",
]
