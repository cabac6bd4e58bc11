"""Load days from files and folders, with history as their forecast."""

import dataclasses
import datetime
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..core import Day, GreatCircleTravel, RideMatchError, Travel, check_count, check_number
from ..core.attributes import unshared_attributes
from .day_files import (
    DayReader,
    Source,
    Sources,
    date_in,
    date_of_day,
    expand,
    loses_model,
    note_days,
)
from .formats.metadata import describe_travel
from .history import HISTORY_DAYS, History, without_itself
from .on_roads import report_far_points
from .trips.options import ReadOptions


def load_days(
    data: Sources,
    *,
    history: Sources | None = None,
    travel: Travel | None = None,
    horizon_minutes: float | None = None,
    history_days: int = HISTORY_DAYS,
    reading: ReadOptions | None = None,
) -> Sequence[Day]:
    """Read days from files. Whatever an argument takes from a day is logged as a warning.

    Args:
        data: A file, a folder, a `Day` or a list of those.
        history: Past days, in the same forms, to use as each day's forecast. A day with none before
            it is left out, and so is a past day that holds much of the day's own trips.
        travel: A travel model in place of the one that the files name.
        horizon_minutes: The end of each day, in place of what the files say.
        history_days: How many of the latest earlier days each forecast gets.
        reading: How to read a table whose encoding, dates or columns are ambiguous.

    Returns:
        The days, with distinct names.

    Examples:
        >>> save_day(generate_day(seed=1), "2024-03-01.csv")
        >>> save_day(generate_day(seed=2), "2024-03-02.csv")
        >>> [day.name for day in load_days("2024-03-02.csv", history="2024-03-01.csv")]
        ['2024-03-02']
    """
    check_count("history_days", history_days, 1)
    if reading is not None and not isinstance(reading, ReadOptions):
        raise RideMatchError(f"reading must be a ReadOptions, not {type(reading)}.")
    found = list(expand(data, "data"))
    if not found:
        raise RideMatchError("data is empty; give at least one file, folder or Day.")
    earlier = [] if history is None else list(expand(history, "history"))
    paths = [source for source in found + earlier if isinstance(source, Path)]
    reader = DayReader(paths, reading or ReadOptions())
    days = _read(found, reader, travel)
    if travel is not None:
        own = [day.name for day in days if loses_model(describe_travel(day.travel), travel)]
        note_days(
            "The travel model that was given replaces the day's own roads or model",
            reader.replaced + own,
        )
    # A past day's own travel model is never used.
    past = _read(earlier, reader, GreatCircleTravel())
    if past:
        days = _with_history(days, History(past, history_days))
        held = [day.requests.attributes for day in days + past if len(day.requests)]
        note_days(
            "A forecast has an attribute only if all its days do, and the days differ",
            [f"{name!r} is {fault}" for name, fault in unshared_attributes(held).items()],
        )
    else:
        days = [without_itself(day) for day in days]

    seen: Counter[str] = Counter()
    loaded = []
    for day in days:
        seen[day.name] += 1
        changes = {
            "travel": travel,
            "horizon_minutes": horizon_minutes,
            "name": f"{day.name}~{seen[day.name]}" if seen[day.name] > 1 else None,
        }
        wanted: dict = {name: value for name, value in changes.items() if value is not None}
        loaded.append(dataclasses.replace(day, **wanted) if wanted else day)
    if horizon_minutes is not None:
        late = {day.name: (day.requests.release >= horizon_minutes).sum() for day in loaded}
        note_days(
            f"The horizon of {horizon_minutes:g} minutes leaves out {sum(late.values()):,} "
            "requests, which are released later",
            [name for name, count in late.items() if count],
        )
    report_far_points(loaded)
    return loaded


def load_day(
    path: Source,
    *,
    history: Sources | None = None,
    travel: Travel | None = None,
    horizon_minutes: float | None = None,
    history_days: int = HISTORY_DAYS,
    reading: ReadOptions | None = None,
) -> Day:
    """The one day in the file at `path`. The other arguments are those of `load_days`.

    Examples:
        >>> save_day(generate_day(), "monday.npz")
        >>> load_day("monday.npz", horizon_minutes=2000).horizon_minutes
        2000
    """
    found = list(expand(path, "data"))
    if len(found) != 1:
        raise RideMatchError(f"{path} holds {len(found)} days. Name one file, or use load_days.")
    return load_days(
        found,
        history=history,
        travel=travel,
        horizon_minutes=horizon_minutes,
        history_days=history_days,
        reading=reading,
    )[0]


def _read(found: list[Path | Day], reader: DayReader, travel: Travel | None) -> list[Day]:
    """A file that is named twice counts once."""
    read = iter(reader.read([source for source in found if isinstance(source, Path)], travel))
    days = [next(read) if isinstance(source, Path) else source for source in found]
    return list({id(day): day for day in days}.values())


def _with_history(days: list[Day], history: History) -> list[Day]:
    forecasts = [history.forecast_for(day) for day in days]
    first = [day.name for day, forecast in zip(days, forecasts, strict=True) if forecast is None]
    if len(first) == len(days):
        names = ", ".join(first[:5]) + (f" and {len(first) - 5} more" if len(first) > 5 else "")
        raise RideMatchError(
            f"The history has no day before {names}. A forecast may hold neither the day itself, "
            "under any name, nor a later one. Give --history an earlier day, or leave it out."
        )
    note_days("Not played, because the history has no earlier day", first)
    own = [day.name for day in days if day.forecast is not None and day.name not in first]
    note_days("The history replaces the day's own forecast", own)
    return [
        dataclasses.replace(day, forecast=forecast)
        for day, forecast in zip(days, forecasts, strict=True)
        if forecast is not None
    ]


def split_days(
    days: Sources, held_out: float = 0.2, *, at: str | datetime.date | None = None
) -> tuple[list[Day], list[Day]]:
    """Split days by their dates. Days without dates are taken to be in order already.

    Args:
        days: A file, a folder, a `Day` or a list of those.
        held_out: The share of the dates to hold out.
        at: The first date to hold out, in place of a share.

    Returns:
        The earlier days, to train on, and the later ones, to hold out. Neither list is empty.

    Examples:
        >>> earlier, later = split_days([generate_day(seed=seed) for seed in range(5)])
        >>> len(earlier), len(later)
        (4, 1)
    """
    check_number("held_out", held_out, high=1, above=True)
    loaded = load_days(days)
    dates = [date.toordinal() for day in loaded if (date := date_of_day(day))]
    if len(dates) < len(loaded) and (dates or at is not None):
        undated = next(day.name for day in loaded if date_of_day(day) is None)
        raise RideMatchError(
            f"{undated} has no date to split by. Put one in its file name, as in 2024-03-01.csv."
        )
    keys = dates or list(range(len(loaded)))
    distinct = sorted(set(keys))
    if len(distinct) < 2:
        raise RideMatchError("A split needs at least two days, with different dates.")
    if at is None:
        cut = distinct[-min(max(round(held_out * len(distinct)), 1), len(distinct) - 1)]
    elif (date := date_in(str(at))) is None:
        raise RideMatchError(f"The date of the split must be like 2024-03-01, not {at!r}.")
    elif not distinct[0] < (cut := date.toordinal()) <= distinct[-1]:
        first, last = (datetime.date.fromordinal(distinct[end]) for end in (0, -1))
        raise RideMatchError(
            f"A split at {date} leaves one part empty; choose a date after {first}, up to {last}."
        )
    ordered = sorted(zip(keys, loaded, strict=True), key=lambda pair: pair[0])
    return [d for key, d in ordered if key < cut], [d for key, d in ordered if key >= cut]
