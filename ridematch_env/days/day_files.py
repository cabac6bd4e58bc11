"""Find the days that files and folders hold, and read each at most once."""

import dataclasses
import datetime
import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ..core import Day, GreatCircleTravel, Requests, RideMatchError, Travel
from ..core.runtime.forks import fork_safe
from .formats.archive import is_archive, read_archive
from .formats.manifest import Entries, read_manifest
from .formats.metadata import describe_travel, restore_travel
from .trips.options import ReadOptions

_log = logging.getLogger(__name__)
Source = str | PathLike[str] | Day
Sources = Source | Iterable[Source]
_SUFFIX = re.compile(r"\.((csv|tsv)(\.(gz|bz2|xz|zip))?|parquet|xlsx|npz)$", re.IGNORECASE)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_]?)(\d\d)\2(\d\d)(?!\d)")


def stem(path: Path) -> str:
    """A file's name without its format and compression."""
    return _SUFFIX.sub("", path.name) if _SUFFIX.search(path.name) else path.stem


def date_in(text: str) -> datetime.date | None:
    """The date in a text such as 2017-02-01 or trips_20170201."""
    for found in _DATE.finditer(text):
        with suppress(ValueError):
            return datetime.date(int(found[1]), int(found[3]), int(found[4]))
    return None


def date_of_day(day: Day) -> datetime.date | None:
    return date_in(str(day.tags.get("date", "")))


def dated_by_name(day: Day, name: str) -> Day:
    if "date" in day.tags or (date := date_in(name)) is None:
        return day
    return dataclasses.replace(day, tags={**day.tags, "date": date.isoformat()})


def note_days(what: str, names: Sequence[str]) -> None:
    """Log something that befell these days, if there are any."""
    if names:
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        _log.warning("%s: %s%s.", what, ", ".join(names[:5]), more)


def loses_model(stored: Mapping[str, Any], travel: Travel) -> bool:
    """Whether `travel` is another model than the stored one, unless that is only the paper's."""
    given = describe_travel(travel)
    if "roads" in stored and "roads" in given:
        return bool(stored["roads"].get("digest") != given["roads"]["digest"])
    return stored not in (given, describe_travel(GreatCircleTravel()))


def natural_order(path: Path) -> list[str]:
    """A sort key under which day2 comes before day10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [part.zfill(20) if index % 2 else part for index, part in enumerate(parts)]


def expand(sources: Sources, argument: str) -> Iterator[Path | Day]:
    """Each Day and each file, with a folder's files in the order of their names."""
    single = isinstance(sources, str | bytes | PathLike | Day) or hasattr(sources, "columns")
    for source in sources if isinstance(sources, Iterable) and not single else [sources]:
        if isinstance(source, Day):
            yield source
            continue
        if not isinstance(source, str | PathLike) or source == "":
            raise RideMatchError(
                f"{argument} must be a file, a folder, a Day or a list of those, not "
                f"{source if isinstance(source, str) else type(source)!r}. "
                "import_trips turns a data frame into days."
            )
        path = Path(source).expanduser()
        if not path.exists():
            raise RideMatchError(f"{path} does not exist; check the path given as {argument}.")
        if not path.is_dir():
            yield path
            continue
        files = [
            file
            for file in path.iterdir()
            if _SUFFIX.search(file.name)
            and not file.name.startswith((".", "~$"))
            and file.is_file()
        ]
        if not files:
            raise RideMatchError(f"{path} holds no day files (.csv, .npz, .parquet or .xlsx).")
        yield from sorted(files, key=natural_order)


@fork_safe
def _read_tables(
    paths: list[Path], options: ReadOptions
) -> tuple[list[tuple[Requests, datetime.date | None]], list[str]]:
    from .trips.finished_day import read_days  # Loads Polars.

    return read_days(paths, options)


class DayReader:
    """Reads these files with one set of options. The same file gives the same Day object."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self._options = options
        distinct = {path.resolve(): path for path in paths}
        tables = {key: p for key, p in distinct.items() if not (p.is_file() and is_archive(p))}
        # All in one call, which gives a column one kind, and after a fork starts one process.
        read, notices = _read_tables(list(tables.values()), options) if tables else ([], [])
        for notice in notices:
            _log.warning(notice)
        self._tables = dict(zip(tables, read, strict=True))
        self._days: dict[Path, Day] = {}
        self._manifests: dict[Path, Entries] = {}
        self.replaced: list[str] = []  # the files whose own travel model gave way to another

    def read(self, paths: Sequence[Path], travel: Travel | None) -> list[Day]:
        """`travel` stands in for the stored model the first time that a file is read."""

        def travel_for(path: Path, stored: Mapping[str, Any]) -> Travel:
            if travel is None:
                return restore_travel(path, stored)
            if loses_model(stored, travel):
                self.replaced.append(stem(path))
            return travel

        new = {key: path for path in paths if (key := path.resolve()) not in self._days}
        for key, path in new.items():
            if key in self._tables:
                requests, date = self._tables[key]
                entry = self._manifest_entry(path)
                own = travel_for(path, entry.get("travel", describe_travel(GreatCircleTravel())))
                tags = ({"date": date.isoformat()} if date else {}) | entry.get("tags", {})
                day = Day(requests, None, own, entry.get("horizon_minutes"), stem(path), tags)
            else:
                day = read_archive(path, travel_for, self._options.max_rows)
            self._days[key] = dated_by_name(day, path.name)
        return [self._days[path.resolve()] for path in paths]

    def _manifest_entry(self, path: Path) -> dict[str, Any]:
        if path.parent not in self._manifests:
            self._manifests[path.parent] = read_manifest(path.parent)
        return self._manifests[path.parent].get(path.name, {})
