"""Today must not reach its own forecast, and other days must."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from ridematch_env import Day, RideMatchError
from ridematch_env.core import HistoryForecast, Requests
from ridematch_env.days import (
    GeneratorConfig,
    ImportOptions,
    generate_day,
    import_trips,
    load_day,
    save_day,
)

OUTSIDE = Path(__file__).parents[3] / "shared/data"
TODAY, OTHER, THIRD = (Day(generate_day(seed=seed).requests, name=f"d{seed}") for seed in range(3))


def sizes(day):
    return [len(requests) for requests in day.forecast.days]


def is_kept(day, past):
    return len(load_day(day, history=[past, THIRD]).forecast.days) == 2


def mixed(share, other=OTHER):
    """A day that has `share` of today's very trips, and other ones for the rest."""
    count = round(share * len(TODAY.requests))
    return Day(Requests.concatenate([TODAY.requests[:count], other.requests[count:]]), name="mix")


@pytest.mark.parametrize(
    "copy",
    [
        Day(TODAY.requests[1:]),
        Day(TODAY.requests[::20]),
        Day(Requests.concatenate([TODAY.requests, OTHER.requests])),
        Day(dataclasses.replace(TODAY.requests, origin=TODAY.requests.origin.round(3))),
        mixed(0.75),
    ],
    ids=["one less", "a sample", "and more", "rounded", "three quarters"],
)
def test_a_partial_copy_is_left_out_with_a_note(copy, caplog):
    assert not is_kept(TODAY, dataclasses.replace(copy, name="copy"))
    assert "history of d0, for holding a large part of its own trips: copy." in caplog.text
    with pytest.raises(RideMatchError, match="no day before"):
        load_day(TODAY, history=copy)


def test_the_next_day_takes_the_place_of_a_copy():
    day = load_day(TODAY, history=[OTHER, THIRD, mixed(0.95)], history_days=1)
    assert sizes(day) == [len(THIRD.requests)]


def test_regular_customers_are_no_copy(caplog):
    assert is_kept(TODAY, mixed(0.45))
    regulars = [mixed(0.7, other) for other in (OTHER, THIRD)]
    assert sizes(load_day(TODAY, history=[*regulars, mixed(0.99)])) == [
        len(day.requests) for day in regulars
    ]


@pytest.mark.parametrize("recurrence", [0.1, 0.9])
def test_draws_from_the_same_potential_requests_are_no_copy(recurrence):
    day = generate_day(GeneratorConfig(recurrence=recurrence))
    pool, present = day.forecast.scenarios(1, np.random.default_rng(0))
    assert is_kept(day, Day(pool[present[0]]))


@pytest.fixture
def imported(write):
    """Import two days of trips between 25 stations, timed to the second or the quarter hour."""
    rng = np.random.default_rng(0)
    stations = [f"{n},{41.8 + n // 5 * 0.03},{-87.7 + n % 5 * 0.03}" for n in range(25)]
    places = write(["id,lat,lon", *stations], "stations.csv")
    seconds = rng.integers(0, 2 * 86_400, 3000)

    def imported(step=1, dated=True, crowd=25, **options):
        ends = np.random.default_rng(1).integers(0, crowd, (3000, 2))
        times = np.datetime64("2024-03-14T00:00:00") + seconds // step * step
        rows = [
            f"{str(t)[0 if dated else 11 :]},{a},{b}" for t, (a, b) in zip(times, ends, strict=True)
        ]
        options = ImportOptions(places=places, **options)
        return import_trips(write(["start_time,start,end", *rows]), None, options).days

    return imported


def undated(day):
    return dataclasses.replace(day, tags={})


def test_the_same_file_imported_in_other_ways_is_a_copy(imported):
    yesterday, today = imported(jitter_km=1)
    assert is_kept(today, yesterday)
    assert not is_kept(today, undated(imported(jitter_km=1, seed=1, sample=0.3)[1]))
    assert not is_kept(today, imported(start_hour=4, jitter_km=1, seed=1)[1])
    small = [imported(dated=False, sample=0.1, seed=seed)[0] for seed in (0, 1)]
    assert not is_kept(*small)


@pytest.mark.parametrize("crowd", [3, 25])
def test_rounded_times_at_a_few_stations_match_only_by_chance(imported, crowd):
    yesterday, today = imported(step=900, crowd=crowd)
    assert is_kept(today, yesterday)
    assert not is_kept(today, Day(today.requests[1:]))


def test_a_history_built_by_hand_or_stored_is_checked_too(tmp_path, caplog):
    day = dataclasses.replace(TODAY, forecast=HistoryForecast([OTHER.requests, TODAY.requests[1:]]))
    save_day(day, tmp_path / "day.npz")
    for source in (day, tmp_path / "day.npz"):
        assert sizes(load_day(source)) == [len(OTHER.requests)]
    assert "past day 2" in caplog.text


@pytest.mark.skipif(not OUTSIDE.exists(), reason="Third-party data is not part of the project.")
def test_melbournes_samples_serve_each_other_but_not_themselves():
    first, second = (load_day(OUTSIDE / f"melbourne_S_{n}.csv") for n in (1, 2))
    assert is_kept(first, second)
    assert not is_kept(Day(first.requests[1:]), first)
