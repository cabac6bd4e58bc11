import numpy as np
import pytest

from ridematch_env import RideMatchError
from ridematch_env.envs import RideMatchEnv, parallel_env


@pytest.mark.parametrize(
    ("make", "variable"),
    [
        (lambda: RideMatchEnv(max_pairs=10**9), "SLOTS"),
        (lambda: RideMatchEnv(max_requests=10**400), "SLOTS"),
        (lambda: parallel_env(10_000), "ZONES"),
        (lambda: parallel_env(np.random.default_rng(0).random((10_000, 2))), "ZONES"),
        (lambda: parallel_env(100, max_pairs=10**6, preset="small"), "ZONE_SLOTS"),
    ],
)
def test_an_oversized_environment_is_refused_with_the_way_to_allow_it(make, variable):
    with pytest.raises(RideMatchError, match=f"RIDEMATCH_MAX_{variable}"):
        make()


def test_padding_that_sizes_itself_is_limited_too(monkeypatch):
    monkeypatch.setenv("RIDEMATCH_MAX_SLOTS", "20")
    with pytest.raises(RideMatchError, match="RideMatchTurns-v0"):
        RideMatchEnv(preset="small")
