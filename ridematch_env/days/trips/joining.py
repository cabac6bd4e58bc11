"""The rows of several files as one list of trips, each with its day."""

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ...core import Floats, Ints, RideMatchError
from .options import ImportOptions
from .reader import Records, flag_repeated_ids
from .recorded_lengths import Measure
from .row_faults import Ledger
from .times.day_clock import date_of

_UNDATED = 10**7  # Each undated file's days get numbers of their own, past all dates.


class TripFile(NamedTuple):
    """One file, read and screened."""

    name: str  # for a day without a date
    records: Records
    ids: pl.Series | None
    distances: Measure | None
    durations: Measure | None


class DayLabel(NamedTuple):
    name: str
    date: datetime.date | None
    number: int  # seeds the day's draws, so that it is the same whatever else is imported


@dataclass
class Trips:
    """Every row, good or not. A value that is missing is NaN."""

    ledger: Ledger
    columns: dict[str, str]  # the header of each field, in the first file that has it
    ids: pl.Series | None
    is_driver: Floats  # (rows,)
    origin: Floats  # (rows, 2)
    destination: Floats  # (rows, 2)
    places: Ints  # (rows, 2)
    departure: Floats  # (rows,) minutes
    minutes: dict[str, Floats]  # the other times, by field
    day: Ints  # (rows,) a key of `labels`, for the good rows
    labels: dict[int, DayLabel]
    notices: list[str]


def join(files: Sequence[TripFile], options: ImportOptions) -> Trips:
    """Files that share a date, as monthly ones do around midnight, share that day."""
    parts = [file.records for file in files]
    if len(roles := {"role" in part.columns: part.table.name for part in parts}) > 1:
        raise RideMatchError(
            f"{roles[True]} has roles and {roles[False]} has none. Import them apart, or make up "
            "all roles with --column role=."
        )

    def stacked(arrays: list[np.ndarray]) -> np.ndarray:
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    def times(field: str) -> Floats:
        return stacked(
            [p.timeline.minutes.get(field, np.full(len(p.is_driver), np.nan)) for p in parts]
        )

    ids = [file.ids for file in files if file.ids is not None]
    days, labels = _label_days(files)
    fields = {field for part in parts for field in part.timeline.minutes}
    columns: dict[str, str] = {}
    for part in parts:
        columns |= {f: column.name for f, column in part.columns.items() if f not in columns}
    trips = Trips(
        ledger=Ledger.join([part.ledger for part in parts]),
        columns=columns,
        ids=pl.concat(ids) if len(ids) == len(files) else None,
        is_driver=stacked([part.is_driver for part in parts]),
        origin=stacked([part.ends.origin for part in parts]),
        destination=stacked([part.ends.destination for part in parts]),
        places=stacked([part.ends.places for part in parts]),
        departure=stacked([part.timeline.departure for part in parts]),
        minutes={field: times(field) for field in fields - {"earliest_departure", "end_time"}},
        day=stacked(days),
        labels=labels,
        notices=list(dict.fromkeys(notice for part in parts for notice in part.table.notices)),
    )
    if len(files) > 1:
        if trips.ids is not None:  # Each file may well count from 1, so only a day's ids clash.
            flag_repeated_ids(trips.ids, trips.ledger, options, trips.day)
        _note_overlap(trips)
    return trips


def _label_days(files: Sequence[TripFile]) -> tuple[list[Ints], dict[int, DayLabel]]:
    days, labels = [], {}
    seen: Counter[str] = Counter()
    for index, file in enumerate(files, 1):
        timeline, good = file.records.timeline, file.records.ledger.good
        numbers = np.where(good, 0 if timeline.day is None else timeline.day, 0).astype(np.int64)
        offset = 0 if timeline.dated else index * _UNDATED
        days.append(numbers + offset)
        seen[file.name.casefold()] += not timeline.dated
        again = seen[file.name.casefold()]
        name = f"{file.name}~{again}" if again > 1 else file.name
        for number in np.unique(numbers[good]).tolist():
            if timeline.dated:
                label = DayLabel(date_of(number).isoformat(), date_of(number), number)
            else:
                label = DayLabel(
                    name if timeline.day is None else f"{name}-day{number}", None, number
                )
            labels[number + offset] = label
    return days, labels


def _note_overlap(trips: Trips) -> None:
    """Downloads that overlap would double a day's trips."""
    good = trips.ledger.good
    trip = [trips.day, trips.departure, *trips.origin.T, *trips.destination.T]
    frame = pl.DataFrame({f"key{at}": values[good] for at, values in enumerate(trip)})
    file = pl.col("file")
    repeats = (
        frame.with_columns(file=trips.ledger.files[good])
        .with_columns(again=file > file.min().over(frame.columns))
        .group_by("key0", "file")
        .agg(count=pl.col("again").sum(), share=pl.col("again").mean())
        .filter(pl.col("share") > 0.5)
        .sort("key0", "file")
    )
    if repeats.height:
        day, first = trips.labels[repeats["key0"][0]].name, repeats["file"][0]
        trips.notices.append(
            f"{repeats['count'].sum():,} trips are in two files and were kept twice, first those "
            f"of {day} in {trips.ledger.names[first]}. Import files that do not overlap."
        )
