"""Train one policy for all zone dispatchers with SB3, and measure what dividing the city costs.

Needs the train extra, and about five minutes.
"""

import os

import numpy as np
import torch
from ridematch_baselines.learning.cavity import Cavity
from ridematch_baselines.learning.gate import Learned
from ridematch_baselines.learning.ppo import PPO_SETTINGS
from ridematch_baselines.learning.sb3_policy import OBSERVED, PairPolicy
from ridematch_baselines.learning.zones import ZoneVecEnv
from ridematch_baselines.optimization.myopic import MyopicMatching
from stable_baselines3 import PPO

from ridematch_env.days import paper_suite
from ridematch_env.envs import parallel_env

QUICK = "RIDEMATCH_QUICK" in os.environ
STEPS = 512 if QUICK else 80_000  # One step is one zone's decision in one period.
torch.set_num_threads(1)

# Two cities of four zones give SB3 eight environments. Raw profit is too noisy to learn from.
cities = [parallel_env(4, action="gate", look_ahead=True, reward="regret") for _ in range(2)]
settings = {**PPO_SETTINGS, "learning_rate": lambda left: PPO_SETTINGS["learning_rate"] * left}
model = PPO(PairPolicy, ZoneVecEnv(cities, OBSERVED), seed=0, device="cpu", **settings)
model.learn(STEPS)
weights = model.policy.weights()


def gap(env, day, make_policy):
    """Every zone gets its own copy of the policy, and shows it only that zone's view."""
    env.reset(options={"day": day})
    policies = {agent: make_policy() for agent in env.agents}
    while env.agents:
        *_, infos = env.step({a: env.encode(a, policies[a].decide(env.view(a))) for a in policies})
    return infos["zone_0"]["gap"]


# No reset ever draws a day of the suite, and 23 of its 24 classes are new to the policy.
days = paper_suite(per_class=2)[: 2 if QUICK else None]
contenders = {"myopic": MyopicMatching, "cavity": Cavity, "shared PPO": lambda: Learned(weights)}
print(f"Mean gap in percent ± its standard error, on {len(days)} days")
print("zones", *(f"{name:>13}" for name in contenders))
for zones in (1, 2) if QUICK else (1, 2, 4, 8):
    env = parallel_env(zones, preset="mixed")
    gaps = np.array([[gap(env, day, make) for day in days] for make in contenders.values()])
    errors = gaps.std(axis=1, ddof=1) / np.sqrt(len(days))
    print(f"{zones:5}", *map("{:6.2f} ± {:.2f}".format, gaps.mean(axis=1), errors), flush=True)
