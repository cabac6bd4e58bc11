"""Cancellations in the stored formats, and in imports."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from ridematch_env import Instance, RideMatchError
from ridematch_env.cli.main import cli
from ridematch_env.days import (
    GeneratorConfig,
    ImportOptions,
    generate_day,
    import_trips,
    load_day,
    load_days,
    save_day,
)
from ridematch_env.days.formats.request_csv import COLUMNS

HEADER, ROW = ",".join([*COLUMNS, "cancellation"]), "rider,45.5,-73.6,45.6,-73.8,0,30,120"
PLACES, ENDS = "start_lat,start_lon,end_lat,end_lon", "41.88,-87.63,41.95,-87.66"


@pytest.mark.parametrize("name", ["day.csv", "day.npz"])
def test_a_saved_day_keeps_its_cancellations_and_risks(tmp_path, name):
    day = generate_day(GeneratorConfig(potential_requests=200, cancel_rate=0.2))
    save_day(day, tmp_path / name)
    loaded = load_day(tmp_path / name).requests
    assert 0 < np.isfinite(loaded.cancellation).sum() < len(loaded)
    np.testing.assert_array_equal(loaded.cancellation, day.requests.cancellation)
    np.testing.assert_array_equal(loaded.risk, day.requests.risk)


@pytest.mark.parametrize(("rate", "version"), [("0", 1), ("0.2", 2)])
def test_only_cancellations_need_the_second_version(tmp_path, rate, version):
    for kind in ("npz", "csv"):
        words = f"generate --potential-requests 50 --cancel-rate {rate} --format {kind} --out"
        assert CliRunner().invoke(cli, [*words.split(), str(tmp_path)]).exit_code == 0
    assert json.loads((tmp_path / "ridematch.json").read_text())["version"] == version
    assert json.loads(str(np.load(next(tmp_path.glob("*.npz")))["header"]))["version"] == version
    assert [day.requests.cancellation is None for day in load_days(tmp_path)] == [rate == "0"] * 2


def test_a_blank_cancellation_is_never(write):
    day = load_day(
        write([HEADER.replace("_", " ").title(), f"a,{ROW},", f"b,{ROW},12.5", f"c,{ROW},inf"])
    )
    assert day.requests.cancellation.tolist() == [np.inf, 12.5, np.inf]
    assert day.requests.risk is None


@pytest.mark.parametrize("cell", ["soon", "-inf", "yes"])
def test_a_bad_cancellation_time_is_an_error_with_its_line(write, cell):
    with pytest.raises(RideMatchError, match=f"line 3: unreadable time.*cancellation is '{cell}'"):
        load_day(write([HEADER, f"a,{ROW},10", f"b,{ROW},{cell}"]))


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("cancelled_at", ["2024-03-14 08:10", ""], [490, np.inf]),
        ("Cancel Time", ["8:10", "NULL"], [490, np.inf]),
        ("canceled_on", ["2024-03-14 08:10", "0001-01-01 00:00"], [490, np.inf]),
        ("cancellation", ["1", "0"], None),
        ("cancellation_fee", ["5", ""], None),
    ],
)
def test_import_reads_a_cancellation_time(write, header, cells, expected):
    rows = [f"2024-03-14 08:3{n},{ENDS},{cell}" for n, cell in enumerate(cells)]
    path = write([f"start_time,{PLACES},{header}", *rows])
    cancellation = import_trips(path).days[0].requests.cancellation
    assert expected == (None if cancellation is None else cancellation.tolist())
    if expected:
        with pytest.raises(RideMatchError, match="its own cancellations"):
            import_trips(path, None, ImportOptions(cancel_rate=0.1))


def test_made_up_cancellations_get_their_risk_from_the_history_alone(write, tmp_path):
    rows = [
        f"2024-03-{14 + n % 2} 9:{n % 60:02},{41.8 + n / 1e4},-87.6,41.9,-87.7" for n in range(800)
    ]
    path = write([f"start_time,{PLACES}", *rows])
    plain = import_trips(path).days[1].requests

    def today(rate):
        import_trips(path, tmp_path / str(rate), ImportOptions(cancel_rate=rate))
        return load_day(
            tmp_path / f"{rate}/2024-03-15.csv", history=tmp_path / "0.2/2024-03-14.csv"
        )

    calm, stormy = today(0.2), today(0.6)
    assert np.isfinite(stormy.requests.cancellation).mean() == pytest.approx(0.6, abs=0.08)
    np.testing.assert_array_equal(stormy.requests.release, plain.release)
    for day in (calm, stormy):
        assert Instance(day).requests.risk.mean() == pytest.approx(0.2, abs=0.06)
