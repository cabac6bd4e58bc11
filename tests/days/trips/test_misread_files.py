"""Made-up files in the shapes of public ones that are easily misread, and others of their kinds."""

from pathlib import Path

import numpy as np
import pytest

from ridematch_env import RideMatchError
from ridematch_env.core import great_circle_km
from ridematch_env.days import ImportOptions, import_trips

CASES = Path(__file__).parents[2] / "cases/imports"
PLACES, ENDS = "start_lat,start_lon,end_lat,end_lon", "41.88,-87.63,41.95,-87.66"


def read(path, **options):
    return import_trips(CASES / path, None, ImportOptions(**options))


def trip(result, name):
    requests = result.days[0].requests
    (row,) = np.flatnonzero(requests.ids == name)
    return [*requests.origin[row], requests.earliest_departure[row], *requests.destination[row]]


def departures(result):
    return {day.name: day.requests.earliest_departure.tolist() for day in result.days}


@pytest.mark.parametrize("columns", [{}, {"duration": ""}])
def test_a_lost_afternoon_is_a_stop(columns):
    with pytest.raises(RideMatchError, match=r"1 to 12.*12 hours.*AM/PM.*--times as-written"):
        read("twelve_hour_clock.csv", columns=columns)
    assert read("twelve_hour_clock.csv", columns=columns, times="as-written").rows_read == 24


def test_start_times_alone_can_show_a_lost_afternoon(write):
    def lines(hours):
        rows = [f"2024-03-{14 + n % 5} {hour}:{10 + n},{ENDS}" for hour in hours for n in range(10)]
        return write([f"start_time,{PLACES}", *rows])

    with pytest.raises(RideMatchError, match="no day has an afternoon"):
        read(lines(range(1, 13)))
    assert read(lines(range(2, 13))).rows_kept == 110


def test_times_are_checked_against_durations(write):
    def lines(hours, header="trip_seconds"):
        rows = [f"2024-03-14 {h}:00,2024-03-14 {h + hours}:20,1200,{ENDS}" for h in range(8, 18)]
        return write([f"start_time,end_time,{header},{PLACES}", *rows])

    assert read(lines(0)).notices == []
    with pytest.raises(RideMatchError, match=r"\+5 hours.*different time zones"):
        read(lines(5))
    with pytest.raises(RideMatchError, match="--duration-unit"):
        read(lines(0, "duration_min"))


def test_a_swap_that_only_the_distances_show():
    with pytest.raises(RideMatchError, match="--coordinates swapped"):
        read("swapped_north_africa.csv")
    centre = read("swapped_north_africa.csv", coordinates="swapped").centre
    assert centre == pytest.approx((36.69, 3.09), abs=0.01)


@pytest.mark.parametrize("city", [(52.5, 13.4), (-1.3, 36.8), (-34.6, -58.4), (38.7, -9.1)])
def test_noisy_distances_tell_a_swap_from_none(write, city):
    rng = np.random.default_rng(0)
    origin, destination = city + rng.normal(0, 0.04, (2, 400, 2))
    miles = great_circle_km(origin, destination) * rng.lognormal(0.27, 0.12, 400) / 1.609

    def lines(step):
        rows = np.column_stack([origin[:, ::step], destination[:, ::step], miles]).round(5)
        return write([f"time,{PLACES},distance", *("8:00," + ",".join(map(str, r)) for r in rows)])

    assert read(lines(1)).rows_kept == 400
    with pytest.raises(RideMatchError, match="--coordinates swapped"):
        read(lines(-1))


def test_kilometres_are_not_taken_for_degrees():
    with pytest.raises(RideMatchError, match=r"'start_x' and 'start_y' do not seem to be degrees"):
        read("planar_km.csv")
    first = trip(read("planar_km.csv", crs="km"), "t0")
    km = great_circle_km(np.array(first[:2]), np.array(first[3:]))
    assert km == pytest.approx(np.hypot(17.21 - 16.58, 28.59 - 31.21), rel=1e-4)


@pytest.mark.parametrize(
    ("header", "short", "long"),
    [("trip_km", 3.4, 390), ("end_time", "8:10", "11:50"), ("trip_minutes", 10, 230)],
)
def test_a_recorded_length_tells_a_grid_from_long_trips(write, header, short, long):
    def lines(value):
        return write([f"start_time,{PLACES},{header}", f"8:00,28.59,17.21,31.21,16.58,{value}"])

    with pytest.raises(RideMatchError, match=r"not seem to be degrees.*--crs"):
        read(lines(short))
    assert read(lines(long)).rows_kept == 1


def test_an_end_of_midnight_on_the_starts_date_is_blank():
    result = read("end_is_midnight.csv")
    assert departures(result) == {"2024-03-14": list(range(30, 1266, 65))}
    assert result.notices == []


def test_a_tables_name_before_every_column_is_left_off():
    result = read("prefixed_header.tsv")
    assert result.rows_kept == 20
    assert trip(result, "500") == [20.0059, 110.3021, 360, 20.0321, 110.2958]


def test_columns_without_a_header_are_named_by_position():
    with pytest.raises(RideMatchError, match=r"first line is data.*position: 1 is 'k00'"):
        read("no_header.csv")
    fields = "id earliest_departure end_time origin_lon origin_lat destination_lon destination_lat"
    result = read("no_header.csv", columns={f: str(n) for n, f in enumerate(fields.split(), 1)})
    assert result.rows_kept == 20
    assert trip(result, "k00") == [30.6459, 104.0321, 360, 30.6721, 104.0258]


def test_the_suffixes_of_two_merges_are_origin_and_destination():
    result = read("merged_suffixes.csv")
    requests = result.days[0].requests
    assert [*requests.origin[0], *requests.destination[0]] == [40.7359, -73.9979, 40.7621, -74.0042]
    assert "_x were read as the origin" in result.notices[0]


def test_node_numbers_need_places(write):
    with pytest.raises(RideMatchError, match=r"'start' and 'end'.*--places"):
        read("node_ids.csv")
    nodes = write(["node_index,pos_x,pos_y", *(f"{n},{n * 30},{n * 20}" for n in range(300))])
    result = read("node_ids.csv", places=nodes, crs="metres", time_unit="seconds")
    assert (result.columns["release"], result.rows_kept) == ("rq_time", 15)
    assert result.days[0].requests.release[:2].tolist() == [1, 1.75]


def test_each_day_number_is_an_undated_day():
    days = read("day_of_month.csv").days
    assert [(day.name, len(day.requests), day.tags) for day in days] == [
        ("day_of_month-day14", 11, {}),
        ("day_of_month-day15", 9, {}),
    ]
    assert [len(day.requests) for day in read("day_of_month.csv", start_hour=4).days] == [14, 6]
    assert len(read("day_of_month.csv", columns={"date": ""}).days) == 1


def test_a_date_in_parts():
    result = read("date_in_parts.csv")
    sizes = {day.name: len(day.requests) for day in result.days}
    assert sizes == {"2024-03-14": 11, "2024-03-15": 9}
    assert trip(result, "t0")[2] == 360


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("Year,Month,Day,Time", ["24,March,14,8:30"], {"2024-03-14": [510]}),
        ("date,start_hour,start_min,end_hour", ["2024-03-14,8,30,9"], {"2024-03-14": [510]}),
        ("pickup_year,pickup_month,pickup_day,pickup_hour", ["2024,3,4,8"], {"2024-03-04": [480]}),
        ("month,day,time", ["2,1,8:30", "1,31,9:00"], {"a-day31": [540], "a-day32": [510]}),
        (
            "end_day,start_day,start_time",
            ["2,1,8:30", "2,2,9:00"],
            {"a-day1": [510], "a-day2": [540]},
        ),
        ("day,hour,start_time", ["3,5,2024-03-14 8:30"], {"2024-03-14": [510]}),
        ("day,start_time", ["3,8:30"], {"a": [510]}),
    ],
)
def test_other_dates_in_parts(write, header, rows, expected):
    path = write([f"{header},{PLACES}", *(f"{row},{ENDS}" for row in rows)], "a.csv")
    assert departures(read(path)) == expected
