from pathlib import Path

import numpy as np
import pytest

from ridematch_env import GreatCircleTravel, Instance, RideMatchError
from ridematch_env.days import ImportOptions, import_trips, load_days

OUTSIDE = Path(__file__).parents[3] / "shared/data"
TIMES, PLACES = "2024-03-13 09:00:00,2024-03-13 09:20:00", "41.9,-87.7,41.8,-87.6"
BAD_ROWS = {
    "blank coordinates": f"{TIMES},NULL,,41.8,-87.6,1,x",
    "zero coordinates": f"{TIMES},41.9,-87.7,0,0,1,x",
    "unreadable coordinates": f"{TIMES},41.9,west,41.8,-87.6,1,x",
    "coordinates out of range": f"{TIMES},419,-87.7,41.8,-87.6,1,x",
    "far outlier": f"{TIMES},41.9,-87.7,34.0,-118.2,1,x",
    "blank time": f",2024-03-13 09:20:00,{PLACES},1,x",
    "unreadable time": f"2024-02-30 09:00:00,2024-03-13 09:20:00,{PLACES},1,x",
    "impossible time": f"1970-01-01 00:00:00,2024-03-13 09:20:00,{PLACES},1,x",
    "ends before it starts": f"2024-03-13 09:00:00,2024-03-13 08:00:00,{PLACES},1,x",
    "lasts over 24 hours": f"2024-03-13 09:00:00,2024-03-15 09:00:00,{PLACES},1,x",
    "stray date": f"2009-01-01 00:00:00,2009-01-01 00:10:00,{PLACES},1,x",
    "wrong number of cells": f"{TIMES},41,9,-87.7,41.8,-87.6,1,x",
}


def test_every_row_is_accounted_for_by_its_real_line(write, trips):
    two_lines = f'{TIMES},{PLACES},1,"first\nsecond"'
    lines = ["Title", "", trips[0], two_lines, "", *BAD_ROWS.values(), *trips[1:] * 2]
    result = import_trips(write(lines))
    assert result.first_lines == {reason: [7 + index] for index, reason in enumerate(BAD_ROWS)}
    assert result.dropped == dict.fromkeys(BAD_ROWS, 1)
    assert (result.rows_read, result.rows_kept) == (73 + len(BAD_ROWS), 73)
    assert sum(len(day.requests) for day in result.days) == 73


def test_a_file_that_was_cut_off_loses_its_last_row_openly(write, trips):
    result = import_trips(write("\n".join([*trips, f"{TIMES},{PLACES}"[:-2]])))
    assert result.first_lines == {"wrong number of cells": [38]}


def test_a_file_with_no_good_row_is_an_error_and_writes_nothing(write, trips, tmp_path):
    with pytest.raises(RideMatchError, match="line 2: zero coordinates"):
        import_trips(write([trips[0], BAD_ROWS["zero coordinates"]]), tmp_path / "days")
    with pytest.raises(RideMatchError, match="no trips"):
        import_trips(write(trips[:1]), tmp_path / "days")
    assert not (tmp_path / "days").exists()


def test_made_up_fields_follow_the_stated_rules(write, trips):
    options = ImportOptions(driver_share=0.75, lead_minutes=(10, 30), slack_minutes=7)
    result = import_trips(write(trips), None, options)
    assert list(result.made_up) == ["id", "role", "release", "latest_arrival"]
    assert [day.name for day in result.days] == ["2024-03-13", "2024-03-14", "2024-03-15"]
    for day in result.days:
        requests = day.requests
        lead = requests.earliest_departure - requests.release
        minutes = day.travel.legs(requests.origin, requests.destination)[1]
        assert requests.is_driver.sum() == 9
        assert 10 <= lead.min() < lead.max() <= 30
        window = requests.latest_arrival - requests.earliest_departure
        np.testing.assert_allclose(window, minutes + 7, atol=1e-3)


def test_a_day_depends_on_the_seed_and_not_on_other_days(write, trips, assert_same):
    whole = import_trips(write(trips)).days[1].requests
    assert_same(import_trips(write([trips[0], *trips[2::3]])).days[0].requests, whole)
    other = import_trips(write(trips), None, ImportOptions(seed=1)).days[1].requests
    assert (other.is_driver != whole.is_driver).any()


def test_a_sample_is_accounted_for(write, trips):
    result = import_trips(write(trips), None, ImportOptions(sample=0.25))
    assert [len(day.requests) for day in result.days] == [3, 3, 3]
    assert result.dropped == {"not in the sample": 27}


def test_the_folder_loads_as_imported_and_holds_no_other_column(write, trips, assert_same):
    path = write(trips)
    result = import_trips(path, path.parent / "days", ImportOptions(fit_travel=True))
    for loaded, day in zip(load_days(path.parent / "days"), result.days, strict=True):
        assert_same(loaded.requests, day.requests)
        assert (loaded.name, loaded.travel, loaded.tags) == (day.name, day.travel, day.tags)
    assert not any(b"Zo" in file.read_bytes() for file in (path.parent / "days").iterdir())


@pytest.mark.parametrize(
    ("header", "scale", "unit"),
    [("distance", 1, "miles"), ("distance", 1609.344, "metres"), ("dist_km", 1.609344, "km")],
)
def test_the_fit_finds_the_model_that_made_the_trips(write, trips, header, scale, unit):
    rows = [line.split(",") for line in trips[1:]]
    rows[0][6] = "9999"  # a meter fault
    lines = [",".join([*row[:6], str(float(row[6]) * scale), "x"]) for row in rows]
    path = write([trips[0].replace("distance", header), *lines])
    result = import_trips(path, None, ImportOptions(fit_travel=True))
    fitted = result.travel.intercept_km, result.travel.detour, result.travel.speed_kmh
    assert fitted == pytest.approx((0.5, 1.3, 30), abs=0.01)
    assert (result.fit["distance"], result.fit["distance_trips"]) == (f"{header}, in {unit}", 35)


@pytest.mark.parametrize(
    "spell",
    [
        str,
        lambda seconds: str(seconds / 60),
        lambda seconds: f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        lambda seconds: f"{seconds // 60}m {seconds % 60}s",
    ],
)
def test_a_duration_serves_in_place_of_an_end_time(write, trips, spell):
    lines = [trips[0].replace("dropoff_time", "duration")]
    for start, end, *rest in (line.split(",") for line in trips[1:]):
        seconds = int((np.datetime64(end) - np.datetime64(start)).astype(int))
        lines.append(",".join([start, spell(seconds), *rest]))
    result = import_trips(write(lines), None, ImportOptions(fit_travel=True))
    assert result.travel.speed_kmh == pytest.approx(30, abs=0.01)


def test_a_fit_without_data_names_the_way_out(write, trips):
    nothing = {"distance": "", "end_time": ""}
    with pytest.raises(RideMatchError, match="needs distances"):
        import_trips(write(trips), None, ImportOptions(fit_travel=True, columns=nothing))
    with pytest.raises(RideMatchError, match=r"needs 10 trips.*found 4"):
        import_trips(write(trips[:5]), None, ImportOptions(fit_travel=True))


def test_trips_that_a_users_model_cannot_route_are_dropped(write, trips):
    class SouthOnly:
        def legs(self, start, end):
            km, minutes = GreatCircleTravel().legs(start, end)
            return km, np.where(start[:, 0] > 41.9, np.inf, minutes)

    north = sum(float(line.split(",")[2]) > 41.9 for line in trips[1:])
    result = import_trips(write(trips), None, ImportOptions(travel=SouthOnly()))
    assert result.dropped == {"no route": north}


def test_a_second_import_adds_days_but_replaces_none_silently(write, trips, tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "days").iterdir()}

    import_trips(write([trips[0], *trips[3::3]]), tmp_path / "days")
    before = contents()
    with pytest.raises(RideMatchError, match=r"2024-03-15\.csv exists.*--overwrite"):
        import_trips(write(trips), tmp_path / "days", ImportOptions(seed=1))
    assert contents() == before
    import_trips(write(trips), tmp_path / "days")
    assert len(load_days(tmp_path / "days")) == 3
    import_trips(write(trips), tmp_path / "days", ImportOptions(seed=1), overwrite=True)
    assert contents()["2024-03-15.csv"] != before["2024-03-15.csv"]


def test_the_source_is_never_replaced(write, trips, tmp_path):
    with pytest.raises(RideMatchError, match="itself"):
        import_trips(write(trips, "2024-03-14.csv"), tmp_path, overwrite=True)


@pytest.mark.parametrize(
    "options",
    [
        {"driver_share": 1.5},
        {"lead_minutes": (30, 10)},
        {"lead_minutes": 5},
        {"start_hour": 24},
        {"sample": 0},
        {"seed": -1},
        {"timezone": "Mars/Olympus"},
        {"encoding": "morse"},
        {"date_order": "first"},
        {"travel": "fast"},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(RideMatchError, match=next(iter(options)).replace("timezone", "time zone")):
        ImportOptions(**options)


TRIP_FILES = sorted(set(OUTSIDE.glob("*.csv")) - {OUTSIDE / "taxi_zone_centroids.csv"})


@pytest.mark.parametrize("path", TRIP_FILES, ids=lambda path: path.name)
def test_published_files_import_and_have_matches(path):
    measured = "manhattan" not in path.name  # That file has no distances and no durations.
    result = import_trips(path, None, ImportOptions(fit_travel=measured))
    assert result.rows_read == sum(map(bool, path.read_text().splitlines())) - 1
    assert result.rows_kept > 0.85 * result.rows_read
    assert 15 < result.travel.speed_kmh < 50
    assert sum(Instance(day).oracle for day in result.days) > 0


def test_made_up_ids_do_not_count_the_requests_to_come(write, trips, tmp_path):
    files = import_trips(write(trips), tmp_path / "days").files
    no_ids = write([line.partition(",")[2] for line in files[0].read_text().splitlines()], "a.csv")
    for day in load_days([files[0], no_ids]):
        requests = day.requests
        assert (np.diff(requests.release) < 0).any()
        numbers = [int(str(name).rpartition("-")[2]) for name in requests.ids]
        assert np.array(numbers)[np.argsort(requests.release)].tolist() == list(range(1, 13))


def test_several_files_give_the_days_of_one(write, trips, assert_same):
    options = ImportOptions(fit_travel=True)
    whole = import_trips(write(trips), None, options)
    first = write(trips[:20], "first.csv")
    second = write([trips[0].upper(), BAD_ROWS["far outlier"], *trips[20:]], "second.csv")
    result = import_trips([first, second, first], None, options)
    for day, expected in zip(result.days, whole.days, strict=True):
        assert_same(day.requests, expected.requests)
    assert (result.travel, result.rows_read, result.notices) == (whole.travel, 37, [])
    assert result.first_lines == {"far outlier": [2]}
    assert result.first_sources == {"far outlier": [str(second)]}


def test_files_that_overlap_are_noticed(write, trips):
    files = [write(trips, "month.csv"), write([trips[0], *trips[1::3]], "again.csv")]
    assert "12 trips are in two files" in import_trips(files).notices[0]


def test_each_file_may_count_its_ids_from_one(write, trips):
    def numbered(name, rows):
        return write([f"id,{trips[0]}", *(f"{n},{row}" for n, row in enumerate(rows))], name)

    monday, tuesday = numbered("a.csv", trips[1::3]), numbered("b.csv", trips[2::3])
    assert import_trips([monday, tuesday]).rows_kept == 24
    with pytest.raises(RideMatchError, match=r"c\.csv: duplicate id '0'.*a\.csv, line 2"):
        import_trips([monday, numbered("c.csv", trips[4:5])])


def test_files_without_dates_are_a_day_each(write):
    lines = ["time,start_lat,start_lon,end_lat,end_lon", f"8:00,{PLACES}"]
    files = [write(lines, name) for name in ("x/a.csv", "y/a.csv", "b_2024-03-01.csv")]
    days = import_trips(files).days
    assert [day.name for day in days] == ["a", "a~2", "b_2024-03-01"]
    assert days[2].tags == {"date": "2024-03-01"}
