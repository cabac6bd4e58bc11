"""An actor-critic with PPO's clipped objective, in which each rider is an episode of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ridematch_env.core import FEATURES, Floats32, Ints, kernel

from ..training.day_workers import DayWorkers, Draw
from ..training.network import export, pair_network
from ..training.settings import Settings
from ..weights import feature_columns
from .rider_rollouts import Rollout, roll_out

_TRACE = 0.9  # λ of the generalised advantage. Nothing is discounted.
_CLIP, _EPOCHS, _BATCHES = 0.2, 2, 4


class PerRiderLearner:
    """Each update plays `settings.envs` days, seeded by the step count and not by the worker."""

    def __init__(self, settings: Settings, draw: Draw, jobs: int) -> None:
        self.steps = 0
        self._settings = settings
        self._features = settings.feature_names
        self._columns = feature_columns(self._features)
        hidden = (settings.hidden, settings.hidden)
        self.actor = pair_network(len(self._features), hidden)
        self._critic = pair_network(len(FEATURES), hidden)
        self.module = torch.nn.ModuleList([self.actor, self._critic])
        self.optimizer = torch.optim.Adam(self.module.parameters(), settings.learning_rate)
        self._workers = DayWorkers(draw, roll_out, jobs)

    def train_until(self, steps: int, report: Callable[[int], None]) -> None:
        while self.steps < steps:
            for group in self.optimizer.param_groups:
                group["lr"] = self._settings.rate_at(self.steps)
            weights = export(self.actor, self._features)
            rollouts = self._workers.collect(weights, self._settings, self.steps)
            self._update(rollouts)
            self.steps += sum(rollout.steps for rollout in rollouts)
            report(self.steps)

    def close(self) -> None:
        self._workers.close()

    def _update(self, rollouts: list[Rollout]) -> None:
        parts = [self._targets(rollout) for rollout in rollouts]
        turn_features, returns, features, is_open, drawn, pull = (
            torch.from_numpy(np.concatenate(part)) for part in zip(*parts, strict=True)
        )
        if len(features) < _BATCHES or len(returns) < _BATCHES:
            return  # These days had next to no pairs.
        sign = 2.0 * is_open - 1
        for _ in range(_EPOCHS):
            gates = torch.randperm(len(features)).tensor_split(_BATCHES)
            turns = torch.randperm(len(returns))[: 2048 * _BATCHES].tensor_split(_BATCHES)
            for gate, turn in zip(gates, turns, strict=True):
                ratio = torch.sigmoid(sign[gate] * self.actor(features[gate])[:, 0]) / drawn[gate]
                clipped = ratio.clamp(1 - _CLIP, 1 + _CLIP)
                gain = torch.minimum(ratio * pull[gate], clipped * pull[gate]).sum()
                error = self._critic(turn_features[turn])[:, 0] - returns[turn]
                self.optimizer.zero_grad()
                (error.square().mean() - gain).backward()
                torch.nn.utils.clip_grad_norm_(self.actor.parameters(), 1.0)
                self.optimizer.step()

    def _targets(self, rollout: Rollout) -> tuple[Any, ...]:
        """The critic's inputs and targets, and each gate with its advantage in points of gap."""
        # The critic works in tenths of the rider's savings, so that all riders look alike to it.
        scale = (
            np.maximum(rollout.turn_km, 0.1 * rollout.oracle / max(len(rollout.turn_km), 1)) / 10
        )
        with torch.no_grad():
            value = self._critic(torch.from_numpy(rollout.turn_features))[:, 0].numpy() * scale
        advantage = _advantages(rollout.turn_reward, value, rollout.next_turn, _TRACE)
        pull = advantage[rollout.gate_turn] * rollout.gate_weight * (100 / max(rollout.oracle, 1))
        return (
            rollout.turn_features,
            ((value + advantage) / scale).clip(-20, 20),
            rollout.gate_features[:, self._columns],
            rollout.gate_open,
            rollout.gate_probability,
            pull / self._settings.envs,
        )


@kernel
def _advantages(reward: Floats32, value: Floats32, next_turn: Ints, trace: float) -> Floats32:
    advantage = reward - value
    for turn in range(len(reward) - 1, -1, -1):
        if next_turn[turn] >= 0:
            advantage[turn] += value[next_turn[turn]] + trace * advantage[next_turn[turn]]
    return advantage
