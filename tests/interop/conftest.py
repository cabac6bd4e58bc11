import numpy as np
import pytest

from ridematch_env import Day, Requests


@pytest.fixture
def make_day():
    """A day of trips that all head far north, from (id, longitude offset, release, departure).

    An id that starts with "d" is a driver's. The closer two offsets are, the more a pair saves.
    """

    def build(*trips):
        ids, offset, release, departure = (np.array(column) for column in zip(*trips, strict=True))
        longitude = offset / 100
        return Day(
            Requests(
                ids,
                np.char.startswith(ids, "d"),
                np.column_stack([np.full(len(ids), 45.0), longitude]),
                np.column_stack([np.full(len(ids), 45.3), longitude]),
                release,
                departure,
                departure + 500,
            )
        )

    return build
