"""Match the ids that trips give with a column of the file of places."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from ....core import Ints, RideMatchError
from ..columns.words import squash
from .place_list import PlaceList

# What map programs and pandas call the numbers that they give to rows.
_ROW_NUMBER = re.compile(r"(objectid|ogcfid|fid|gid|cartodbid|index|unnamed)\d*|")


def _loosely(ids: pl.Series) -> pl.Series:
    """One spelling for 007, 7 and 7.0, for 1,009 and 1009, and for Oak St and OAK  ST."""
    text = ids.str.normalize("NFKC").str.to_lowercase().str.strip_chars("'=\" ")
    grouped = text.str.contains(r"^[1-9]\d{0,2}([\s.,']\d{3})+$") & ~text.str.contains(
        r"^\d+\.000$"
    )
    text = text.str.replace_all(r"\D", "").zip_with(grouped.fill_null(False), text)
    text = text.str.replace_all(r"\s+", " ").str.replace(r"^\+?0*(\d+)([.,]\d*)?$", "$1$2")
    return text.str.replace(r"^(-?\d+)[.,](\d*?)0*$", "$1.$2").str.replace(r"^(-?\d+)\.$", "$1")


def first_rows(ids: pl.Series, label: pl.Series) -> Ints:
    """The first row of `label` that has each id, or -1. An exact spelling wins."""
    ids = ids.cast(pl.String)
    known = pl.DataFrame({"id": label}).with_row_index().drop_nulls().unique("id", keep="first")
    loose = known.with_columns(_loosely(known["id"])).unique("id", keep="none")
    asked = ids.drop_nulls().unique()

    def look_up(values: pl.Series, keys: pl.Series, rows: pl.Series) -> pl.Series:
        if len(keys) == 0:
            return pl.repeat(None, len(values), dtype=pl.Int64, eager=True)
        return values.replace_strict(keys, rows, default=None, return_dtype=pl.Int64)

    rows = look_up(asked, known["id"], known["index"])
    rows = rows.fill_null(look_up(_loosely(asked), loose["id"], loose["index"]))
    return look_up(ids, asked, rows).fill_null(-1).to_numpy()


def choose_label(file: PlaceList, ends: Sequence[pl.Series], named: str | None) -> str:
    """The column that holds the trips' ids. Where several do, and differ, their names decide."""
    names = ", ".join(repr(name[:40]) for name in sorted(file.labels)[:40])
    if named:
        found = [name for name in file.labels if squash(name) == squash(named)]
        if not found:
            raise RideMatchError(f"{file.name} has no column {named!r}. It has {names}.")
        return named if named in found else found[0]
    ids = pl.concat([end.cast(pl.String) for end in ends]).drop_nulls().unique().sort()
    rows = {name: first_rows(ids, label) for name, label in file.labels.items()}
    known = {name: int((found >= 0).sum()) for name, found in rows.items()}
    most = max(known.values(), default=0)
    if most == 0:
        raise RideMatchError(
            f"No column of {file.name} has the ids in {ends[0].name!r}, such as "
            f"{', '.join(map(repr, ids.head(3)))}. It has {names or 'only coordinates'}. Check "
            "--places, or name the trips' columns with --column origin=HEADER and "
            "--column destination=HEADER."
        )

    def rank(name: str) -> tuple[bool, bool]:
        counts_rows = bool(_ROW_NUMBER.fullmatch(squash(name)))
        return not counts_rows, _alike(name, ends[0].name)

    # A row number fits any small ids, so it must not win by fitting a few more.
    fitting = [name for name in rows if known[name] >= 0.7 * most]
    best = [name for name in fitting if rank(name) == max(map(rank, fitting))]
    first, *others = sorted(best, key=lambda name: (-known[name], name))
    for other in others:
        both = (rows[first] >= 0) & (rows[other] >= 0)
        if known[other] >= 0.9 * known[first] and not np.array_equal(
            rows[first][both], rows[other][both]
        ):
            raise RideMatchError(
                f"{file.name}: {first!r} and {other!r} could each be the id in {ends[0].name!r}, "
                f"and they give different places. Choose with --column 'place_id={first}'."
            )
    return first


def _alike(label: str, header: str) -> bool:
    """Whether the names share a word's worth of letters, as LocationID and PULocationID do."""
    return len(squash(label)) >= 4 and squash(label)[:4] in squash(header)
