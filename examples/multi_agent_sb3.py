"""Train one policy for all zone dispatchers with SB3, and measure what dividing the city costs.

Needs the train extra, and about four minutes.
"""

import os
from functools import partial

import numpy as np
import torch
from stable_baselines3 import PPO

from ridematch_baselines.learning.cavity import Cavity
from ridematch_baselines.learning.gate import Learned
from ridematch_baselines.learning.training.ppo import PPO_SETTINGS
from ridematch_baselines.learning.training.sb3_policy import OBSERVED, PairPolicy
from ridematch_baselines.learning.training.zone_vec_env import ZoneVecEnv
from ridematch_baselines.optimization.myopic import MyopicMatching
from ridematch_env.days import Stream, paper_suite
from ridematch_env.envs import parallel_env

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))
ROUNDS, ROUND_STEPS = (1, 512) if QUICK else (12, 4096)  # A step is one zone's decision.
torch.set_num_threads(1)


def gap(env, day, make_policy):
    """Every zone gets its own copy of the policy, and shows it only that zone's view."""
    env.reset(options={"day": day})
    policies = {agent: make_policy() for agent in env.agents}
    while env.agents:
        *_, infos = env.step({a: env.encode(a, policies[a].decide(env.view(a))) for a in policies})
    return infos["zone_0"]["gap"]


# Two cities of four zones give SB3 eight environments. Raw profit is too noisy to learn from.
cities = [parallel_env(4, action="gate", look_ahead=True, reward="regret") for _ in range(2)]
model = PPO(PairPolicy, ZoneVecEnv(cities, OBSERVED), seed=0, device="cpu", **PPO_SETTINGS)

# All zones share one reward, so progress is uneven: keep the best weights, not the last.
judge = parallel_env(4, preset="mixed")
validation_days = paper_suite(1, stream=Stream.VALIDATION)[:: 24 if QUICK else 3]
best_gap = np.inf
for _ in range(ROUNDS):
    model.learn(ROUND_STEPS, reset_num_timesteps=False)
    latest = partial(Learned, model.policy.weights())
    latest_gap = np.mean([gap(judge, day, latest) for day in validation_days])
    print(f"{model.num_timesteps:6} steps: validation gap {latest_gap:.2f}%", flush=True)
    if latest_gap < best_gap:
        best, best_gap = latest, latest_gap

# No reset ever draws a day of the suite, and the policy trained on one of its 24 classes.
days = paper_suite(per_class=2)[: 2 if QUICK else None]
contenders = {"myopic": MyopicMatching, "cavity": Cavity, "shared PPO": best}
print(f"Mean gap in percent ± its standard error, on {len(days)} days")
print("zones", *(f"{name:>13}" for name in contenders))
for zones in (1, 2) if QUICK else (1, 2, 4, 8):
    env = parallel_env(zones, preset="mixed")
    gaps = np.array([[gap(env, day, make) for day in days] for make in contenders.values()])
    errors = gaps.std(axis=1, ddof=1) / np.sqrt(len(days))
    print(f"{zones:5}", *map("{:6.2f} ± {:.2f}".format, gaps.mean(axis=1), errors), flush=True)
