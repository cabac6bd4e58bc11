"""Train stock PPO on the compact form, and evaluate the model through its own wrappers."""

import os

import gymnasium
from stable_baselines3 import PPO

from ridematch_env.days import paper_suite
from ridematch_env.envs import Compact, StepRegret
from ridematch_env.evaluation import evaluate, evaluate_agent

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))

model = PPO("MlpPolicy", StepRegret(Compact(gymnasium.make("RideMatch-v0"))), seed=0)
# The mixed id has room for a day of any class, and the compact spaces are the same in every id.
test_env = Compact(gymnasium.make("RideMatchMixed-v0"))
days = paper_suite(1)[: 2 if QUICK else 24]

results = evaluate(["myo-matching"], days) + evaluate_agent(test_env, model, days, name="untrained")
model.learn(1 if QUICK else 60_000)
print(results + evaluate_agent(test_env, model, days, name="trained"))
