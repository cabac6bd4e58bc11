"""Read a file of places: a table of points, GeoJSON or a shapefile, packed or not."""

import io
import json
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import polars as pl

from ....core import Floats, RideMatchError
from ...tables.any_format import open_table
from ...tables.table import Table
from ...tables.text_files import byte_limit, open_bytes, refusing_damage
from .. import cell_values
from ..column_words import meanings, names_an_axis, squash
from ..named_columns import listing, position_of
from ..options import ImportOptions
from ..projection import CRS_ADVICE, geo_library, to_degrees

_BYTES_PER_ALLOWED_ROW = 5  # 250 MB by default: shapes take ten times their size in memory.
_Members = dict[str, Callable[[], bytes]]  # the files of a folder or a zip, by lower-case name


@dataclass
class PlaceFile:
    """One entry for each row or feature."""

    name: str
    labels: dict[str, pl.Series]  # every column or property, as text: any may be the id
    points: Floats  # (n, 2) latitude and longitude; inside the shape, or NaN if there is none
    shapes: Any = None  # (n,) Shapely geometries, longitude first
    axes: Sequence[str] = ("latitude", "longitude")  # what the file calls its coordinates
    notices: list[str] = field(default_factory=list)


def read_place_file(options: ImportOptions) -> PlaceFile:
    if not isinstance(options.places, str | Path):
        return _from_table(options.places, options)
    path = Path(options.places).expanduser()
    if not (path.is_file() or path.is_dir()):
        raise RideMatchError(f"{path} does not exist; check the path given as --places.")
    limit = byte_limit(options.max_rows, _BYTES_PER_ALLOWED_ROW)

    def check(size: int) -> None:
        if size > limit:
            raise RideMatchError(
                f"{path} is too large: the limit for places is {limit / 1e6:.0f} MB unpacked. "
                "Simplify the shapes or cut them to your city, or raise --max-rows."
            )

    def content(file: Path) -> bytes:
        check(file.stat().st_size)
        with open_bytes(file) as (stream, _):
            found = stream.read(limit + 1)
        check(len(found))
        return found

    if path.is_dir() or path.suffix.lower() in (".shp", ".dbf", ".shx"):
        files = path.iterdir() if path.is_dir() else path.parent.iterdir()
        members: _Members = {
            file.name.lower(): partial(content, file)
            for file in files
            if path.is_dir() or file.stem.lower() == path.stem.lower()
        }
        return _from_members(str(path), members, options)
    if zipfile.is_zipfile(path):
        with refusing_damage(path), zipfile.ZipFile(path) as archive:
            check(sum(entry.file_size for entry in archive.infolist()))
            members = {name.lower(): partial(archive.read, name) for name in archive.namelist()}
            if _shape_names(members):
                return _from_members(str(path), members, options)
    elif (text := content(path))[:100].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] in (b"{", b"["):
        return _from_json(str(path), text, options)
    return _from_table(path, options)


def _shape_names(members: _Members) -> list[str]:
    shown = [name for name in members if not PurePosixPath(name).name.startswith(".")]
    shapefiles = [name for name in shown if name.endswith(".shp")]
    return shapefiles or [name for name in shown if name.endswith((".geojson", ".json"))]


def _from_members(name: str, members: _Members, options: ImportOptions) -> PlaceFile:
    found = _shape_names(members)
    if len(found) != 1:
        raise RideMatchError(
            f"{name} holds {len(found)} shapefiles or GeoJSON files. Give --places the one file "
            "that has the places."
        )
    if not found[0].endswith(".shp"):
        return _from_json(name, members[found[0]](), options)
    stem = found[0].removesuffix("shp")
    part = {
        end: members[stem + end]() for end in ("shp", "dbf", "prj", "cpg") if stem + end in members
    }
    if "dbf" not in part:
        raise RideMatchError(f"{name} lacks the .dbf file that holds the ids. Put it by the .shp.")
    shapefile = geo_library("shapefile")
    try:
        if len(part["shp"]) < 2 * int.from_bytes(part["shp"][24:28]):
            raise EOFError("the .shp is shorter than its header says")
        with warnings.catch_warnings(action="ignore"):
            reader = shapefile.Reader(
                shp=io.BytesIO(part["shp"]),
                dbf=io.BytesIO(part["dbf"]),
                encoding=_dbf_encoding(part.get("cpg", b""), options),
                encodingErrors="replace",
            )
            records = (reader.record(index) for index in range(reader.numRecords))
            features = [
                (record.as_dict(), shape.__geo_interface__ if shape.points else None)
                for record, shape in zip(records, reader.iterShapes(), strict=True)
                if record is not None  # A deleted row keeps its shape.
            ]
    except Exception as error:  # The library lets through whatever unpacking the bytes raises.
        raise RideMatchError(f"{name} is damaged or cut short ({error}).") from None
    crs = options.crs or part.get("prj", b"").decode("utf-8-sig", "replace").strip()
    return _from_features(name, features, crs)


def _dbf_encoding(declared: bytes, options: ImportOptions) -> str:
    name = declared.decode("ascii", "ignore").removeprefix("ANSI").strip()
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return options.encoding or "utf-8"
    return name


def _from_json(name: str, text: bytes, options: ImportOptions) -> PlaceFile:
    try:
        try:
            content = json.loads(text)
        except UnicodeDecodeError:
            content = json.loads(text.decode(options.encoding or "cp1252", "replace"))
        if isinstance(content, list) or "data" in content:  # such as a bike-share feed (GBFS)
            rows = content if isinstance(content, list) else content["data"]["stations"]
            return replace(_from_table(pl.DataFrame(_as_text(rows)), options), name=name)
        features = [
            ({"id": feature.get("id")} | (feature.get("properties") or {}), feature["geometry"])
            for feature in ([content] if content["type"] == "Feature" else content["features"])
        ]
        crs = str((content.get("crs") or {}).get("properties", {}).get("name", ""))
    except RideMatchError as error:
        raise RideMatchError(str(error).replace("the data frame", name)) from None
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise RideMatchError(
            f"{name} is damaged, or is not a GeoJSON FeatureCollection ({error!s:.100})."
        ) from None
    return _from_features(name, features, options.crs or crs)


def _as_text(rows: Sequence[dict[str, Any]]) -> dict[str, pl.Series]:
    return {
        key: pl.Series(
            [None if row.get(key) is None else str(row[key]).strip() or None for row in rows],
            dtype=pl.String,
        )
        for key in dict.fromkeys(key for row in rows for key in row)
    }


def _from_features(name: str, features: list[tuple[dict[str, Any], Any]], crs: str) -> PlaceFile:
    shapely = geo_library("shapely")
    shapes = np.full(len(features), None)
    for index, (_, geometry) in enumerate(features):
        try:
            shapes[index] = shapely.geometry.shape(geometry) if geometry else None
        except Exception as error:  # Shapely, too, has no one error for a malformed geometry.
            raise RideMatchError(
                f"{name}: feature {index + 1} has a damaged geometry ({error!r:.100})."
            ) from None
    return _from_shapes(name, _as_text([labels for labels, _ in features]), shapes, crs)


def _from_shapes(name: str, labels: dict[str, pl.Series], shapes: Any, crs: str) -> PlaceFile:
    shapely = geo_library("shapely")
    if crs:
        shapes = shapely.transform(shapes, lambda xy: to_degrees(xy[:, ::-1], crs)[:, ::-1])
    if not (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all():
        raise RideMatchError(f"{name} has coordinates that are not degrees. {CRS_ADVICE}")
    for index in np.flatnonzero(~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)):
        # Part by part, or the overlap of two parts would become a hole.
        shapes[index] = shapely.union_all(shapely.make_valid(shapely.get_parts(shapes[index])))
    inside = shapely.point_on_surface(shapes)
    points = shapely.bounds(inside).reshape(-1, 4)[:, 1::-1]
    return PlaceFile(name, labels, points, shapes)


def _axis(header: str) -> str | None:
    found = {"lat", "lon"} & set(meanings(header))
    if not found:  # Such as INTPTLAT in the US census's files.
        found = {axis for axis in ("lat", "lon") if squash(header) == f"intpt{axis}"}
    return found.pop() if len(found) == 1 else None


def _header_score(cells: Sequence[str]) -> int:
    axes = {_axis(cell) for cell in cells[:500]}
    return 2 if {"lat", "lon"} <= axes else 0


def _from_table(source: object, options: ImportOptions) -> PlaceFile:
    # --sheet is about the trips, and so is --encoding unless this file needs it too.
    table = open_table(source, replace(options, sheet=None, encoding=None), _header_score)
    if table.notices and options.encoding:
        table = open_table(source, replace(options, sheet=None), _header_score)
    axes = [_axis_position(table, axis, options) for axis in ("lat", "lon")]
    body = table.read(list(range(len(table.header))))
    if body.malformed.any():
        raise RideMatchError(
            f"{table.name}, {table.unit} {body.lines[body.malformed][0]}: wrong number of cells. "
            "Mend that row."
        )
    labels = {
        name: body.columns[at].cast(pl.String, strict=False)
        for at, name in reversed(list(enumerate(table.header)))
        if at not in axes and body.columns[at].dtype != pl.Duration
    }
    names = PlaceFile.axes
    if axes[0] is not None and axes[1] is not None:
        columns = [body.columns[at].alias(table.header[at]) for at in (axes[0], axes[1])]
        points = cell_values.coordinates(columns, options.decimal, projected=bool(options.crs))
        names = [column.name for column in columns]
    elif shapes := _column_like(labels, r"(?i)^(multi)?(polygon|linestring)"):
        shapely = geo_library("shapely")
        try:
            geometries = shapely.from_wkt(labels.pop(shapes).to_numpy())
        except shapely.errors.ShapelyError as error:
            raise RideMatchError(f"{table.name} has a damaged shape ({error}).") from None
        return _from_shapes(table.name, labels, geometries, options.crs or "")
    elif pairs := _column_like(labels, cell_values.LIKE_A_POINT.pattern):
        points = cell_values.points(labels.pop(pairs), last=False)
    else:
        raise RideMatchError(
            f"{table.name} has no coordinates for its places. {listing(table)} Name them with "
            "--column place_lat=HEADER --column place_lon=HEADER, or give --places the shapes."
        )
    points = points[:, ::-1] if options.coordinates == "swapped" else points
    if options.crs:
        points = to_degrees(points, options.crs)
    return PlaceFile(table.name, labels, points, None, names, table.notices)


def _column_like(labels: dict[str, pl.Series], pattern: str) -> str | None:
    return next((name for name, text in labels.items() if text.str.contains(pattern).any()), None)


def _axis_position(table: Table, axis: str, options: ImportOptions) -> int | None:
    if name := options.columns.get(f"place_{axis}"):
        return position_of(table, name)
    found = [at for at, name in enumerate(table.header) if _axis(name) == axis]
    # A table with both has its degrees under latitude and longitude, and --crs is about x and y.
    found = [at for at in found if names_an_axis(table.header[at]) == bool(options.crs)] or found
    if len({tuple(table.sample(at)) for at in found}) > 1:
        names = " and ".join(repr(table.header[at]) for at in found)
        raise RideMatchError(
            f"{table.name}: {names} could each be the places' coordinates. Choose with "
            f"--column 'place_{axis}={table.header[found[0]]}'."
        )
    return found[0] if found else None
