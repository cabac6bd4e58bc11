"""A whole day, with its forecast, as a NumPy archive of plain arrays."""

import io
import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ...core import (
    Day,
    Forecast,
    HistoryForecast,
    IndependentForecast,
    Requests,
    RideMatchError,
    Travel,
)
from ..tables.text_files import byte_limit
from .arrays import read_arrays
from .metadata import check_version, describe_travel

FORMAT, VERSION = "ridematch-day", 3
_BYTES_PER_ALLOWED_ROW = 20  # 1 GB by default
_FIELDS = [field.name for field in fields(Requests) if field.name != "attributes"]
_OPTIONAL = ("cancellation", "risk")


def to_archive(day: Day) -> bytes:
    """The same day always gives the same bytes."""
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": 1,
        "name": day.name,
        "tags": dict(day.tags),
        "horizon_minutes": day.horizon_minutes,
        "travel": describe_travel(day.travel),
        "forecast": None,
    }
    groups, arrays = {"requests": day.requests}, {}
    forecast = day.forecast
    if type(forecast) is IndependentForecast:
        header["forecast"] = {"kind": "independent"}
        groups["potential"], arrays["probability"] = forecast.requests, forecast.probability
    elif type(forecast) is HistoryForecast:
        header["forecast"] = {
            "kind": "history",
            "days": len(forecast.days),
            "pooled_days": forecast.pooled_days,
            "shift_minutes": forecast.shift_minutes,
        }
        groups |= {f"past{index}": past for index, past in enumerate(forecast.days)}
    elif forecast is not None:
        raise RideMatchError(
            f"A {type(forecast).__name__} cannot be saved. Save the day with an "
            "IndependentForecast, a HistoryForecast or none."
        )
    for group, requests in groups.items():
        given = [name for name in _FIELDS if getattr(requests, name) is not None]
        arrays |= {f"{group}.{name}": getattr(requests, name) for name in given}
        if set(given) & set(_OPTIONAL):  # A reader of version 1 would play on without them.
            header["version"] = max(header["version"], 2)
        if requests.attributes:  # By number, because a name may not suit a member of a zip.
            header["version"] = 3
            header.setdefault("attributes", {})[group] = list(requests.attributes)
            for index, values in enumerate(requests.attributes.values()):
                arrays[f"{group}.attribute{index}"] = values
    arrays["header"] = np.array(json.dumps(header, default=_plain_value))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, array.astype(str) if array.dtype.kind in "OT" else array, False)
            archive.writestr(
                zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED
            )
    return content.getvalue()


def _plain_value(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)


def is_archive(path: Path) -> bool:
    if path.suffix.lower() == ".npz":
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (OSError, RuntimeError, ValueError, zipfile.BadZipFile):
        return False


def read_archive(
    path: Path, travel_for: Callable[[Path, Mapping[str, Any]], Travel], max_rows: int
) -> Day:
    """`travel_for` makes the day's travel model from the stored description."""
    limit = byte_limit(max_rows, _BYTES_PER_ALLOWED_ROW)
    arrays = read_arrays(path, limit, advice="Raise --max-rows if you have the memory.")
    try:
        header = json.loads(str(arrays["header"])) if "header" in arrays else None
        check_version(path, header, FORMAT, VERSION)
        assert header is not None
        return Day(
            _requests(arrays, header, "requests"),
            _forecast(arrays, header),
            travel_for(path, header["travel"]),
            header["horizon_minutes"],
            str(header["name"]),
            dict(header["tags"]),
        )
    except RideMatchError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise RideMatchError(f"{path} is damaged, or is not a saved day ({error}).") from None


def _requests(arrays: Any, header: dict[str, Any], group: str) -> Requests:
    given = [name for name in _FIELDS if name not in _OPTIONAL or f"{group}.{name}" in arrays]
    names = header.get("attributes", {}).get(group, [])
    attributes = {name: arrays[f"{group}.attribute{index}"] for index, name in enumerate(names)}
    return Requests(**{name: arrays[f"{group}.{name}"] for name in given}, attributes=attributes)


def _forecast(arrays: Any, header: dict[str, Any]) -> Forecast | None:
    described = header["forecast"]
    if described is None:
        return None
    if described["kind"] == "independent":
        return IndependentForecast(_requests(arrays, header, "potential"), arrays["probability"])
    past = tuple(_requests(arrays, header, f"past{index}") for index in range(described["days"]))
    return HistoryForecast(past, described["pooled_days"], described["shift_minutes"])
