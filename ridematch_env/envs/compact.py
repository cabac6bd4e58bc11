"""A small `Box` observation and action: a summary of the period, and a linear gate rule."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..core import (
    FEATURE_LIMIT,
    FEATURES,
    Bools,
    Decision,
    Floats32,
    Simulator,
    View,
    gated_decision,
)
from .base.actions import NOTHING_DROPPED, as_finite
from .base.day_features import DayFeatures
from .base.env import SimulatedEnv
from .episodes.arguments import accepts_config
from .episodes.observed import end_means, flat_space

#: The rule's terms, after a constant, with the factor that brings each to about ±1.
RULE = (("margin", 5.0), ("in_myopic", 1.0), ("rider_risk", 1.0), ("rider_risk_next", 1.0))

_COLUMNS = [FEATURES.index(name) for name, _ in RULE]
_FACTORS = np.array([factor for _, factor in RULE])
_IN_MYOPIC, _ACTIVE = FEATURES.index("in_myopic"), FEATURES.index("active")


class CompactForm:
    """The spaces, the summary and the rule that `Compact` and `CompactEnv` share."""

    def __init__(self, base: SimulatedEnv[Any]) -> None:
        self.features = DayFeatures(base, "Compact")
        self.action_space = spaces.Box(-1, 1, (1 + len(RULE),), np.float32)
        self._cancels, self._observed = base.episodes.cancels, base.episodes.observed
        size = len(FEATURES) + 1 + 2 * self._cancels
        self.observation_space = flat_space(FEATURE_LIMIT, size, self._observed)

    def gates(self, view: View, action: Any) -> Bools:
        coefficients = as_finite(action, 1 + len(RULE))
        terms = self.features.current()[:, _COLUMNS]
        rule = coefficients[0] + terms @ (coefficients[1:] * _FACTORS)
        return np.logical_or(rule > 0, view.arrays.last_period == view.period)

    def observe(self, view: View) -> Floats32:
        features = self.features.current()
        new = features[:, _IN_MYOPIC] > features[:, _ACTIVE]
        count = np.count_nonzero(new)
        means = features[new].sum(axis=0) / max(count, 1)
        more = [count / max(len(features), 1)]
        if self._cancels:
            ends = view.pairs.driver[new], view.pairs.rider[new]
            more += [view.requests.risk[end].sum() / max(count, 1) for end in ends]
        if self._observed:
            more.extend(end_means(view, new.nonzero()[0], self._observed))
        return np.append(means, more).astype(np.float32)


class CompactEnv(SimulatedEnv[Floats32]):
    """`RideMatchCompact-v0`: the episodes of `StepRegret(Compact(env))`, for a day of any size.

    The arguments are those of `RideMatchEnv`, with `reward="regret"` and `numeric_info=True` as
    defaults. There is no padding, so `max_requests` and `max_pairs` have no effect.

    Examples:
        >>> CompactEnv(preset="small").reset(seed=0)[0].shape
        (28,)
    """

    @accepts_config
    def __init__(
        self, *, reward: str = "regret", numeric_info: bool = True, **arguments: Any
    ) -> None:
        super().__init__(reward=reward, numeric_info=numeric_info, **arguments)
        self._form = form = CompactForm(self)
        self.observation_space, self.action_space = form.observation_space, form.action_space

    def _observe(self, simulator: Simulator) -> Floats32:
        return self._form.observe(simulator.view)

    def _decode(self, simulator: Simulator, action: Any) -> tuple[Decision, dict[str, int]]:
        view = simulator.view
        return gated_decision(view, self._form.gates(view, action)), NOTHING_DROPPED
