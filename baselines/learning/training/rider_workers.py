"""What a rollout worker holds. It loads no torch, so that it starts quickly."""

import signal
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ridematch_env.envs import Episodes

from ..weights import Weights
from .rider_rollouts import Rollout, roll_out
from .variety import varied_instance


@dataclass(frozen=True)
class DaySource:
    episodes: Episodes
    varied: bool

    def play(self, weights: Weights, seed: tuple[int, ...]) -> Rollout:
        rng = np.random.default_rng(seed)
        instance = varied_instance(self.episodes, rng) if self.varied else self.episodes.draw(rng)
        return roll_out(instance, weights, rng)


_adopted: list[DaySource] = []


def adopt_source(source: DaySource) -> None:
    """Set up a worker process, so that the days travel to it only once."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent stops its workers.
    threadpool_limits(1)  # Each worker has one core, and sums then have one order.
    _adopted.append(source)


def play_adopted(weights: Weights, seed: tuple[int, ...]) -> Rollout:
    return _adopted[-1].play(weights, seed)
