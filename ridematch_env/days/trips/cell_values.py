"""Numbers, coordinates, roles and durations as people write them. What is unreadable is NaN."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from ...core import Bools, Floats, RideMatchError

ROLE_WORDS = {
    **dict.fromkeys(("driver", "drivers", "d", "offer", "conducteur", "conductor", "fahrer"), 1.0),
    **dict.fromkeys(("rider", "riders", "r", "passenger", "passengers", "p", "request"), 0.0),
    **dict.fromkeys(("passager", "pasajero", "mitfahrer"), 0.0),
}
_SWITCH_WORDS = {"1": 1.0, "1.0": 1.0, "true": 1.0, "yes": 1.0}
_SWITCH_WORDS |= {"0": 0.0, "0.0": 0.0, "false": 0.0, "no": 0.0}
_MISSING_WORDS = ["na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "-"]
_MISSING_WORDS += ["0000-00-00", "0000-00-00 00:00:00"]
_COMMA_PAIR = r"(\d),(\d+[\s;]+-?\d+),(\d+\D*)$"  # with decimal commas
_WHOLE_PAIR = r"(?:^|[(\[])-?[1-9]\d{4,7}[\s,;]+-?[1-9]\d{4,7}[)\]]*$"  # in metres or feet
LIKE_A_POINT = re.compile(rf"\d\.\d+[\s,;]+-?\d+\.\d|^\D*\d*{_COMMA_PAIR}|{_WHOLE_PAIR}")
_X_FIRST = r"(?i)point|linestring|^\[\s*\["
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"


def blanks(column: pl.Series) -> Bools:
    """The cells that are empty, or hold a database's word for empty."""
    if column.dtype == pl.String:
        return column.str.to_lowercase().is_in(_MISSING_WORDS).fill_null(True).to_numpy()
    return (column.fill_nan(None) if column.dtype.is_float() else column).is_null().to_numpy()


def without_nevers(times: pl.Series) -> pl.Series:
    """With a blank where a time that need not come is infinite, or 0 among Unix times."""
    if times.dtype.is_temporal():
        return times
    text = times.cast(pl.String).str.to_lowercase()
    never = text.is_in(["inf", "+inf", "infinity", "never"])
    if text.str.contains(r"^\d{10}").any():
        never |= text.is_in(["0", "0.0"])
    return times.set(never.fill_null(False), None)


def _floats(column: pl.Series) -> Floats:
    values = column.cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _plain(text: pl.Series) -> pl.Series:
    """With ASCII digits and signs, and without the quotes that keep a number as text."""
    text = text.str.normalize("NFKC").str.replace("[−–]", "-").str.strip_chars("'=\"")
    return text.str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", "-$1$2")  # as accountants write


def numbers(column: pl.Series, decimal: str, *, certain: bool = False) -> Floats:
    """Read numbers with either decimal mark and any grouping of thousands.

    `decimal` is the file's mark, which settles a value such as 1,234. Unless it is `certain`,
    the rest of the column has a say.
    """
    if column.dtype != pl.String:
        return _floats(column)
    values = _floats(column)
    if decimal == "point" and np.isnan(values).sum() == column.null_count():
        return values
    text = _plain(column).str.replace_all(r"[\s'\u2019](\d{3})", "$1")
    mark, other = (".", ",") if decimal == "point" else (",", ".")
    grouped = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?$")
    doubtful = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}[{other}]\d{{3}}$")
    if not certain and doubtful.any():
        if (text.str.contains(rf"^[-+]?\d*[{other}]\d+$") & ~doubtful).any():
            grouped &= ~doubtful  # The column has a decimal mark of its own.
        elif doubtful.all() and decimal == "comma":
            raise RideMatchError(
                f"In {column.name!r}, the {other!r} of {column.filter(doubtful)[0]} could mark "
                "decimals or thousands. Name the decimal mark with --decimal point or comma."
            )
    text = text.str.replace_all(other, "", literal=True).zip_with(grouped.fill_null(False), text)
    return _floats(text.str.replace(",", ".", literal=True))


def coordinates(columns: Sequence[pl.Series], decimal: str | None, *, projected: bool) -> Floats:
    """(rows, 2) from a column each. Only a projection's numbers can have thousands to group."""
    if not projected:
        return np.column_stack([_degrees(column) for column in columns])
    mark = decimal or decimal_mark(columns[0])
    return np.column_stack([numbers(column, mark, certain=True) for column in columns])


def decimal_mark(coordinate: pl.Series) -> str:
    """The file's mark, from a column that nearly always has decimals."""
    text = coordinate.head(1000).cast(pl.String)
    commas = text.str.contains(r",[^.,]*$") & ~text.str.contains(r"^[-+]?\d{1,3}(,\d{3}){2,}$")
    return "comma" if commas.sum() > len(text) / 2 else "point"


def _degrees(column: pl.Series) -> Floats:
    """Decimal degrees, with either decimal mark, and a sign or a compass letter."""
    values = _floats(column)
    if column.dtype != pl.String or np.isnan(values).sum() == column.null_count():
        return values
    text = _plain(column).str.replace(",", ".", literal=True)
    negative = text.str.contains(r"^[SW][^-]*$|^[^-]*[SW]$").fill_null(False).to_numpy()
    return np.where(negative, -1, 1) * _floats(text.str.strip_chars("NSEW° "))


def points(column: pl.Series, *, last: bool) -> Floats:
    """(rows, 2) latitude and longitude from the first or the last point in each cell.

    WKT, GeoJSON and polylines put the longitude first; a bare pair puts the latitude first.
    """
    text = column.cast(pl.String).str.replace_all("[−–]", "-")
    text = text.str.replace(rf"^(\D*\d*){_COMMA_PAIR}", "$1$2.$3.$4")
    pair = rf"({_NUMBER})[\s,;]+({_NUMBER})"
    found = text.str.extract_groups(rf"{pair}\D*$" if last else pair).struct.unnest()
    both = np.column_stack([_floats(part) for part in found.get_columns()])
    longitude_first = text.str.contains(_X_FIRST).fill_null(False)
    return np.where(longitude_first.to_numpy()[:, None], both[:, ::-1], both)


def holds_bare_pairs(column: pl.Series) -> bool:
    """Whether a column's points are in no format that says which number is which."""
    return not column.cast(pl.String).str.contains(_X_FIRST).any()


def roles(column: pl.Series, true_means: str | None) -> Floats:
    """1 for a driver and 0 for a rider. A yes-or-no column needs to say whom yes means."""
    words = dict(ROLE_WORDS)
    if true_means is not None:
        words |= {w: yes if true_means == "driver" else 1 - yes for w, yes in _SWITCH_WORDS.items()}
    text = column.cast(pl.String).str.normalize("NFKC").str.to_lowercase()
    return _floats(text.replace_strict(words, default=None, return_dtype=pl.Float64))


def clock_durations(column: pl.Series) -> Floats | None:
    """Minutes, if the column holds durations such as 0:12:30 or 12m 30s and not plain numbers."""
    if column.dtype == pl.Duration:
        return _floats(column.dt.total_milliseconds()) / 60_000
    text = column.cast(pl.String).str.replace(r"^1899-12-3\d ", "")  # how Excel stores a duration
    for pattern in (
        r"^(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)$",
        r"(?i)^(?:P?T)?(?:(\d+) ?d[a-z]* ?)?(?:(\d+) ?h[a-z]* ?)?"
        r"(?:(\d+) ?m(?:in[a-z]*)?\.? ?)?(?:(\d+) ?s[a-z]*\.?)?$",
    ):
        if text.head(1000).str.contains(pattern).any():
            found = text.str.extract_groups(pattern).struct.unnest().get_columns()
            parts = np.column_stack([_floats(part) for part in found])
            minutes = np.nan_to_num(parts) @ np.array([1440, 60, 1, 1 / 60])
            return np.where(np.isnan(parts).all(axis=1), np.nan, minutes)
    return None
