"""Cut the good rows into days, and make up the fields that they lack."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from ...core import Day, Floats, Ints, Requests, Travel
from ..cancellations import draw_cancellations
from .joining import Trips
from .options import ImportOptions
from .places.locating import Places, jitter
from .reader import number_by_release

# A stream each, so that changing one rule leaves the others.
_SAMPLE, _ROLE, _LEAD, _POINTS, _CANCEL = range(5)
_FINISHED = {"role", "release", "earliest_departure", "latest_arrival"}


def _rng(trips: Trips, day: int, stream: int, options: ImportOptions) -> np.random.RandomState:
    return np.random.RandomState(np.random.PCG64([options.seed, trips.labels[day].number, stream]))


def _rows_by_day(trips: Trips, *, in_file_order: bool = False) -> dict[int, Ints]:
    """Each day's good rows. Draws follow the trips' own order and not the file's."""
    rows = np.flatnonzero(trips.ledger.good)
    keys: list[np.ndarray] = [trips.day[rows]]
    if not in_file_order:
        places = np.hstack([trips.origin[rows], trips.destination[rows]]).round(6)
        keys += [trips.departure[rows], *places.T]
    frame = pl.DataFrame({str(index): key for index, key in enumerate(keys)}).with_row_index()
    order = frame.sort(frame.columns[1:], maintain_order=True)["index"].to_numpy()
    days, starts = np.unique(keys[0][order], return_index=True)
    return dict(zip(days.tolist(), np.split(rows[order], starts[1:]), strict=False))


def draw_points(trips: Trips, places: Places | None, options: ImportOptions) -> None:
    """Move each end to a random point of its zone, or by the jitter."""
    if places is None and not options.jitter_km:
        return
    for day, rows in _rows_by_day(trips).items():
        rng = _rng(trips, day, _POINTS, options)
        for points, place in zip((trips.origin, trips.destination), trips.places.T, strict=True):
            named, given = rows[place[rows] >= 0], rows[place[rows] < 0]
            if places is not None and len(named):
                points[named] = places.draw(place[named], options.jitter_km, rng)
            points[given] = jitter(points[given], options.jitter_km, rng)


def build_days(
    trips: Trips,
    trip_minutes: Floats,
    attributes: Mapping[str, np.ndarray],
    travel: Travel,
    options: ImportOptions,
) -> Iterator[Day]:
    """The days, after sampling. A finished day keeps the order of its rows.

    `attributes` have a value for each good row.
    """
    among_good = np.cumsum(trips.ledger.good) - 1
    left_out = np.zeros(len(trips.day), bool)
    for day, rows in _rows_by_day(trips, in_file_order=set(trips.columns) >= _FINISHED).items():
        label = trips.labels[day]
        tags: dict[str, str | float] = {"date": label.date.isoformat()} if label.date else {}
        if options.sample < 1:
            rank = _rng(trips, day, _SAMPLE, options).permutation(len(rows))
            if not label.date:  # Without a date, nothing else tells two small samples of one day.
                tags["sample_of"] = f"{zlib.crc32(np.sort(trips.departure[rows]).tobytes()):08x}"
            left_out[rows] = rank >= max(1, round(options.sample * len(rows)))
        rows = rows[~left_out[rows]]
        requests = _requests(trips, day, rows, trip_minutes, options)
        if attributes:
            own = {name: values[among_good[rows]] for name, values in attributes.items()}
            requests = replace(requests, attributes=own)
        if options.cancel_rate:
            seed = [options.seed, label.number, _CANCEL]
            drawn = draw_cancellations(requests, options.cancel_rate, seed)
            # As on any recorded day, policies learn the risk from the history.
            requests = requests.cancelling(drawn.cancellation, None)
            tags["cancel_rate"] = options.cancel_rate
        yield Day(requests, travel=travel, name=label.name, tags=tags)
    trips.ledger.flag(left_out, "not in the sample")


def _requests(
    trips: Trips, day: int, rows: Ints, trip_minutes: Floats, options: ImportOptions
) -> Requests:
    def given_or(field: str, made_up: Floats) -> Floats:
        given = trips.minutes[field][rows] if field in trips.minutes else made_up
        return np.where(np.isnan(given), made_up.round(3), given)

    count, departure, date = len(rows), trips.departure[rows], trips.labels[day].date
    is_driver = trips.is_driver[rows] == 1
    if "role" not in trips.columns:
        rank = _rng(trips, day, _ROLE, options).permutation(count)
        is_driver = rank < round(options.driver_share * count)
    lead = _rng(trips, day, _LEAD, options).uniform(*options.lead_minutes, count)
    release = given_or("release", np.maximum(departure - lead, 0))
    if "release" not in trips.columns:  # Rounding must not put it after the departure.
        release = np.minimum(release, departure)
    if trips.ids is None:
        prefix = f"{date:%Y%m%d}-" if date else ""
        ids = [f"{prefix}{number}" for number in number_by_release(release).tolist()]
    else:
        ids = trips.ids.gather(rows).to_list()
    arrival = given_or("latest_arrival", departure + trip_minutes[rows] + options.slack_minutes)
    ends = trips.origin[rows], trips.destination[rows]
    cancellation = None
    if "cancellation" in trips.minutes:
        cancellation = given_or("cancellation", np.full(count, np.inf))
    return Requests(np.array(ids, str), is_driver, *ends, release, departure, arrival, cancellation)


def describe_rules(trips: Trips, places: Places | None, options: ImportOptions) -> dict[str, str]:
    """The fields that were made up, each with its rule."""
    low, high = options.lead_minutes
    lead = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    seeded = f"drawn with seed {options.seed}"
    rules = {
        "id": "numbered within each day, in order of release",
        "role": f"{100 * options.driver_share:g}% drivers, {seeded}",
        "release": f"{lead} minutes before the departure, {seeded}",
        "earliest_departure": "the release",
        "latest_arrival": f"departure + travel time + {options.slack_minutes:g} minutes",
    }
    made_up = {}
    for field, rule in rules.items():
        if field not in trips.columns or (field == "id" and trips.ids is None):
            made_up[field] = rule
        elif field in trips.minutes:
            blank = int(np.isnan(trips.minutes[field][trips.ledger.good]).sum())
            if blank:
                made_up[field] = f"{rule} (only where blank: {blank:,} of the rows)"
    if options.cancel_rate:
        made_up["cancellation"] = f"{100 * options.cancel_rate:g}% of the requests, {seeded}"
    if places is not None and places.has_zones:
        made_up["coordinates"] = f"a random point in each end's zone, {seeded}"
    elif options.jitter_km:
        made_up["coordinates"] = f"each end moved by up to {options.jitter_km:g} km, {seeded}"
    return made_up
