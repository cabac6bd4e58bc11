"""Find the days that files and folders hold, and read each at most once."""

import dataclasses
import datetime
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

from ..core import Day, GreatCircleTravel, RideMatchError, Travel
from .formats.archive import is_archive, read_archive
from .formats.manifest import Entries, read_manifest
from .formats.metadata import restore_travel
from .trips.options import ReadOptions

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


class DayReader:
    """Reads files with one set of options. The same file gives the same Day object."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._days: dict[Path, Day] = {}
        self._manifests: dict[Path, Entries] = {}

    def read(self, path: Path, travel: Travel | None) -> Day:
        """`travel` stands in for the stored model the first time that a file is read."""
        key = path.resolve()
        if key not in self._days:
            if path.is_file() and is_archive(path):
                day = read_archive(path, travel, self._options.max_rows)
            else:
                day = self._read_table(path, travel)
            if "date" not in day.tags and (date := date_in(path.name)):
                day = dataclasses.replace(day, tags={**day.tags, "date": date.isoformat()})
            self._days[key] = day
        return self._days[key]

    def _read_table(self, path: Path, travel: Travel | None) -> Day:
        from .trips.finished_day import read_requests  # Loads Polars.

        if path.parent not in self._manifests:
            self._manifests[path.parent] = read_manifest(path.parent)
        entry = self._manifests[path.parent].get(path.name, {})
        requests, date = read_requests(path, self._options)
        if travel is None:
            travel = restore_travel(path, entry["travel"]) if entry else GreatCircleTravel()
        tags = ({"date": date.isoformat()} if date else {}) | entry.get("tags", {})
        return Day(requests, None, travel, entry.get("horizon_minutes"), stem(path), tags)
