"""One environment of a vector, whose moves are played by jobs where they can be.

Once a job has played a period, the environment's own `step` is called through its wrappers, and
only reports what the job did.
"""

from typing import Any

from gymnasium.wrappers import PassiveEnvChecker

from ...core import Hindsight
from ...core.pairs import straight_line
from ..base import Played
from .gate_job import Batch, GateDay, Job
from .moves import Env, Move, Step, play

_CHECKS = ("checked_reset", "checked_step", "checked_data_reuse")


def wrappers_of(env: Any) -> list[Env]:
    return [] if env is env.unwrapped else [env, *wrappers_of(env.env)]


class Member:
    """`start` a move. If that sets `job`, run it and then `finish` the move."""

    def __init__(self, env: Env, index: int) -> None:
        self.index, self._env = index, env
        self.job: Job | None = None
        self.base: Any = env.unwrapped
        self._day: GateDay | None = None
        self._keys = getattr(env.observation_space, "spaces", ())
        self._checkers = [w for w in wrappers_of(env) if isinstance(w, PassiveEnvChecker)]

    def size(self) -> int:
        return self._day.size if self._day else 0

    def start(self, move: Move, batch: Batch, shown: Any) -> Step | None:
        """Returns the step, unless the job has yet to play it. `shown` is the vector's batch."""
        base, step = self.base, None
        if self._is_checked() or (move.reset is None and not self._can_run()):
            observation, step = play(self._env, move)
            self._show(observation, shown)
            return step
        if move.reset is not None:
            step = self._report(move, Played(shown))
            if not self._can_run():
                self._show(self.observation(), shown)
                return step
        gates = None if step else base._gates(move.action)
        if self._day is None or self._day.simulator is not base.simulator:
            hindsight = base._hindsight or Hindsight(base.simulator)
            self._day = GateDay(hindsight, base._features.look_ahead())
        self.job = self._day.job(gates, batch, self.index)
        return step

    def finish(self, move: Move, shown: Any) -> Step | None:
        """Returns the step, unless `start` has."""
        assert self._day
        assert self.job
        profit, regret, described = self._day.finish(self.job)
        step = self._report(move, Played(shown, profit, regret)) if self.job.plays else None
        self.job = None
        if not (described and isinstance(shown, dict)):
            self._show(self.observation(), shown)
        return step

    def abandon(self) -> None:
        """After an error or Ctrl-C, a job may have played half a step, so its day cannot go on."""
        if self.job:
            self.job = self._day = self.base._simulator = None

    def observation(self) -> Any:
        """The latest observation, as the environment alone would have given it."""
        whole = self.base._observe(self.base.simulator)
        return {key: whole[key] for key in self._keys} if isinstance(whole, dict) else whole

    def _is_checked(self) -> bool:
        """Gymnasium's checker reads the first observations."""
        return any(not getattr(one, check, True) for one in self._checkers for check in _CHECKS)

    def _can_run(self) -> bool:
        """Any travel model but the paper's needs Python to find pairs."""
        simulator = self.base._simulator
        if simulator is None or simulator.done:
            return False
        return straight_line(simulator.instance.day.travel) is not None

    def _report(self, move: Move, played: Played) -> Step:
        self.base._played = played
        try:
            return play(self._env, move)[1]
        finally:
            self.base._played = None

    def _show(self, observation: Any, shown: Any) -> None:
        if isinstance(shown, dict):
            for key, rows in shown.items():
                rows[self.index] = observation[key]
        else:
            shown[self.index] = observation
