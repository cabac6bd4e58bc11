"""`batch:K` and `potential`."""

import pytest

from ridematch_env import Instance, RideMatchError, Rules, Simulator, play
from ridematch_env.evaluation import make_policy


@pytest.mark.parametrize("name", ["batch:1", "potential:0"])
@pytest.mark.parametrize("rules", [Rules(), Rules(unmatch=False), Rules(seats=2)])
def test_at_their_lowest_setting_both_are_myo(small_day, name, rules):
    instance = Instance(small_day(cancel_rate=0.1), rules)
    assert play(instance, make_policy(name, instance)) == play(
        instance, make_policy("myo-matching", instance)
    )


def test_a_batch_decides_only_every_k_periods(small_day):
    simulator = Simulator(Instance(small_day()))
    policy, simulator.decisions = make_policy("batch:3", simulator.instance), []
    while not simulator.done:
        simulator.step(policy.decide(simulator.view))
    busy = [period for period, moves in enumerate(simulator.decisions) if any(map(len, moves))]
    assert len(busy) >= 2
    assert set(busy) <= {0, 3, 6, 9}


@pytest.mark.parametrize("value", [None, lambda pairs: 100 * pairs.savings_km])
@pytest.mark.parametrize(("name", "partner"), [("potential", "d2"), ("potential:0.01", "d1")])
def test_a_departing_request_prefers_the_short_trip(corridor, name, partner, value):
    # With the first driver, the rider saves 13.4 km, and with the second 10.6 km. Their own trips
    # are 42.7 and 13.2 km long.
    day = corridor(("rider", 0, 1, 0, 0), ("driver", 0, 3, 0, 40), ("driver", 0, 0.9, 0, 40))
    view = Simulator(Instance(day, Rules(value=value))).view
    match = make_policy(name, Instance(day)).decide(view).match
    assert view.requests.ids[view.pairs.driver[match]].tolist() == [partner]


def test_a_potential_never_keeps_a_departing_request_from_its_only_partner(corridor):
    instance = Instance(corridor(("rider", 0, 1, 0, 0), ("driver", 0, 3, 0, 40)))
    assert play(instance, make_policy("potential:1", instance)).matches == 1


def test_a_partner_who_departs_now_has_no_potential(corridor):
    day = corridor(("rider", 0, 1, 0, 0), ("driver", 0, 3, 0, 0), ("driver", 0, 0.9, 0, 0))
    view = Simulator(Instance(day)).view
    match = make_policy("potential:0.2", Instance(day)).decide(view).match
    assert view.requests.ids[view.pairs.driver[match]].tolist() == ["d1"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("batch", "batch:3"),
        ("batch:0", "at least 1"),
        ("potential:x", "0 to 1"),
        ("potential:2", "at most 1"),
    ],
)
def test_a_bad_argument_is_refused(small_day, name, message):
    with pytest.raises(RideMatchError, match=message):
        make_policy(name, Instance(small_day()))
