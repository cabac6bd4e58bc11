import os

# Two test workers share two cores, and the networks are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from dataclasses import replace

import numpy as np
import pytest

from ridematch_env.core import Day, Requests, gated_decision
from ridematch_env.days import GeneratorConfig, generate_day

SMALL = GeneratorConfig("3g", 0.75, potential_requests=300, periods=12, max_lead_periods=6)


@pytest.fixture
def small_day():
    """A generated day of 12 periods and about 110 requests, by seed."""
    return lambda seed=0, **changes: generate_day(replace(SMALL, **changes), seed)


@pytest.fixture
def corridor():
    """A day of trips along one meridian. Each is (role, from, to, release, departure).

    Places are tenths of a degree north of 45°, and everyone has three hours to arrive.
    """

    def build(*trips, **day):
        table = np.array([trip[1:] for trip in trips], dtype=float).reshape(-1, 4)
        start, end = (np.stack([45 + table[:, k] / 10, np.zeros(len(table))], 1) for k in (0, 1))
        ids = [f"{trip[0][0]}{index}" for index, trip in enumerate(trips)]
        is_driver = [trip[0] == "driver" for trip in trips]
        release, departure = table[:, 2], table[:, 3]
        return Day(Requests(ids, is_driver, start, end, release, departure, departure + 180), **day)

    return build


@pytest.fixture
def random_gates():
    """A policy that allows each pair with probability one half, by seed."""

    class RandomGates:
        def __init__(self, seed):
            self.rng = np.random.default_rng(seed)

        def decide(self, view):
            return gated_decision(view, self.rng.random(len(view.pairs)) < 0.5)

    return RandomGates
