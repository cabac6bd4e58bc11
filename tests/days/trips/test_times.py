import pytest

from ridematch_env import RideMatchError
from ridematch_env.days import ImportOptions, import_trips

CHICAGO = "America/Chicago"


@pytest.fixture
def run(write):
    def run(rows, header="start_time", **options):
        lines = [f"{header};start_lat;start_lon;end_lat;end_lon"]
        lines += [f"{row};41.88;-87.63;41.95;-87.66" for row in rows]
        return import_trips(write(lines), None, ImportOptions(**options))

    return run


def departures(result):
    return [(day.name, t) for day in result.days for t in day.requests.earliest_departure.tolist()]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14 20:30:00",
        "2024-03-14T20:30",
        "2024-03-14T20:30:00.000000-05:00",
        "2024-03-14 20:30:00+0530",
        "2024-03-14 20:30:00-05",
        "2024-03-14T20:30:00Z",
        "2024-03-14 20:30:00 CDT",
        "2024/3/14 20:30",
        "3/14/2024 8:30:00 PM",
        "3/14/24 8:30\u202fp.m.",
        "14/03/2024 20:30",
        "14-03-2024 20.30.00",
        "14.03.2024, 20:30",
        "14-Mar-24 20:30",
        "14MAR2024:20:30:00",
        "Thursday, March 14, 2024 at 8:30 PM",
        "Thu, 14 Mar 2024 20:30:00 GMT",
        "2024 Mar 14 08:30:00 PM",
        "20240314T203000",
        "20240314203000",
        "202403142030",
        "1710448200",
        "1710448200000",
        "1710448200000000000",
    ],
)
def test_spellings_of_one_time(run, text):
    assert departures(run([text])) == [("2024-03-14", 1230)]


def test_twelve_am_is_midnight_and_twelve_pm_is_noon(run):
    result = run(["3/14/2024 12:05 AM", "3/14/2024 12:05 PM", "3/14/2024 24:00", "3/14/2024"])
    assert [minutes for _, minutes in departures(result)] == [0, 5, 725, 0]


@pytest.mark.parametrize(
    ("rows", "message", "options", "first"),
    [
        (["01/02/2024 8:00"], "01/02/2024.*--date-order", {"date_order": "mdy"}, "2024-01-02"),
        (["01/02/2024 8:00"], "--date-order", {"date_order": "dmy"}, "2024-02-01"),
        (["24-02-13 8:00"], "day or its year", {"date_order": "ymd"}, "2024-02-13"),
        (["13/2/2024 8:00", "2/14/2024 8:00"], "but", {"date_order": "dmy"}, "2024-02-13"),
        (["45365.3333333"], "--time-unit", {"time_unit": "excel"}, "2024-03-14"),
        (["28800"], "--time-unit", {"time_unit": "seconds"}, "trips"),
        (
            ["2024-03-14T13:00Z", "2024-03-14T09:00-05:00"],
            "--timezone",
            {"timezone": CHICAGO},
            "2024-03-14",
        ),
        (
            ["2024-03-14T13:00Z", "2024-03-14T09:00"],
            "--timezone",
            {"timezone": CHICAGO},
            "2024-03-14",
        ),
    ],
)
def test_ambiguous_times_name_the_option_that_settles_them(run, rows, message, options, first):
    with pytest.raises(RideMatchError, match=message):
        run(rows)
    assert departures(run(rows, **options))[0] == (first, 480)


def test_one_late_date_settles_the_order_for_all(run):
    assert departures(run(["01/02/2024 8:00", "01/20/2024 8:00"]))[0] == ("2024-01-02", 480)


def test_the_start_hour_moves_the_night_to_the_day_before(run):
    result = run(["2024-03-14 03:59", "2024-03-14 04:00"], start_hour=4)
    assert departures(result) == [("2024-03-13", 1439), ("2024-03-14", 0)]


def test_utc_is_converted_to_the_citys_zone_or_else_reported(run):
    assert departures(run(["1710385200"], timezone=CHICAGO)) == [("2024-03-13", 1320)]
    assert "--timezone" in run(["1710385200"]).notices[0]


def test_minutes_are_elapsed_minutes_when_the_clock_goes_forward(run):
    expected = [("2024-03-10", 110), ("2024-03-10", 130), ("2024-03-11", 10)]
    naive = ["2024-03-10 01:50", "2024-03-10 03:10", "2024-03-11 00:10"]
    result = run([*naive, "2024-03-10 02:30"], timezone=CHICAGO)
    assert departures(result) == expected
    assert result.first_lines == {"impossible time": [5]}
    with_offsets = [f"{t}{offset}" for t, offset in zip(naive, ["-06", "-05", "-05"], strict=True)]
    assert departures(run(with_offsets)) == expected
    assert departures(run(with_offsets, timezone=CHICAGO)) == expected


def test_a_trip_across_the_repeated_hour_is_kept(run):
    rows = ["2024-11-03 01:50;2024-11-03 01:10", "2024-11-03 23:30;2024-11-03 23:50"]
    result = run(rows, "start_time;end_time", timezone=CHICAGO)
    assert departures(result) == [("2024-11-03", 110), ("2024-11-03", 1470)]
    assert "repeats" in result.notices[0]
    without_zone = run(rows, "start_time;end_time")
    assert without_zone.dropped == {"ends before it starts": 1}
    assert any("--timezone" in notice for notice in without_zone.notices)


def test_a_time_of_day_takes_the_nearest_date(run):
    header = "date;request_time;start_time;latest_arrival"
    result = run(["2024-03-14;23:50;00:10;01:00", "2024-03-14;23:00;23:50;00:30"], header)
    assert result.days[0].requests.release.tolist() == [-10, 1380]
    assert result.days[0].requests.latest_arrival.tolist() == [60, 1470]


def test_times_without_dates_are_one_day_unless_a_column_says_otherwise(run):
    assert departures(run(["8:00", "25:00"])) == [("trips", 480), ("trips", 1500)]
    rows = ["Mon;8:00", "Tue;9:00"]
    with pytest.raises(RideMatchError, match="'day' suggests several days"):
        run(rows, "day;start_time")
    assert run(rows, "day;start_time", columns={"date": ""}).rows_kept == 2
