import json
from dataclasses import replace

import numpy as np
import pytest

from ridematch_baselines.learning import Cavity, Learned, Weights
from ridematch_baselines.learning.gate import SHIPPED_WEIGHTS
from ridematch_env.core import FEATURES, Instance, RideMatchError, Rules, play
from ridematch_env.days import Stream, paper_suite
from ridematch_env.evaluation import make_policy


def write_version_1(path, **header):
    """The cavity rule, spelled out as format version 1 stores it."""
    header = {
        "format": "ridematch-weights", "version": 1, "package_version": "0.1.0",
        "features": ["margin", "last_chance"], "layers": 1, "notes": {}, **header,
    }  # fmt: skip
    np.savez(path, header=json.dumps(header), matrix_0=[[1.0, 9.0]], bias_0=[0.05])
    return path


def test_format_version_1_opens_and_plays(tmp_path, small_day):
    instance = Instance(small_day())
    policy = make_policy(str(write_version_1(tmp_path / "rule.npz")), instance)
    assert play(instance, policy) == play(instance, Cavity(-0.05))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "not a RideMatch weights file"),
        ({"layers": 2}, "damaged"),
        ({"features": ["margin", "weather"]}, "weather"),
        ({"features": ["margin"]}, "does not fit"),
    ],
)
def test_weights_that_cannot_be_used_are_refused(tmp_path, header, message):
    with pytest.raises(RideMatchError, match=message):
        Weights.load(write_version_1(tmp_path / "weights.npz", **header))


def test_a_damaged_file_is_refused_or_read_whole(tmp_path):
    path, rng = tmp_path / "weights.npz", np.random.default_rng(0)
    good = write_version_1(path).read_bytes()
    digest = Weights.load(path).digest
    damaged = [good[:size] for size in (0, 3, 200, len(good) - 30)] + [b"id,role\n"]
    for position in rng.integers(0, len(good), 300):
        damaged.append(good[:position] + bytes([good[position] ^ 255]) + good[position + 1 :])
    refused = 0
    for content in damaged:
        path.write_bytes(content)
        try:
            assert Weights.load(path).digest == digest
        except RideMatchError:
            refused += 1
    assert refused > len(damaged) / 2


@pytest.mark.parametrize("name", ["cavity:high", "cavity:5", "learned:2"])
def test_a_bad_argument_is_refused(name, small_day):
    with pytest.raises(RideMatchError, match=name.split(":")[0]):
        make_policy(name, Instance(small_day()))


def test_the_order_of_the_requests_changes_no_result(small_day):
    day = small_day(3)
    shuffled = day.requests[np.random.default_rng(0).permutation(len(day.requests))]
    one, other = (play(Instance(d), Learned()) for d in (day, replace(day, requests=shuffled)))
    assert vars(one) == pytest.approx(vars(other))


@pytest.mark.parametrize(
    ("rules", "share"),
    [(Rules(), 0.7), (Rules(unmatch=False), 0.3), (Rules(20, 1, 2), 0.5), (Rules(20, 5, 8), 0.6)],
)
def test_the_shipped_weights_leave_a_fraction_of_myos_gap(rules, share):
    assert SHIPPED_WEIGHTS.stat().st_size < 1e6
    assert set(Learned().weights.features) <= set(FEATURES)
    instances = [
        Instance(d.generate(), rules) for d in paper_suite(1, stream=Stream.VALIDATION)[::3]
    ]
    learned, myopic = (
        sum(play(instance, make_policy(name, instance)).gap for instance in instances)
        for name in ("learned", "myo-matching")
    )
    assert learned < share * myopic
