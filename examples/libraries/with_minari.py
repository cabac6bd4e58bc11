"""Minari: clone a baseline from its recorded play. Write the data set first:

ridematch minari ridematch/learned-v0 --policy learned --env RideMatchTurns-v0 --arg preset=mixed
"""

import os

import minari
import numpy as np
import torch
from torch import nn

from ridematch_env.days import paper_suite
from ridematch_env.evaluation import evaluate, evaluate_agent

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))
torch.manual_seed(0)

dataset = minari.load_dataset("ridematch/learned-v0")
seen = torch.from_numpy(np.concatenate([episode.observations[:-1] for episode in dataset]))
answers = torch.from_numpy(np.concatenate([episode.actions for episode in dataset]))

network = nn.Sequential(nn.Linear(seen.shape[1], 64), nn.ReLU(), nn.Linear(64, 2))
optimizer = torch.optim.Adam(network.parameters(), lr=3e-3)
for batch in torch.randint(len(seen), (2000, 256)):
    optimizer.zero_grad()
    nn.functional.cross_entropy(network(seen[batch]), answers[batch]).backward()
    optimizer.step()


def agent(observation):
    return network(torch.from_numpy(observation)).argmax().item()


days = paper_suite(2)[: 4 if QUICK else None]
results = evaluate(["myo-matching"], days)
results += evaluate_agent(dataset.recover_environment(), agent, days, name="clone")
print(results)
