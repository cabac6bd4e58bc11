"""Cut the good rows into days, and make up the fields that they lack."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...core import Day, Floats, Ints, Requests, Travel
from ..formats.request_csv import COLUMNS
from .day_clock import date_of
from .options import ImportOptions
from .reader import Records

_SAMPLE, _ROLE, _LEAD = range(3)  # A stream each, so that changing one rule leaves the others.


def _rng(options: ImportOptions, day: int, stream: int) -> np.random.RandomState:
    """Seeded by the date, so that a day is the same whatever else its file holds."""
    return np.random.RandomState(np.random.PCG64([options.seed, day, stream]))


def rows_by_day(records: Records, options: ImportOptions) -> dict[int, Ints]:
    """Each day's good rows, after sampling. A file without dates has the one day 0."""
    rows = np.flatnonzero(records.ledger.good)
    timeline = records.timeline
    day = np.zeros(len(rows), int) if timeline.day is None else timeline.day[rows].astype(int)
    keys = [day]
    # Draws follow the trips' own order and not the file's. A finished day stays as it is.
    if not set(COLUMNS[-3:]) | {"role"} <= set(records.columns):
        places = np.hstack([records.origin[rows], records.destination[rows]]).round(6)
        keys += [timeline.departure[rows], *places.T]
    frame = pl.DataFrame({str(index): key for index, key in enumerate(keys)}).with_row_index()
    order = frame.sort(frame.columns[1:], maintain_order=True)["index"].to_numpy()
    days, starts = np.unique(day[order], return_index=True)
    groups = dict(zip(days.tolist(), np.split(rows[order], starts[1:]), strict=False))
    if options.sample < 1:
        left_out = np.zeros(len(records.ledger.good), bool)
        for number, group in groups.items():
            rank = _rng(options, number, _SAMPLE).permutation(len(group))
            left_out[group] = rank >= max(1, round(options.sample * len(group)))
            groups[number] = group[~left_out[group]]
        records.ledger.flag(left_out, "not in the sample")
    return groups


def build_days(
    records: Records,
    groups: dict[int, Ints],
    ids: pl.Series | None,
    trip_minutes: Floats,
    travel: Travel,
    options: ImportOptions,
    undated_name: str,
) -> Iterator[Day]:
    timeline = records.timeline

    def given_or(field: str, rows: Ints, made_up: Floats) -> Floats:
        given = timeline.minutes[field][rows] if field in timeline.minutes else made_up
        return np.where(np.isnan(given), made_up.round(3), given)

    for number, rows in groups.items():
        count, departure = len(rows), timeline.departure[rows]
        date = None if timeline.day is None else date_of(number)
        is_driver = records.is_driver[rows] == 1
        if "role" not in records.columns:
            rank = _rng(options, number, _ROLE).permutation(count)
            is_driver = rank < round(options.driver_share * count)
        lead = _rng(options, number, _LEAD).uniform(*options.lead_minutes, count)
        release = given_or("release", rows, np.maximum(departure - lead, 0))
        if "release" not in records.columns:  # Rounding must not put it after the departure.
            release = np.minimum(release, departure)
        prefix = f"{date:%Y%m%d}-" if date else ""
        names = (f"{prefix}{n + 1}" for n in range(count)) if ids is None else ids.gather(rows)
        arrival = departure + trip_minutes[rows] + options.slack_minutes
        requests = Requests(
            np.array(list(names), str),
            is_driver,
            records.origin[rows],
            records.destination[rows],
            release,
            departure,
            given_or("latest_arrival", rows, arrival),
        )
        name = date.isoformat() if date else undated_name
        yield Day(requests, travel=travel, name=name, tags={"date": name} if date else {})


def describe_rules(records: Records, has_ids: bool, options: ImportOptions) -> dict[str, str]:
    """The fields that were made up, each with its rule."""
    low, high = options.lead_minutes
    lead = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    rules = {
        "id": "numbered within each day",
        "role": f"{100 * options.driver_share:g}% drivers, drawn with seed {options.seed}",
        "release": f"{lead} minutes before the departure, drawn with seed {options.seed}",
        "earliest_departure": "the release",
        "latest_arrival": f"departure + travel time + {options.slack_minutes:g} minutes",
    }
    made_up = {}
    for field, rule in rules.items():
        if field not in records.columns or (field == "id" and not has_ids):
            made_up[field] = rule
        elif field in records.timeline.minutes:
            blank = int(np.isnan(records.timeline.minutes[field][records.ledger.good]).sum())
            if blank:
                made_up[field] = f"{rule} (only where blank: {blank:,} of the rows)"
    return made_up
