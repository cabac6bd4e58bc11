"""Train a gate policy with SB3's PPO, compare it with MYO, and save it as plain weights."""

import os

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from ridematch_baselines.learning.training.ppo import PPO_SETTINGS
from ridematch_baselines.learning.training.sb3_policy import PairPolicy
from ridematch_env.days import paper_suite
from ridematch_env.envs import GateAction, LookAheadFeatures, StepRegret
from ridematch_env.evaluation import evaluate

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))


def make_env():
    return StepRegret(LookAheadFeatures(GateAction(gymnasium.make("RideMatch-v0"))))


model = PPO(PairPolicy, DummyVecEnv([make_env] * 8), seed=0, **PPO_SETTINGS)
model.learn(512 if QUICK else 20_000)
model.policy.weights().save("gate.npz")
print(evaluate(["gate.npz", "myo-matching"], paper_suite(1)[: 2 if QUICK else 24]))
