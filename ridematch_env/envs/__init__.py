"""Gymnasium and PettingZoo environments, and their wrappers."""

from .episodes import Episodes
from .padding import Capacity
from .single import RideMatchEnv
from .wrappers import Compact, GateAction, LookAheadFeatures, ScoreAction, StepRegret

__all__ = [
    "Capacity",
    "Compact",
    "Episodes",
    "GateAction",
    "LookAheadFeatures",
    "RideMatchEnv",
    "ScoreAction",
    "StepRegret",
]
