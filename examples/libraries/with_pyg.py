"""PyTorch Geometric: a small graph network gates every open pair, and learns by REINFORCE."""

import os

import torch
from torch_geometric.nn import GINEConv
from torch_geometric.utils import to_undirected

from ridematch_env.core import FEATURES
from ridematch_env.days import paper_suite
from ridematch_env.envs import GraphEnv
from ridematch_env.evaluation import evaluate, evaluate_agent

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))
torch.manual_seed(0)

env = GraphEnv(action="gate", look_ahead=True, reward="regret")
flags = [env.node_fields.index(name) for name in ("request_is_driver", "request_matched")]
convolution = GINEConv(torch.nn.Linear(len(flags), 4), edge_dim=len(FEATURES))
head = torch.nn.Sequential(
    torch.nn.Linear(len(FEATURES) + 8, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1)
)
optimizer = torch.optim.Adam([*convolution.parameters(), *head.parameters()], lr=0.02)


def logits(graph):
    links = torch.from_numpy(graph.edge_links.T)
    pairs = torch.from_numpy(graph.edges[:, -len(FEATURES) :])
    nodes = convolution(torch.from_numpy(graph.nodes[:, flags]), *to_undirected(links, pairs))
    return head(torch.cat([pairs, *nodes.tanh()[links]], dim=1))[:, 0]


for day in range(1 if QUICK else 150):
    (graph, _), ended, log_probabilities, returns = env.reset(seed=day), False, [], []
    while not ended:
        gates = torch.distributions.Bernoulli(logits=logits(graph), validate_args=False)
        action = gates.sample()
        graph, reward, ended, _, _ = env.step(action.numpy())
        log_probabilities.append(gates.log_prob(action).sum())
        returns.append(reward)
    for period in reversed(range(len(returns) - 1)):
        returns[period] += 0.5 * returns[period + 1]
    advantages = torch.tensor(returns) - torch.tensor(returns).mean()
    optimizer.zero_grad()
    (-advantages * torch.stack(log_probabilities)).mean().backward()
    optimizer.step()

days = paper_suite(2)[: 1 if QUICK else None]
results = evaluate(["myo-matching"], days)
results += evaluate_agent(env, lambda graph: (logits(graph) > 0).numpy(), days, name="pyg")
print(results)
