"""Where each trip starts and ends: from its coordinates, or from the places that it names."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ...core import Floats, Ints, RideMatchError, great_circle_km
from . import cell_values
from .options import ReadOptions
from .places.locating import Places
from .projection import CRS_ADVICE, to_degrees
from .row_faults import Ledger

ENDS = ("origin", "destination")


class Ends(NamedTuple):
    origin: Floats  # (rows, 2) latitude and longitude
    destination: Floats  # (rows, 2)
    places: Ints  # (rows, 2) as `Places.find` gives them; -1 where the file has coordinates
    axes: list[str]  # the headers of the coordinates


def ends_from_places(
    columns: dict[str, pl.Series], ledger: Ledger, options: ReadOptions, places: Places
) -> Ends:
    """Each end is at a fixed point of its place, until the days are known and points are drawn."""
    named = [columns[end] for end in ENDS]
    found = places.find(named)
    for column, place in zip(named, found.T, strict=True):
        ledger.flag(cell_values.blanks(column) & (place < 0), "blank place", column)
    for column, place in zip(named, found.T, strict=True):
        ledger.flag(place < 0, "unknown place", column)
    ends = np.where(found.T[..., None] < 0, np.nan, places.file.points[found.T])
    if ledger.good.any() and options.coordinates is None:
        _refuse_swapped(np.median(ends[:, ledger.good], axis=1), places.file.name)
    return Ends(ends[0], ends[1], found, list(places.file.axes))


def ends_from_coordinates(
    columns: dict[str, pl.Series],
    ledger: Ledger,
    options: ReadOptions,
    as_day: bool,
    notices: list[str],
) -> Ends:
    crs = getattr(options, "crs", None)
    sources = [
        [columns[end]] if end in columns else [columns[f"{end}_lat"], columns[f"{end}_lon"]]
        for end in ENDS
    ]
    ends = np.array(
        [
            cell_values.points(source[0], last=end == "destination")
            if len(source) == 1
            else cell_values.coordinates(source, options.decimal, projected=bool(crs))
            for end, source in zip(ENDS, sources, strict=True)
        ]
    )
    ends = ends[..., ::-1] if options.coordinates == "swapped" else ends
    for end, source in zip(ends, sources, strict=True):
        for column in source if np.isnan(end).any() else ():
            ledger.flag(cell_values.blanks(column), "blank coordinates", column)
    for end, source in zip(ends, sources, strict=True):
        ledger.flag(np.isnan(end).any(axis=1), "unreadable coordinates", *source)
    if crs:
        bare = [len(source) == 1 and cell_values.holds_bare_pairs(source[0]) for source in sources]
        if bare[0] == bare[1]:  # Together, because a grid is laid out by all of its points.
            ends = to_degrees(ends, crs, options.coordinates, notices, bare=bare[0])
        else:
            for end, is_bare in zip(ends, bare, strict=True):
                end[:] = to_degrees(end, crs, options.coordinates, notices, bare=is_bare)

    placed = ledger.good & ends[0].any(axis=1) & ends[1].any(axis=1)
    centres = np.zeros((2, 2))
    if placed.any():
        centres = np.array([np.median(end[placed], axis=0) for end in ends])
        if options.coordinates is None and not crs:
            _refuse_swapped(centres, repr(sources[0][0].name))
    for end, source in zip(ends, sources, strict=True):
        # Zero stands for "unknown", except in a city on the equator or the prime meridian.
        zero = ((end == 0) & (np.abs(centres[0]) > 2)).any(axis=1)
        ledger.flag(zero if as_day else zero | ~end.any(axis=1), "zero coordinates", *source)
    for end, source in zip(ends, sources, strict=True):
        ledger.flag((np.abs(end) > (90, 180)).any(axis=1), "coordinates out of range", *source)
    nowhere = np.broadcast_to(-1, ends[0].shape)
    return Ends(ends[0], ends[1], nowhere, [column.name for column in sources[0]])


def _refuse_swapped(centres: Floats, name: str) -> None:
    if np.abs(centres).max() > 180:
        raise RideMatchError(
            f"{name} and the other coordinates are near {centres[0, 0]:g}, {centres[0, 1]:g}, "
            f"which is not in degrees. {CRS_ADVICE}"
        )
    apart, crossed = (great_circle_km(centres[0], end) for end in (centres[1], centres[1, ::-1]))
    if apart > 500 and crossed < apart / 5:
        raise RideMatchError(
            f"Latitude and longitude seem swapped at one end: trips start near "
            f"{centres[0].round(2).tolist()} and end near {centres[1].round(2).tolist()}. Name the "
            "right columns with --column, or confirm them with --coordinates as-named."
        )
    latitude, longitude = centres[0]
    # No city lies south of 56°S or north of 72°N.
    if not -56 < latitude < 72 and -56 < longitude < 72:
        raise RideMatchError(
            f"Latitude and longitude seem swapped: the trips would start near latitude "
            f"{latitude:.2f}, longitude {longitude:.2f}. Set --coordinates swapped to exchange "
            "them, or --coordinates as-named to keep them. If they are not degrees, set --crs."
        )
