from dataclasses import replace

import numpy as np
import pytest

from ridematch_env.core import (
    Day,
    GreatCircleTravel,
    Instance,
    Requests,
    RideMatchError,
    Rules,
    great_circle_km,
    pairs,
)


class OneWayTraffic:
    """Northbound legs are slower and longer, and the far east cannot be reached."""

    def legs(self, start, end):
        km = great_circle_km(start, end) * np.where(end[:, 0] > start[:, 0], 1.5, 1.1)
        km[end[:, 1] > 0.19] = np.inf
        return km, km * np.where(end[:, 0] > start[:, 0], 3, 1)


def scattered(seed, travel):
    rng = np.random.default_rng(seed)
    count = 160
    release = rng.uniform(-20, 150, count)
    departure = release + rng.uniform(-10, 90, count)
    places = rng.uniform(0, 0.2, (2, count, 2))
    arrival = departure + rng.exponential(90, count) - 5
    requests = Requests(range(count), rng.random(count) < 0.6, *places, release, departure, arrival)
    return Day(requests, travel=travel)


def by_the_book(day, period):
    """Section 3.2, for every driver and every rider."""
    r = day.requests
    seen = np.maximum(np.ceil(r.release / period), 0)
    a = np.maximum(r.earliest_departure, seen * period)
    i, j = (r.is_driver[:, None] & ~r.is_driver).nonzero()
    own, _ = day.travel.legs(r.origin[i], r.destination[i])
    out, t_out = day.travel.legs(r.origin[i], r.origin[j])
    _, t_ride = day.travel.legs(r.origin[j], r.destination[j])
    back, t_back = day.travel.legs(r.destination[j], r.destination[i])
    with np.errstate(invalid="ignore"):
        savings = own - out - back
    dropoff = np.maximum(a[i] + t_out, a[j]) + t_ride
    ok = (savings > 0) & (dropoff <= r.latest_arrival[j])
    ok &= dropoff + t_back <= r.latest_arrival[i]
    ok &= np.maximum(seen[i], seen[j]) * period <= np.minimum(a[i], a[j])
    return dict(zip(zip(i[ok], j[ok], strict=True), savings[ok], strict=True))


@pytest.mark.parametrize(
    "travel", [GreatCircleTravel(), GreatCircleTravel(0, 1, 25), OneWayTraffic()]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_finds_exactly_the_compatible_pairs(seed, travel, monkeypatch):
    monkeypatch.setattr(pairs, "_LEGS_PER_CALL", 500)
    day = scattered(seed, travel)
    instance = Instance(day, Rules(period_minutes=7))
    ids, found = instance.requests.ids, instance.pairs
    ends = zip(ids[found.driver], ids[found.rider], strict=True)
    expected = by_the_book(day, 7)
    assert len(found) == len(expected) > 20
    assert dict(zip(ends, found.savings_km, strict=True)) == pytest.approx(expected)


def test_a_trip_to_the_same_place_is_the_intercept():
    here = np.array([[45.0, -73.0]])
    assert np.ravel(GreatCircleTravel().legs(here, here)) == pytest.approx([0.62, 0.93])


def test_a_time_on_the_grid_stays_there_despite_rounding(corridor):
    day = corridor(("driver", 0, 1, 0.1 * 3, 0.7))
    requests = Instance(day, Rules(period_minutes=0.1)).requests
    assert (requests.first_period, requests.last_period) == ([3], [7])


@pytest.mark.parametrize("answer", [lambda n: np.ones(n), lambda n: (np.ones(n), -np.ones(n))])
def test_a_faulty_travel_model_is_named(answer, small_day):
    class Faulty:
        def legs(self, start, end):
            return answer(len(start))

    with pytest.raises(RideMatchError, match=r"Faulty\.legs must return two arrays"):
        Instance(replace(small_day(), travel=Faulty()))
