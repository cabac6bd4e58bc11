"""Stable-Baselines3 on the price form: stock SAC, and PPO with one network for all pairs."""

import os

import gymnasium
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env

from ridematch_baselines.learning.training.ppo import PPO_SETTINGS
from ridematch_baselines.learning.training.price_policy import PricePolicy
from ridematch_env.evaluation import evaluate, evaluate_agent

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))

env = gymnasium.make("RideMatchPrices-v0", preset="small")
# A padded observation is large, so SAC's default of a million stored steps would not fit.
sac = SAC("MultiInputPolicy", env, gamma=0.5, buffer_size=2000, batch_size=32, seed=0)
sac.learn(102 if QUICK else 1000)

envs = make_vec_env("RideMatchPrices-v0", 2 if QUICK else 8, env_kwargs={"preset": "small"})
ppo = PPO(PricePolicy, envs, seed=0, **PPO_SETTINGS).learn(1 if QUICK else 20_000)

days = gymnasium.make("RideMatchSmall-v0", split="test").unwrapped.episodes.fixed_days
days = days[: 1 if QUICK else None]
results = evaluate(["myo-matching"], days) + evaluate_agent(env, sac, days, name="sac")
results += evaluate_agent(env, ppo, days, name="ppo")
print(results)
