import dataclasses

import numpy as np
import pytest


@pytest.fixture
def write(tmp_path):
    """Write text, lines or bytes to a file in the test's folder."""

    def write(content, name="trips.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def assert_same():
    def assert_same(actual, expected):
        np.testing.assert_equal(dict(actual.attributes), dict(expected.attributes))
        for field in dataclasses.fields(expected)[:-1]:
            np.testing.assert_array_equal(
                getattr(actual, field.name), getattr(expected, field.name), field.name
            )

    return assert_same


@pytest.fixture
def trips():
    """Made-up taxi trips as CSV lines: 12 a day from 13 to 15 March 2024, on 1.3 × the straight
    line plus 0.5 km, at 30 km/h."""
    from ridematch_env.core import great_circle_km

    rng = np.random.default_rng(0)
    lines = ["pickup_time,dropoff_time,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon,distance,name"]
    for index in range(36):
        origin, destination = rng.uniform((41.8, -87.8), (42.0, -87.6), (2, 2)).round(5)
        km = 0.5 + 1.3 * great_circle_km(origin, destination)
        start = np.datetime64("2024-03-13T08:00:00") + (index % 3) * 86_400 + index * 97
        times = [str(time).replace("T", " ") for time in (start, start + round(km * 120))]
        cells = [*times, *origin, *destination, round(km / 1.609344, 4), f"Zoë {index}"]
        lines.append(",".join(map(str, cells)))
    return lines
