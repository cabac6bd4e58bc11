"""The wrappers and vector loop of CleanRL's continuous PPO, around a random agent."""

import gymnasium
import numpy as np
from gymnasium import wrappers


def make_env():
    env = wrappers.FlattenObservation(gymnasium.make("ridematch_env:RideMatchCompact-v0"))
    env = wrappers.NormalizeObservation(wrappers.ClipAction(wrappers.RecordEpisodeStatistics(env)))
    env = wrappers.TransformObservation(env, lambda seen: np.clip(seen, -10, 10), None)
    return wrappers.ClipReward(wrappers.NormalizeReward(env, gamma=0.5), -10, 10)


envs = gymnasium.vector.SyncVectorEnv([make_env] * 2)
observations, infos = envs.reset(seed=0)
while "episode" not in infos:
    observations, rewards, terminations, truncations, infos = envs.step(envs.action_space.sample())
print(f"returns {infos['episode']['r']}, regrets {infos['regret']}, gaps {infos['gap']}")
