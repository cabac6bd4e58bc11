"""A gate for each pair, with look-ahead features."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ..core import Decision, Simulator, View, as_positions
from .actions import NOTHING_DROPPED, decode_bits, set_bits
from .arguments import accepts_config
from .day_features import DayFeatures, features_space, pad_features
from .fused_gate import FusedGate, can_fuse
from .infos import Info, step_info
from .observation import Observation
from .single import RideMatchEnv


class GateEnv(RideMatchEnv):
    """`RideMatchGate-v0`: the episodes of `StepRegret(LookAheadFeatures(GateAction(env)))`.

    The arguments are those of `RideMatchEnv`, with `reward="regret"` and `numeric_info=True` as
    defaults.
    """

    action_form = "RideMatchGate-v0"  # The action wrappers refuse to wrap another form.

    @accepts_config
    def __init__(
        self, *, reward: str = "regret", numeric_info: bool = True, **arguments: Any
    ) -> None:
        super().__init__(reward=reward, numeric_info=numeric_info, **arguments)
        self._features = DayFeatures(self, self.action_form)
        self._fused: FusedGate | None = None
        assert isinstance(self.observation_space, spaces.Dict)
        self.observation_space = spaces.Dict(
            {**self.observation_space.spaces, "pair_features": features_space(self.capacity.pairs)}
        )

    def encode(self, decision: Decision | tuple[ArrayLike, ArrayLike]) -> NDArray[np.int8]:
        """Gates open for the pairs that a policy would match. MYO's matching has the last word."""
        gates = np.zeros(self.capacity.pairs, np.int8)
        gates[as_positions(self.view, decision)[0]] = 1
        return gates

    def _advance(self, simulator: Simulator, action: Any) -> tuple[Observation, float, Info]:
        if self.padded or self._hindsight is None or self.render_mode or not can_fuse(simulator):
            return super()._advance(simulator, action)
        if self._fused is None or self._fused.simulator is not simulator:
            self._fused = FusedGate(self._hindsight, self._features.look_ahead())
        observation, profit, reward = self._fused.step(set_bits(action, self.capacity.pairs))
        own = {"period_profit": profit, **NOTHING_DROPPED}
        info = step_info(simulator, self.numeric_info, own)
        return observation or self._observe(simulator.view), reward, info

    def _observe(self, view: View) -> Observation:
        features = pad_features(self._features.current(), self._slots(view).pairs)
        return {**super()._observe(view), "pair_features": features}

    def _decode(self, view: View, action: Any) -> tuple[Decision, dict[str, int]]:
        return decode_bits(view, set_bits(action, self.capacity.pairs), "gate", self.strict)
