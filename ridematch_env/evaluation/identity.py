"""Digests that tell days, forecasts and files apart by content, and the seed of a run."""

import dataclasses
import hashlib
import weakref
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

import numpy as np

from ..core import Day, Forecast, HistoryForecast, Requests
from ..core.attributes import kind_of

# Days of one data set share their history, which would otherwise be read once for each.
_KNOWN: weakref.WeakKeyDictionary[Requests, str] = weakref.WeakKeyDictionary()


def digest(*values: object) -> str:
    """Sixteen hex digits that depend on the values alone, in any process on any machine."""
    total = hashlib.sha256()
    for chunk in _chunks(values):
        total.update(len(chunk).to_bytes(8, "little"))
        total.update(chunk)
    return total.hexdigest()[:16]


def day_id(day: Day) -> str:
    """Every field of the requests, the horizon and the travel model."""
    requests = day.requests
    # A user's travel model may be any object, so it is also asked about some of the day's legs.
    step = max(1, len(requests) // 2000)
    origin, destination = requests.origin[::step], requests.destination[::step]
    start = np.concatenate([origin, origin, destination])
    end = np.concatenate([destination, np.roll(origin, 1, 0), np.roll(destination, 1, 0)])
    legs = day.travel.legs(start, end) if len(start) else ()
    sample = [np.asarray(part, np.float64).round(3) for part in legs]
    return digest(requests, day.horizon_minutes, day.travel, sample)


def forecast_id(forecast: Forecast | None) -> str:
    if forecast is None:
        return "none"
    if isinstance(forecast, HistoryForecast):
        return digest(
            forecast.pooled_days, forecast.shift_minutes, [digest(past) for past in forecast.days]
        )
    return digest(forecast, forecast.possible())


def policy_seed(day_name: str, replication: int, seed: int) -> int:
    """It follows the day's name, not its content, so that no draw depends on the future."""
    return int(digest("policy", day_name, replication, str(seed))[:8], 16)


def _requests_id(requests: Requests) -> str:
    """Stores from 0.1.0 hold these, so what has changed since counts only where it matters."""
    columns = {field.name: getattr(requests, field.name) for field in dataclasses.fields(requests)}
    optional = [(name, columns.pop(name, None)) for name in ("cancellation", "risk")]
    # With its kind, because True and 1 have the same digest.
    attributes = {
        name: (kind_of(values), values) for name, values in columns.pop("attributes").items()
    }
    optional.append(("attributes", attributes or None))
    # A file without ids was numbered by row then, and is by release now.
    rows = np.arange(1, len(requests) + 1)
    if len(rows) and np.array_equal(requests.ids[requests.release.argsort(kind="stable")], rows):
        columns["ids"] = rows
    return digest(*columns.values(), *(item for item in optional if item[1] is not None))


def _chunks(value: object) -> Iterator[bytes]:
    if isinstance(value, Requests):
        if value not in _KNOWN:
            _KNOWN[value] = _requests_id(value)
        yield _KNOWN[value].encode()
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray):
        yield str(value.shape).encode()
        if value.dtype.kind in "bif":
            yield value.astype("<f8" if value.dtype.kind == "f" else "<i8").tobytes()
        else:
            yield "\0".join(map(str, value.ravel().tolist())).encode(errors="backslashreplace")
    elif isinstance(value, Real):
        yield repr(float(value)).encode()
    elif value is None or isinstance(value, str):
        yield ascii(value).encode()
    elif isinstance(value, Mapping):
        yield from _chunks(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, Sequence):
        yield str(len(value)).encode()
        for item in value:
            yield from _chunks(item)
    else:
        yield type(value).__qualname__.encode()
        if dataclasses.is_dataclass(value):
            yield from _chunks(
                [getattr(value, f.name) for f in dataclasses.fields(value) if f.compare]
            )
