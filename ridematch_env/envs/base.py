"""What every single-agent environment does around the simulator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium
from gymnasium.error import ResetNeeded

from ..core import Decision, Instance, RideMatchError, Simulator, View, check_switch
from .episodes import Episodes

if TYPE_CHECKING:
    from ..rendering.render_modes import Renderer

ObsType = TypeVar("ObsType")


class SimulatedEnv(gymnasium.Env[ObsType, Any], ABC):
    """Resets, steps and renders. A subclass chooses the observation and the action."""

    metadata = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, *, strict: bool = False, render_mode: str | None = None, **episodes: Any
    ) -> None:
        modes = self.metadata["render_modes"]
        if render_mode is not None and render_mode not in modes:
            raise RideMatchError(f"render_mode must be one of {modes}, not {render_mode!r}.")
        check_switch("strict", strict)
        self.strict = strict
        self.render_mode = render_mode
        self.episodes = Episodes(**episodes)
        self._simulator: Simulator | None = None
        self._renderer: Renderer | None = None

    @abstractmethod
    def _observe(self, view: View) -> ObsType: ...

    @abstractmethod
    def _decode(self, view: View, action: Any) -> tuple[Decision, dict[str, int]]:
        """The decision that an action stands for, and entries for `info`."""

    def _check_fit(self, instance: Instance) -> None:
        """Raise if the day cannot be shown whole."""

    @property
    def simulator(self) -> Simulator:
        """The episode's simulator. It holds the future, so give a policy `view` instead."""
        if self._simulator is None:
            raise ResetNeeded("No day has started; call reset() first.")
        return self._simulator

    @property
    def view(self) -> View:
        """The current period as a baseline policy sees it."""
        return self.simulator.view

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ObsType, dict[str, Any]]:
        super().reset(seed=seed)
        instance = self.episodes.draw(self.np_random, options)
        self._check_fit(instance)
        self._simulator = Simulator(instance)
        if self.render_mode == "human":
            self.render()
        return self._observe(self.view), {"day": instance.day.name}

    def step(self, action: Any) -> tuple[ObsType, float, bool, bool, dict[str, Any]]:
        simulator = self.simulator
        if simulator.done:
            raise ResetNeeded("The day has ended; call reset() to start the next.")
        decision, dropped = self._decode(simulator.view, action)
        reward = simulator.step(decision)
        info: dict[str, Any] = {"profit": simulator.profit, "period_profit": reward, **dropped}
        if simulator.done:
            info.update(vars(simulator.outcome()))
            info.pop("dissolved", None)
        if self.render_mode == "human":
            self.render()
        return self._observe(simulator.view), reward, simulator.done, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("Nothing is drawn: pass render_mode to gymnasium.make.")
            return None
        if self._renderer is None:
            from ..rendering.render_modes import Renderer

            self._renderer = Renderer(self.render_mode, self.metadata["render_fps"])
        return self._renderer.render(self.simulator)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_renderer": None}  # A window cannot be copied.
