"""TorchRL: DQN on one pair a step."""

import os

import gymnasium
import torch
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.envs import GymEnv
from torchrl.modules import MLP, QValueActor
from torchrl.objectives import DQNLoss

from ridematch_env.days import paper_suite
from ridematch_env.evaluation import evaluate, evaluate_agent

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))
ROUNDS, STEPS = (1, 200) if QUICK else (20, 2000)
torch.manual_seed(0)

env = GymEnv("RideMatchTurns-v0")
env.set_seed(0)
network = MLP(env.observation_spec["observation"].shape[0], 2, num_cells=[64, 64])
loss = DQNLoss(QValueActor(network, spec=env.action_spec), delay_value=False)
loss.make_value_estimator(gamma=0.0)  # A regret shows at once.
optimizer = torch.optim.Adam(network.parameters(), lr=1e-3)
buffer = ReplayBuffer(storage=LazyTensorStorage(ROUNDS * STEPS), batch_size=256)

for _ in range(ROUNDS):  # Random answers explore well enough.
    buffer.extend(env.rollout(STEPS, break_when_any_done=False))
    for _ in range(STEPS // 10):
        optimizer.zero_grad()
        loss(buffer.sample())["loss"].backward()
        optimizer.step()


def agent(observation):
    return network(torch.from_numpy(observation)).argmax().item()


days = paper_suite(2)[: 1 if QUICK else None]
results = evaluate(["myo-matching"], days)
results += evaluate_agent(gymnasium.make("RideMatchTurns-v0"), agent, days, name="torchrl")
print(results)
