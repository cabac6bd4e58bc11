"""Tianshou: DQN on one pair a step."""

import os

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from ridematch_env.days import paper_suite
from ridematch_env.evaluation import evaluate, evaluate_agent

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))
STEPS = 400 if QUICK else 60_000
torch.manual_seed(0)
np.random.seed(0)

env = gymnasium.make("RideMatchTurns-v0")
envs = DummyVectorEnv([lambda: gymnasium.make("RideMatchTurns-v0")] * 8)
envs.seed(0)
network = Net(state_shape=env.observation_space.shape, action_shape=2, hidden_sizes=[64, 64])
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.3)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=5e-4), gamma=0)  # A regret shows at once.
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(dqn, envs, VectorReplayBuffer(STEPS, 8), True),
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=400,
        update_step_num_gradient_steps_per_sample=0.05,
        batch_size=256,
        show_progress=False,
    )
)


def agent(observation):
    return network(observation[None])[0].argmax().item()


days = paper_suite(2)[: 1 if QUICK else None]
results = evaluate(["myo-matching"], days) + evaluate_agent(env, agent, days, name="tianshou")
print(results)
