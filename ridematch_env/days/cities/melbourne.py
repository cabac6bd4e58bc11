"""Two independent samples of one day in Melbourne: sample 1 tests, and sample 2 does the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ...core import Day, HistoryForecast, Requests
from ..loading import load_day
from .downloads import SourceFile
from .recipe import Recipe, Splits

_HOST = (
    "https://raw.githubusercontent.com/davidrey123/Ridesharing/"
    "74f7b8d7cc9b2443f1fe891b73f5d0325b0802bf/Instances"
)
_CHECKSUMS = {
    1: "a1fef9d2513a9fc5795b7fe2e2249cdab81c9e110c0a07589bf6308cbd972578",
    2: "083041afcad7853b3aa5d95560e2b8d6152453bf91bdb279fb6cf546a38a237e",
}
_MIDDLE_MINUTE = 510.0  # About half of sample 2 may depart before it.


def _read(paths: Sequence[Path]) -> dict[str, Requests]:
    return {f"sample{number}": load_day(path).requests for number, path in enumerate(paths, 1)}


def _split(samples: Mapping[str, Requests]) -> Splits:
    """Sample 2 is cut by time, since a random half would have half the density of partners.

    It has no past day, and a history must not hold the day's own requests. So each half gets the
    other one, mirrored in time to cover the same hours.
    """
    sample = samples["sample2"]
    is_early = sample.earliest_departure < _MIDDLE_MINUTE
    early, late = sample[is_early], sample[~is_early]
    return (
        [Day(early, HistoryForecast((_mirrored(late),)), name="melbourne-2-early")],
        [Day(late, HistoryForecast((_mirrored(early),)), name="melbourne-2-late")],
        [Day(samples["sample1"], HistoryForecast((sample,)), name="melbourne-1")],
    )


def _mirrored(requests: Requests) -> Requests:
    """Each departs as long after the middle as it did before, with the same notice and window."""
    shift = 2 * (_MIDDLE_MINUTE - requests.earliest_departure)
    times = ("release", "earliest_departure", "latest_arrival")
    return replace(requests, **{name: getattr(requests, name) + shift for name in times})


MELBOURNE = Recipe(
    version=1,
    period_minutes=5.0,
    credit="the ridesharing benchmark of Najmi, Rey and Rashidi (Transportation Research Part E "
    "108, 2017), github.com/davidrey123/Ridesharing",
    files=tuple(
        SourceFile(f"melbourne_S_{number}.csv", f"{_HOST}/Ridesharing_S_{number}.csv", checksum)
        for number, checksum in _CHECKSUMS.items()
    ),
    read=_read,
    split=_split,
)
