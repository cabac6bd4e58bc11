import numpy as np
import pytest

from ridematch_env.core import Simulator, repair_toggles
from ridematch_env.days import GeneratorConfig, generate_day


@pytest.fixture(scope="session")
def crowded_day():
    """Days on one corridor, so that even a few requests compete for each other."""

    def make(seed, requests=40, periods=6, cancel_rate=0):
        config = GeneratorConfig(
            pattern="2g",
            centrality=1.0,
            potential_requests=requests,
            driver_share=0.55,
            periods=periods,
            max_lead_periods=4,
            occasional_probability=(0.3, 0.8),
            cancel_rate=cancel_rate,
        )
        return generate_day(config, seed)

    return make


@pytest.fixture(scope="session")
def wander():
    """The simulator at each period of a day of random decisions: reachable, and rarely good."""

    def states(instance, seed):
        rng, simulator = np.random.default_rng(seed), Simulator(instance)
        while not simulator.done:
            yield simulator
            view = simulator.view
            toggled = np.flatnonzero(rng.random(len(view.pairs)) < min(0.2, rng.random()))
            simulator.step(repair_toggles(view, toggled).decision)

    return states
