"""What a vector asks of one environment, and what comes of it."""

from typing import Any, NamedTuple

import gymnasium

from ..infos import Info

Env = gymnasium.Env[Any, Any]


class Move(NamedTuple):
    """A reset with the arguments in `reset`, or else a step."""

    action: Any = None
    reset: dict[str, Any] | None = None
    restart: bool = False  # whether a reset follows at once if the step ends the day


class Step(NamedTuple):
    """One environment's part of a vector's step, apart from its row of the batch."""

    reward: float
    terminated: bool
    truncated: bool
    info: Info
    final_observation: Any = None  # This and the next are set if a reset followed the step.
    restart_info: Info | None = None

    @property
    def ended(self) -> bool:
        return self.terminated or self.truncated

    def restarted(self, final_observation: Any, reset: "Step") -> "Step":
        return self._replace(final_observation=final_observation, restart_info=reset.info)


Results = list[Step | Exception | None]  # by environment; None until its move is made


def play(env: Env, move: Move) -> tuple[Any, Step]:
    """The observation, and the rest. A restart is left to the caller."""
    if move.reset is not None:
        observation, info = env.reset(**move.reset)
        return observation, Step(0.0, False, False, info)
    observation, reward, terminated, truncated, info = env.step(move.action)
    return observation, Step(float(reward), terminated, truncated, info)
