"""TorchRL, multi-agent: one network gates the pairs of every zone, by REINFORCE."""

import os

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper

from ridematch_env.core import FEATURES
from ridematch_env.envs import parallel_env

torch.manual_seed(0)
city = parallel_env(
    2, preset="small", action="gate", look_ahead=True, reward="regret", numeric_info=True
)
env = PettingZooWrapper(city, group_map={"zones": city.possible_agents}, seed=0)
network = torch.nn.Linear(len(FEATURES), 1)
optimizer = torch.optim.Adam(network.parameters(), lr=0.05)


def gates(features):
    return torch.distributions.Bernoulli(logits=network(features)[..., 0])


seen, action = ("zones", "observation", "pair_features"), ("zones", "action")
policy = TensorDictModule(lambda features: gates(features).sample().long(), [seen], [action])

for _ in range(2 if os.environ.get("RIDEMATCH_QUICK") else 100):
    day = env.rollout(100, policy)
    real = day["zones", "observation", "pair_mask"]
    log_probability = (gates(day[seen]).log_prob(day[action].float()) * real).sum(-1)
    reward = day["next", "zones", "reward"][..., 0]
    optimizer.zero_grad()
    (-(reward - reward.mean()) * log_probability).mean().backward()
    optimizer.step()
print(f"The last day's gap: {day['next', 'zones', 'info', 'gap'][-1, 0].item():.2f}%")
