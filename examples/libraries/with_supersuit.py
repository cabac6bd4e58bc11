"""SuperSuit: copies of a divided city as one SB3 vector environment, for one shared policy."""

import os

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from ridematch_baselines.learning.training.ppo import PPO_SETTINGS
from ridematch_baselines.learning.training.sb3_policy import PairPolicy
from ridematch_env.envs import parallel_env

city = parallel_env(2, preset="small", action="gate", look_ahead=True, reward="regret")
envs = supersuit.pettingzoo_env_to_vec_env_v1(city)
envs = supersuit.concat_vec_envs_v1(envs, 2, base_class="stable_baselines3")

# SuperSuit's adapter takes no seed. Each copy draws days of its own.
model = PPO(PairPolicy, VecMonitor(envs, info_keywords=("gap",)), **PPO_SETTINGS)
model.learn(1 if os.environ.get("RIDEMATCH_QUICK") else 20_000)
gaps = [episode["gap"] for episode in model.ep_info_buffer]
print(f"Mean gap of the last training days: {sum(gaps) / len(gaps):.2f}%")
