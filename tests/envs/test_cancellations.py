"""Cancellations, in every kind of environment."""

import numpy as np
import pytest

from ridematch_env import Instance
from ridematch_env.days import with_cancellations
from ridematch_env.envs import CompactEnv, GraphEnv, RideMatchEnv, parallel_env

SHORT = {"periods": 12, "potential_requests": 500, "max_lead_periods": 6}


@pytest.mark.parametrize("recorded", [True, False])
def test_observations_show_the_risks_and_info_counts_dissolved_pairs(small_day, recorded):
    arguments = {"data": small_day()} if recorded else SHORT
    padded, graph = (kind(cancel_rate=0.4, **arguments) for kind in (RideMatchEnv, GraphEnv))
    padded.reset(seed=1), graph.reset(seed=1)
    counts = []
    while not padded.simulator.done:
        action = 1 - np.resize(np.append(padded.view.pairs.active, 0), padded.action_space.n)
        seen, *_, info = padded.step(action)
        nodes, risk = graph.step(action)[0].nodes, padded.view.requests.risk
        assert seen in padded.observation_space
        assert (risk > 0).all()
        assert np.trim_zeros(seen["request_cancel_risk"]) == pytest.approx(risk)
        assert nodes[:, graph.node_fields.index("request_cancel_risk")] == pytest.approx(risk)
        counts.append(info["dissolved"])
    assert counts == sorted(counts)
    assert counts[-1] == padded.simulator.dissolved > 0


def test_the_compact_summary_ends_with_the_mean_risks():
    env = CompactEnv(cancel_rate=0.9, **SHORT)
    seen, _ = env.reset(seed=0)
    while not len(env.view.pairs):
        seen, *_ = env.step(np.zeros(5))
    assert seen[-2:] == pytest.approx([0.9, 0.9], abs=0.1)
    assert len(seen) == CompactEnv(**SHORT).observation_space.shape[0] + 2


def test_training_redraws_made_up_cancellations_and_a_given_day_keeps_its_own(small_day):
    day = small_day()
    env = RideMatchEnv(data=day, cancel_rate=0.3)

    def oracle(**reset):
        env.reset(**reset)
        return env.simulator.instance.oracle

    assert oracle(seed=0) == oracle(seed=0) != oracle()
    expected = Instance(with_cancellations(day, 0.3)).oracle
    assert oracle(options={"day": day}) == oracle(options={"day": 0}) == expected
    assert expected < Instance(day).oracle


@pytest.mark.parametrize("unmatch", [True, False])
def test_zones_pay_for_their_own_dissolved_pairs(unmatch):
    env = parallel_env(3, action="gate", cancel_rate=0.4, unmatch=unmatch, **SHORT)
    env.reset(seed=0)
    ones, dissolved = np.ones(env.capacity.pairs, np.int8), 0
    while env.agents:
        seen, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, ones))
        assert sum(rewards.values()) == pytest.approx(infos["zone_0"]["period_profit"])
        assert seen["zone_0"] in env.observation_space("zone_0")
        assert env.state() in env.state_space
        dissolved = infos["zone_0"]["dissolved"]
    assert dissolved > 0
    assert "request_cancel_risk" in seen["zone_0"]
