import dataclasses
import datetime
import pickle

import numpy as np
import pytest

from ridematch_env import Day, RideMatchError
from ridematch_env.days import generate_day, load_day, load_days, save_day, split_days

POOL = generate_day().requests


def day_of(size, date=None):
    """Days are told apart by their number of requests."""
    requests = POOL[np.random.default_rng(size).permutation(len(POOL))[:size]]
    return Day(requests, name=date or f"day{size}", tags={"date": date} if date else {})


def past(day):
    return [len(requests) for requests in day.forecast.days]


@pytest.fixture
def folder(tmp_path):
    # The names sort against the dates.
    for size, name in enumerate(["z_2024-02-28", "y_20240229", "x_2024-03-01", "w_2024-03-02"], 1):
        save_day(day_of(size), tmp_path / "days" / f"{name}.{'csv' if size < 4 else 'npz'}")
    return tmp_path / "days"


def test_a_folder_as_its_own_history_gives_only_earlier_days(folder, caplog):
    days = load_days(folder, history=folder)
    assert {len(day.requests): past(day) for day in days} == {2: [1], 3: [1, 2], 4: [1, 2, 3]}
    assert "z_2024-02-28" in caplog.text


def test_one_day_takes_no_later_day_from_a_folder(folder):
    assert past(load_day(folder / "y_20240229.csv", history=folder)) == [1]
    with pytest.raises(RideMatchError, match="no day before z_2024-02-28"):
        load_day(folder / "z_2024-02-28.csv", history=folder)


def test_a_renamed_copy_takes_the_date_of_its_original(folder, tmp_path):
    save_day(day_of(3), tmp_path / "copy.csv")
    assert past(load_day(tmp_path / "copy.csv", history=folder)) == [1, 2]


def test_another_sample_of_the_same_date_is_left_out():
    history = [day_of(1, "2024-01-01"), day_of(2, "2024-01-02")]
    assert past(load_day(day_of(3, "2024-01-02"), history=history)) == [1]


def test_the_same_trips_are_never_their_own_history():
    day = day_of(20, "2024-01-02")
    disguised = dataclasses.replace(
        day.requests[::-1], ids=np.arange(20), is_driver=~day.requests.is_driver
    )
    twin = Day(disguised, tags={"date": "2024-01-01"})
    assert past(load_day(day, history=[twin, day_of(5)])) == [5]
    with pytest.raises(RideMatchError, match="no day before"):
        load_day(day, history=twin)


def test_undated_days_serve_each_other_but_keep_their_order_in_one_history():
    days = [day_of(size) for size in (3, 1, 2)]
    assert past(load_day(days[0], history=days[1:])) == [1, 2]
    assert [past(day) for day in load_days(days, history=days)] == [[3], [3, 1]]


def test_a_long_history_is_bounded_and_shared():
    first = datetime.date(2024, 1, 1)
    days = [day_of(100 + n, str(first + datetime.timedelta(n))) for n in range(100)]
    loaded = load_days(days, history=days, history_days=3)
    assert past(loaded[-1]) == [196, 197, 198]
    assert loaded[-1].forecast.days[0] is loaded[-2].forecast.days[1]
    assert len(pickle.dumps(loaded[-1])) < 5 * len(pickle.dumps(days[-1]))


def test_a_split_holds_out_the_latest_dates(folder):
    def sizes(parts):
        return [[len(day.requests) for day in part] for part in parts]

    assert sizes(split_days(folder)) == [[1, 2, 3], [4]]
    assert sizes(split_days(folder, 0.5)) == [[1, 2], [3, 4]]
    assert sizes(split_days(folder, at="2024-02-29")) == [[1], [2, 3, 4]]
    assert sizes(split_days([day_of(2), day_of(1)])) == [[2], [1]]


@pytest.mark.parametrize(
    ("days", "at", "message"),
    [
        ([day_of(1, "2024-01-01"), day_of(2, "2024-01-01")], None, "at least two"),
        ([day_of(1, "2024-01-01"), day_of(2)], None, "day2 has no date"),
        ([day_of(1, "2024-01-01"), day_of(2, "2024-01-02")], "2024-01-01", "one part empty"),
        ([day_of(1, "2024-01-01"), day_of(2, "2024-01-02")], "May", "must be like"),
    ],
)
def test_impossible_splits(days, at, message):
    with pytest.raises(RideMatchError, match=message):
        split_days(days, at=at)
