"""REINFORCE in plain torch, on the graph form: one small network gates every open pair.

Needs torch, and under a minute.
"""

import os

import numpy as np
import torch

from ridematch_env.core import FEATURES
from ridematch_env.envs import GraphEnv, StepRegret

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))
TRAINING_DAYS, TEST_DAYS = (2, 2) if QUICK else (200, 20)
GAMMA = 0.5
torch.manual_seed(0)
torch.set_num_threads(1)

env = StepRegret(GraphEnv(action="gate", look_ahead=True))
network = torch.nn.Sequential(
    torch.nn.Linear(len(FEATURES), 32), torch.nn.ReLU(), torch.nn.Linear(32, 1)
)
optimizer = torch.optim.Adam(network.parameters(), lr=0.02)


def logits(graph):
    return network(torch.from_numpy(graph.edges[:, -len(FEATURES) :]))[:, 0]


for day in range(TRAINING_DAYS):
    (graph, _), done = env.reset(seed=day), False
    log_probabilities, returns = [], []
    while not done:
        gates = torch.distributions.Bernoulli(logits=logits(graph), validate_args=False)
        action = gates.sample()
        graph, regret, done, _, _ = env.step(action.numpy())
        log_probabilities.append(gates.log_prob(action).sum())
        returns.append(regret)
    for period in reversed(range(len(returns) - 1)):
        returns[period] += GAMMA * returns[period + 1]
    advantage = torch.tensor(returns) - np.mean(returns)
    optimizer.zero_grad()
    (-advantage * torch.stack(log_probabilities)).mean().backward()
    optimizer.step()


@torch.no_grad()
def mean_gap(policy):
    gaps = []
    for seed in range(TRAINING_DAYS, TRAINING_DAYS + TEST_DAYS):
        (graph, _), done = env.reset(seed=seed), False
        while not done:
            graph, _, done, _, info = env.step(policy(graph))
        gaps.append(info["gap"])
    return np.mean(gaps)


myopic = mean_gap(lambda graph: np.ones(len(graph.edges)))
trained = mean_gap(lambda graph: (logits(graph) > 0).numpy())
print(f"Mean gap on {TEST_DAYS} unseen days: MYO {myopic:.2f}%, trained {trained:.2f}%")
