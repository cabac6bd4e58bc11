"""sb3-contrib: TRPO with one network for all pairs, and MaskablePPO on the raw bits."""

import os

import gymnasium
import numpy as np
from sb3_contrib import TRPO, MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker

from ridematch_baselines.learning.training.sb3_policy import PairPolicy
from ridematch_env.evaluation import evaluate, evaluate_agent

STEPS = 128 if os.environ.get("RIDEMATCH_QUICK") else 10_000

gate = gymnasium.make("RideMatchGate-v0", preset="small")
trpo = TRPO(PairPolicy, gate, gamma=0.7, n_steps=128, seed=0).learn(STEPS)


def no_padding(env):
    """For each slot, whether 0 and 1 are allowed. No mask can say "each rider once"."""
    real = np.arange(env.action_space.n) < len(env.unwrapped.view.pairs)
    return np.column_stack([np.ones_like(real), real]).ravel()


raw = ActionMasker(gymnasium.make("RideMatchSmall-v0", reward="regret"), no_padding)
masked = MaskablePPO("MultiInputPolicy", raw, n_steps=128, n_epochs=2, seed=0).learn(STEPS)

days = gymnasium.make("RideMatchSmall-v0", split="test").unwrapped.episodes.fixed_days[:4]
results = evaluate(["myo-matching"], days) + evaluate_agent(gate, trpo, days, name="trpo")
results += evaluate_agent(raw, masked, days, name="masked")
print(results)
