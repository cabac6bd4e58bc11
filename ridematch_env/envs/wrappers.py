"""Wrappers that make the environment easy to learn on.

A stack has at most one action form. `Compact` discards the observation of what it wraps, and
`StepRegret` the reward, so other libraries' wrappers go outside them. A feature wrapper needs the
`Dict` observation, so it cannot wrap `Compact`. In all else, the order makes no difference.
"""

from abc import ABC, abstractmethod
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from ..core import (
    Decision,
    Floats32,
    Hindsight,
    RideHindsight,
    RideMatchError,
    View,
    check_number,
    gated_decision,
    hindsight_of,
)
from ..core.instance import regret
from .base.actions import set_bits, toggles
from .base.day_features import DayFeatures, features_space, pad_features
from .base.env import DayEnv
from .base.observation import Observation
from .compact import RULE, CompactForm
from .single import RideMatchEnv

Env = gymnasium.Env[Any, Any]
Step = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


def padded_env(env: Env, wrapper: object) -> RideMatchEnv:
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, RideMatchEnv):
        raise RideMatchError(
            f"{type(wrapper).__name__} wraps one padded environment, such as "
            f"gymnasium.make('RideMatch-v0'), not {env!r:.80}."
        )
    return base


class ActionForm(gymnasium.ActionWrapper[Any, Any, Any], RecordConstructorArgs, ABC):
    """An action that a matching decodes, and that is therefore always feasible."""

    def __init__(self, env: Env) -> None:
        self._base = padded_env(env, self)
        if env.has_wrapper_attr("action_form"):
            raise RideMatchError(
                f"{type(self).__name__} cannot wrap {env.get_wrapper_attr('action_form')}: "
                "use only one of GateAction, PriceAction and Compact."
            )
        RecordConstructorArgs.__init__(self)
        gymnasium.ActionWrapper.__init__(self, env)
        self.action_form = type(self).__name__
        self._slots = self._base.capacity.pairs

    @abstractmethod
    def _decide(self, view: View, action: Any) -> Decision: ...

    def action(self, action: Any) -> NDArray[np.int8]:
        return toggles(self._decide(self._base.view, action), self._slots)


class GateAction(ActionForm):
    """One bit for each pair slot: may this pair be matched now?

    MYO's matching then picks among the allowed pairs and the active ones. All ones is MYO, and
    all zeros does nothing.

    Examples:
        >>> env = GateAction(RideMatchEnv(preset="small"))
    """

    def _decide(self, view: View, action: Any) -> Decision:
        return gated_decision(view, set_bits(action, self._slots)[: len(view.arrays.active)])


class StepRegret(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Rewards `scale` × the step's regret: the profit that the step put out of reach for good.

    That is `profit + H(next state) − H(state)`, where H is the best profit still reachable with
    hindsight. It is never positive, and sums to minus the day's regret. It leaves out the luck of
    the arrivals, which otherwise drowns the effect of a decision. It uses the future, so it is
    for training only: never feed it to a policy. `info` keeps the true profit.

    Examples:
        >>> env = StepRegret(RideMatchEnv(preset="small"), scale=0.1)
    """

    def __init__(self, env: Env, scale: float = 1.0) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, DayEnv):
            raise RideMatchError(f"StepRegret wraps one RideMatch environment, not {env!r:.80}.")
        check_number("scale", scale, above=True)
        RecordConstructorArgs.__init__(self, scale=scale)
        gymnasium.Wrapper.__init__(self, env)
        self._base, self._scale = base, scale
        self._hindsight: Hindsight | RideHindsight | None = None

    def step(self, action: Any) -> Step:
        simulator = self._base.simulator
        if self._hindsight is None or self._hindsight.simulator is not simulator:
            self._hindsight = hindsight_of(simulator)
        before = simulator.profit + self._hindsight.value()
        observation, _, terminated, truncated, info = self.env.step(action)
        lost = regret(simulator.profit + self._hindsight.value(), before)
        return observation, 0.0 - self._scale * lost, terminated, truncated, info


class LookAheadFeatures(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Adds `pair_features`, of shape (pair slots, len(FEATURES)), computed from the forecast.

    Examples:
        >>> env = LookAheadFeatures(GateAction(RideMatchEnv(preset="small")))
    """

    def __init__(self, env: Env) -> None:
        base = padded_env(env, self)
        if not isinstance(env.observation_space, spaces.Dict):
            raise RideMatchError(
                "LookAheadFeatures adds to the Dict observation, so apply it before any wrapper "
                "that replaces that. Compact looks ahead by itself."
            )
        RecordConstructorArgs.__init__(self)
        gymnasium.ObservationWrapper.__init__(self, env)
        self._features = DayFeatures(base, "LookAheadFeatures")
        self._slots = base.capacity.pairs
        box = features_space(self._slots)
        self.observation_space = spaces.Dict({**env.observation_space.spaces, "pair_features": box})

    def observation(self, observation: Observation) -> Observation:
        return {**observation, "pair_features": pad_features(self._features.current(), self._slots)}


class Compact(ActionForm):
    """A small `Box` observation and action, the same at any size, for stock algorithms.

    The action is the coefficients of a linear rule over `RULE`: a pair may be matched now if it
    is in its last period or the rule is positive. All zeros always waits until the last period.
    The observation is the mean of each look-ahead feature over the pairs that MYO would match
    now, and then their share of the open pairs. With cancellations, the mean risks of their drivers
    and of their riders follow.

    Examples:
        >>> env = StepRegret(Compact(RideMatchEnv(preset="small")))
    """

    #: The rule's terms, after a constant, with the factor that brings each to about ±1.
    RULE = RULE

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self._form = form = CompactForm(self._base)
        self.observation_space, self.action_space = form.observation_space, form.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        return self._form.observe(self._base.view), info

    def step(self, action: Any) -> Step:
        _, reward, terminated, truncated, info = super().step(action)
        return self._form.observe(self._base.view), reward, terminated, truncated, info

    def _decide(self, view: View, action: Any) -> Decision:
        return gated_decision(view, self._form.gates(view, action))


def __getattr__(name: str) -> Any:
    """Saved specs look for `ScoreAction` in this module."""
    if name != "ScoreAction":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .older import ScoreAction

    return ScoreAction
