"""Turn trip records into days."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

from ..core import RideMatchError, Travel
from ..core.runtime.forks import fork_safe, refuse_if_forked
from .day_files import dated_by_name, expand, loses_model, stem
from .formats.manifest import read_manifest
from .formats.saving import save_folder
from .trips.import_result import ImportResult
from .trips.options import ImportOptions


def import_trips(
    source: object,
    out: str | PathLike[str] | None = None,
    options: ImportOptions | None = None,
    *,
    overwrite: bool = False,
) -> ImportResult:
    """Make days from trip records, as `ridematch import` does.

    Args:
        source: A trip file, a pandas, Polars or Arrow frame, or a list of those. Files that share a
            date share that day, and a file that is named twice counts once.
        out: A folder in which to write each day as a request CSV.
        options: How to read the trips, and how to make up the fields that they lack.
        overwrite: Whether to replace a file in `out` that holds something else. A source never is.

    Returns:
        The `days`, with an account of the columns used, the fields made up and the rows dropped.

    Examples:
        >>> import polars
        >>> trip = {"start_time": "2024-03-01 08:00", "from": "45.5, -73.6", "to": "45.6, -73.7"}
        >>> import_trips(polars.DataFrame([trip])).days[0].name
        '2024-03-01'
    """
    options = ImportOptions() if options is None else options
    if not isinstance(options, ImportOptions):
        raise RideMatchError(f"options must be an ImportOptions, not {type(options)}.")
    if not isinstance(out, str | PathLike | None) or out == "":
        raise RideMatchError(f"out must name a folder, not {out!r}.")
    sources = _named_sources(source)
    inputs = [given for _, given in sources] + [options.places]
    if any(type(given).__module__.startswith("polars") for given in inputs):
        refuse_if_forked("a Polars frame")
    result = _make_days(sources, options)
    # The copy that a fresh process returns would not be the caller's own travel model.
    travel = options.travel or result.travel
    days = [dataclasses.replace(dated_by_name(day, day.name), travel=travel) for day in result.days]
    result = dataclasses.replace(result, days=days, travel=travel)
    result.notices.extend(_left_behind(sources, travel))
    if out is None:
        return result

    folder = Path(out).expanduser()
    paths = [Path(given).expanduser() for given in inputs if isinstance(given, str | Path)]
    for target in (folder / f"{day.name}.csv" for day in result.days):
        if target.exists() and any(map(target.samefile, paths)):
            raise RideMatchError(f"A day would replace {target} itself. Choose another --out.")
    files = save_folder(result.days, folder, ".csv", overwrite=overwrite)
    if others := len(list(expand(folder, "out"))) - len(files):
        result.notices.append(
            f"{folder} also holds {others:,} other day file(s), which --data will play too."
        )
    return dataclasses.replace(result, files=files)


def _left_behind(sources: list[tuple[str, object]], travel: Travel) -> list[str]:
    """A notice if the sources are finished days whose folder knows more of them than the files."""
    paths = [path for _, path in sources if isinstance(path, Path)]
    for folder in {path.parent for path in paths}:
        with suppress(RideMatchError):  # The import needs no manifest.
            entries = read_manifest(folder)
            for entry in (entries.get(path.name) for path in paths if path.parent == folder):
                if entry and (entry.get("horizon_minutes") or loses_model(entry["travel"], travel)):
                    return [
                        f"The days in {folder} have a travel model or a horizon of their own, "
                        "which an import does not take over. Give the travel options again."
                    ]
    return []


def _named_sources(source: object) -> list[tuple[str, object]]:
    found: dict[object, tuple[str, object]] = {}
    # An Arrow reader is both an iterator and one frame.
    one_frame = hasattr(source, "__arrow_c_stream__")
    for given in (
        source if isinstance(source, list | tuple | Iterator) and not one_frame else [source]
    ):
        if isinstance(given, str | PathLike):
            path = Path(given).expanduser()
            found.setdefault(path.resolve(), (stem(path), path))
        else:
            found[id(given)] = ("day", given)
    if not found:
        raise RideMatchError("source is empty; give at least one trip file or data frame.")
    return list(found.values())


@fork_safe
def _make_days(sources: list[tuple[str, object]], options: ImportOptions) -> ImportResult:
    from .trips.pipeline import make_days  # Loads Polars, which `import ridematch_env` must not.

    return make_days(sources, options)
