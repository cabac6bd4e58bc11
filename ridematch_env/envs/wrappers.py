"""Wrappers that make the environment easy to learn on.

They read the simulator through `env.unwrapped`, so their order does not matter, except that a
stack has one action form and `Compact` replaces the observation.
"""

from abc import ABC, abstractmethod
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from ..core import (
    FEATURE_LIMIT,
    FEATURES,
    KEEP_BONUS_KM,
    Decision,
    Floats32,
    Hindsight,
    LookAhead,
    RideMatchError,
    View,
    best_decision,
    check_number,
    gated_decision,
)
from ..core.instance import regret
from .actions import as_finite, set_bits, toggles
from .base import SimulatedEnv
from .observation import Observation
from .single import RideMatchEnv

Env = gymnasium.Env[Any, Any]
Step = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


def _padded_env(env: Env, wrapper: object) -> RideMatchEnv:
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, RideMatchEnv):
        raise RideMatchError(
            f"{type(wrapper).__name__} wraps one padded environment, such as "
            f"gymnasium.make('RideMatch-v0'), not {env!r:.80}."
        )
    return base


class _ActionForm(gymnasium.ActionWrapper[Any, Any, Any], RecordConstructorArgs, ABC):
    """An action that a matching decodes, and that is therefore always feasible."""

    def __init__(self, env: Env) -> None:
        self._base = _padded_env(env, self)
        if env.has_wrapper_attr("action_form"):
            raise RideMatchError(
                f"{type(self).__name__} cannot wrap {env.get_wrapper_attr('action_form')}: "
                "use one of GateAction, ScoreAction and Compact."
            )
        RecordConstructorArgs.__init__(self)
        gymnasium.ActionWrapper.__init__(self, env)
        self.action_form = type(self).__name__
        self._slots = self._base.capacity.pairs

    @abstractmethod
    def _decide(self, view: View, action: Any) -> Decision: ...

    def action(self, action: Any) -> NDArray[np.int8]:
        return toggles(self._decide(self._base.view, action), self._slots)


class GateAction(_ActionForm):
    """One bit for each pair slot: may this pair be matched now?

    MYO's matching then picks among the allowed pairs and the active ones. All ones is MYO, and
    all zeros does nothing.
    """

    def _decide(self, view: View, action: Any) -> Decision:
        allowed = np.zeros(self._slots, np.bool_)
        allowed[set_bits(action, self._slots)] = True
        return gated_decision(view, allowed[: len(view.pairs)])


class ScoreAction(_ActionForm):
    """One score from −1 to 1 for each pair slot; the matching of the highest total becomes active.

    Only ratios between scores matter. A pair with a negative score is left out, and so is
    unmatched if it is active. A zero keeps a pair as it is, unless a rival needs one of its ends.
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.action_space = spaces.Box(-1, 1, (self._slots,), np.float32)

    def _decide(self, view: View, action: Any) -> Decision:
        score = as_finite(action, self._slots)[: len(view.pairs)]
        scale = np.abs(score).max(initial=0) or 1.0
        return best_decision(
            view, score / scale + KEEP_BONUS_KM * (view.pairs.active & (score >= 0))
        )


class StepRegret(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Rewards `scale` × the step's regret: the profit that the step put out of reach for good.

    That is `profit + H(next state) − H(state)`, where H is the best profit still reachable with
    hindsight. It is never positive, and sums to minus the day's regret. It leaves out the luck of
    the arrivals, which otherwise drowns the effect of a decision. It uses the future, so it is
    for training only: never feed it to a policy. `info` keeps the true profit.
    """

    def __init__(self, env: Env, scale: float = 1.0) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, SimulatedEnv):
            raise RideMatchError(f"StepRegret wraps one RideMatch environment, not {env!r:.80}.")
        check_number("scale", scale, above=True)
        RecordConstructorArgs.__init__(self, scale=scale)
        gymnasium.Wrapper.__init__(self, env)
        self._base, self._scale = base, scale
        self._hindsight: Hindsight | None = None

    def step(self, action: Any) -> Step:
        simulator = self._base.simulator
        if self._hindsight is None or self._hindsight.simulator is not simulator:
            self._hindsight = Hindsight(simulator)
        before = simulator.profit + self._hindsight.value()
        observation, _, terminated, truncated, info = self.env.step(action)
        lost = regret(simulator.profit + self._hindsight.value(), before)
        return observation, 0.0 - self._scale * lost, terminated, truncated, info


class _Features:
    """The look-ahead features of an environment's current view, across its resets."""

    def __init__(self, base: RideMatchEnv, user: str) -> None:
        self._base, self._user = base, user
        self._day: tuple[object, LookAhead] | None = None

    def current(self) -> Floats32:
        simulator = self._base.simulator
        if self._day is None or self._day[0] is not simulator:
            self._day = simulator, LookAhead(simulator.view, self._user)
        return self._day[1].features(simulator.view)


class LookAheadFeatures(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Adds `pair_features`, of shape (pair slots, len(FEATURES)), computed from the forecast."""

    def __init__(self, env: Env) -> None:
        base = _padded_env(env, self)
        if not isinstance(env.observation_space, spaces.Dict):
            raise RideMatchError(
                "LookAheadFeatures adds to the Dict observation, so apply it before any wrapper "
                "that replaces that. Compact looks ahead by itself."
            )
        RecordConstructorArgs.__init__(self)
        gymnasium.ObservationWrapper.__init__(self, env)
        self._features = _Features(base, "LookAheadFeatures")
        self._shape = (base.capacity.pairs, len(FEATURES))
        box = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, self._shape, np.float32)
        self.observation_space = spaces.Dict({**env.observation_space.spaces, "pair_features": box})

    def observation(self, observation: Observation) -> Observation:
        features = self._features.current()
        padded = np.zeros(self._shape, np.float32)
        padded[: len(features)] = features
        return {**observation, "pair_features": padded}


class Compact(_ActionForm):
    """A small `Box` observation and action, the same at any size, for stock algorithms.

    The action is the coefficients of a linear rule over `RULE`: a pair may be matched now if it
    is in its last period or the rule is positive. All zeros always waits until the last period.
    The observation is the mean of each look-ahead feature over the pairs that MYO would match
    now, and then their share of the open pairs.
    """

    #: The rule's terms, after a constant, with the factor that brings each to about ±1.
    RULE = (("margin", 5.0), ("in_myopic", 1.0), ("rider_risk", 1.0), ("rider_risk_next", 1.0))

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self._features = _Features(self._base, "Compact")
        self._columns = [FEATURES.index(name) for name, _ in self.RULE]
        self._factors = np.array([factor for _, factor in self.RULE])
        self.action_space = spaces.Box(-1, 1, (1 + len(self.RULE),), np.float32)
        self.observation_space = spaces.Box(
            -FEATURE_LIMIT, FEATURE_LIMIT, (len(FEATURES) + 1,), np.float32
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        return self._summary(), info

    def step(self, action: Any) -> Step:
        _, reward, terminated, truncated, info = super().step(action)
        return self._summary(), reward, terminated, truncated, info

    def _decide(self, view: View, action: Any) -> Decision:
        coefficients = as_finite(action, 1 + len(self.RULE))
        terms = self._features.current()[:, self._columns]
        rule = coefficients[0] + terms @ (coefficients[1:] * self._factors)
        return gated_decision(view, (rule > 0) | (view.pairs.last_period == view.period))

    def _summary(self) -> Floats32:
        features = self._features.current()
        new = features[:, FEATURES.index("in_myopic")] > features[:, FEATURES.index("active")]
        count = np.count_nonzero(new)
        means = features[new].sum(axis=0) / max(count, 1)
        return np.append(means, count / max(len(features), 1)).astype(np.float32)
