"""The manual's table of which extensions work together is true."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from ridematch_env import RideMatchError
from ridematch_env.envs import GateAction, RideMatchEnv, parallel_env
from tests.core.test_value import fee, roads_over_the_generated_city

PAGE = (Path(__file__).parents[1] / "docs/reference/problem.md").read_text("utf-8")
SECTION = PAGE.split("## Which extensions work together")[1].split("\n## ")[0]
HEADER, _, *ROWS = (
    [re.sub(r"\[(.*)\]\(.*\)", r"\1", cell).strip() for cell in line.split("|")[1:-1]]
    for line in SECTION.splitlines()
    if line.startswith("|")
)
TABLE = {row[0]: dict(zip(HEADER[1:], row[1:], strict=True)) for row in ROWS}
ARGUMENTS = {
    "Value rules": lambda: {"value": fee},
    "Seats": lambda: {"seats": 2},
    "Cancellations": lambda: {"cancel_rate": 0.3},
    "Roads": lambda: {"travel": roads_over_the_generated_city()},
    "Zones": lambda: {"zones": 2},
}


def played(*extensions):
    """The outcome of one day with every gate open, whose regret the rewards must sum to."""
    arguments = {"preset": "small", "reward": "regret", "max_requests": 128, "max_pairs": 512}
    for name in extensions:
        arguments |= ARGUMENTS[name]()
    gates, total = np.ones(512, np.int8), 0.0
    if "Zones" in extensions:
        env = parallel_env(action="gate", **arguments)
        env.reset(seed=2)
        while env.agents:
            rewards = env.step(dict.fromkeys(env.agents, gates))[1]
            total += rewards[env.possible_agents[0]]  # Each agent gets the whole reward.
    else:
        env = GateAction(RideMatchEnv(**arguments))
        env.reset(seed=2)
        while not env.unwrapped.simulator.done:
            total += env.step(gates)[1]
    outcome = env.unwrapped.simulator.outcome()
    assert outcome.matches > 0
    assert total == pytest.approx(-outcome.regret)
    return outcome


@pytest.mark.parametrize(("one", "other"), list(itertools.combinations(ARGUMENTS, 2)))
def test_two_extensions_work_together_or_refuse(one, other):
    assert TABLE[one][other] == TABLE[other][one]
    if TABLE[one][other] == "No":
        with pytest.raises(RideMatchError, match="takes one rider a car"):
            played(one, other)
        return
    assert TABLE[one][other] == "Yes"
    both = played(one, other)
    assert both.oracle != played(other).oracle
    assert other == "Zones" or both.oracle != played(one).oracle  # STAT knows nothing of zones.


@pytest.mark.parametrize("left_out", ["Seats", "Zones"])
def test_all_the_others_work_at_once(left_out):
    assert list(TABLE) == list(ARGUMENTS)
    played(*(name for name in ARGUMENTS if name != left_out))
