"""Look-ahead features that follow an environment from day to day."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ...core import FEATURE_LIMIT, FEATURES, Floats32, LookAhead, Simulator
from .env import SimulatedEnv


class DayFeatures:
    """The features of an environment's current view. `user` is named if a day has no forecast."""

    def __init__(self, base: SimulatedEnv[Any], user: str) -> None:
        base.episodes.rules.require_one_seat(user)
        self._base, self._user = base, user
        self._day: tuple[Simulator, LookAhead] | None = None

    def current(self) -> Floats32:
        simulator = self._base.simulator
        if self._day is None or self._day[0] is not simulator:
            self._day = simulator, LookAhead(simulator.view, self._user)
        return self._day[1].features(simulator.view)


def features_space(slots: int) -> spaces.Box:
    """The space of `pair_features`."""
    return spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (slots, len(FEATURES)), np.float32)


def pad_features(features: Floats32, slots: int) -> Floats32:
    padded = np.zeros((slots, features.shape[1]), np.float32)
    padded[: len(features)] = features
    return padded
