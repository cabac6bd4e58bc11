"""An SB3 vector environment that steps its days on every core."""

from collections.abc import Callable
from typing import Any

# isort: off
from . import network  # noqa: F401  First, for its error when the extra is missing.

# isort: on
import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ridematch_env.envs.vector import BatchStepper


class ThreadedVecEnv(DummyVecEnv):
    """`DummyVecEnv`, with the same episodes, stepped on `threads` cores at once: by default, all.

    SB3's `make_vec_env` takes it as `vec_env_cls`.
    """

    def __init__(
        self, env_fns: list[Callable[[], gymnasium.Env[Any, Any]]], threads: int | None = None
    ) -> None:
        super().__init__(env_fns)
        self._stepper = BatchStepper(self.envs, threads)

    def step_wait(self) -> VecEnvStepReturn:
        stepper, infos = self._stepper, []
        batch = stepper.step(list(self.actions), over=(), restart=True)
        for index, step in enumerate(stepper.steps):
            info = {**step.info, "TimeLimit.truncated": step.truncated and not step.terminated}
            if step.restart_info is not None:
                info["terminal_observation"] = step.final_observation
                self.reset_infos[index] = step.restart_info
            infos.append(info)
        rewards = np.array([step.reward for step in stepper.steps], np.float32)
        return batch, rewards, np.array([step.ended for step in stepper.steps]), infos

    def close(self) -> None:
        self._stepper.close()
        super().close()
