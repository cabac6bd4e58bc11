"""How a city is divided among dispatchers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core import Floats, Ints, Limit, RideMatchError, check_count, great_circle_km
from ...days import Stream, generate_day
from ..episodes.source import Episodes

_SAMPLED_DAYS = 24
ZONES = Limit("ZONES", 500)


@dataclass(frozen=True)
class Zones:
    """`count` zones, and a function from points to their zones.

    `function` takes latitudes and longitudes of shape (n, 2), and returns n whole numbers from 0
    to `count` − 1. A point's zone must not depend on the other points.

    Examples:
        >>> south_and_north = Zones(2, lambda points: (points[:, 0] > 45.5).astype(int))
        >>> env = parallel_env(south_and_north, preset="small")
    """

    count: int
    function: Callable[[Floats], ArrayLike]

    def __post_init__(self) -> None:
        _check_zone_count(self.count)
        if not callable(self.function):
            raise RideMatchError(f"Zones needs a function of points, not {self.function!r:.80}.")

    @staticmethod
    def nearest(centres: ArrayLike) -> Zones:
        """One zone for each (latitude, longitude) centre: the points that are closest to it."""
        points = _as_points("Zone centres", centres)
        if len(points) == 0 or len(np.unique(points, axis=0)) < len(points):
            raise RideMatchError("Give at least one zone centre, and no centre twice.")
        return Zones(len(points), partial(_nearest, points))

    @staticmethod
    def balanced(origins: ArrayLike, count: int) -> Zones:
        """`count` rectangles with equal shares of the `origins`, as far as equal points allow."""
        _check_zone_count(count)
        return Zones(count, partial(_descend, _split(_as_points("Origins", origins), 0, count)))

    def locate(self, points: ArrayLike) -> Ints:
        """The zone of each (latitude, longitude) point."""
        points = _as_points("Points", points)
        if len(points) == 0:
            return np.zeros(0, np.int64)
        zone = np.asarray(self.function(points))
        if zone.shape != (len(points),) or zone.dtype.kind not in "biu":
            raise RideMatchError(
                f"The zone function must return {len(points)} whole numbers, one for each point, "
                f"not an array of {zone.dtype} with shape {zone.shape}."
            )
        outside = (zone < 0) | (zone >= self.count)
        if outside.any():
            raise RideMatchError(
                f"The zone function put {points[outside][0]} in zone {zone[outside][0]}. "
                f"Give every point a zone from 0 to {self.count - 1}."
            )
        return zone.astype(np.int64)


def choose_zones(zones: Any, episodes: Episodes) -> Zones:
    """The zones that an environment's `zones` argument stands for."""
    if isinstance(zones, Zones):
        return zones
    if callable(zones):
        raise RideMatchError("A zone function needs the number of zones: Zones(count, function).")
    if isinstance(zones, Real | str | None):
        _check_zone_count(zones)
        return Zones.balanced(_usual_origins(episodes), zones)  # type: ignore[arg-type]
    return Zones.nearest(zones)


def _usual_origins(episodes: Episodes) -> Floats:
    """Where riders start, on days that are never played if there are any."""
    days = episodes.days or episodes.trial_days
    if classes := episodes.classes:
        trials = range(math.ceil(_SAMPLED_DAYS / 3 / len(classes)))
        samples = [generate_day(c, (Stream.SIZING, t)).requests for c in classes for t in trials]
    elif (forecast := days[0].forecast) is not None:
        # A later day's history may hold the first day, so only the first's is before them all.
        pool, probability = forecast.possible()
        samples = [pool[np.random.default_rng(0).random(len(pool)) < probability]]
    else:
        stride = math.ceil(len(days) / _SAMPLED_DAYS)
        samples = [days[i].requests for i in range(0, len(days), stride)]
    return np.concatenate([sample.origin[~sample.is_driver] for sample in samples])


class _Cut(NamedTuple):
    axis: int
    degrees: float
    below: _Cut | int
    above: _Cut | int


def _split(points: Floats, first: int, count: int) -> _Cut | int:
    """Cut across the longer side, so that each part has its zones' share of the points."""
    if count == 1:
        return first
    half, axis, degrees = count // 2, 0, math.inf
    if len(points):
        spread = points.std(axis=0) * (1, math.cos(math.radians(points[:, 0].mean())))
        axis = int(spread.argmax())
        values, repeats = np.unique(points[:, axis], return_counts=True)
        if len(values) > 1:
            last = np.abs(repeats.cumsum()[:-1] - len(points) * half / count).argmin()
            degrees = float(values[last : last + 2].mean())
    below = points[:, axis] < degrees
    return _Cut(
        axis,
        degrees,
        _split(points[below], first, half),
        _split(points[~below], first + half, count - half),
    )


def _descend(cut: _Cut | int, points: Floats) -> Ints:
    if not isinstance(cut, _Cut):
        return np.full(len(points), cut)
    below = points[:, cut.axis] < cut.degrees
    zone = np.empty(len(points), np.int64)
    zone[below] = _descend(cut.below, points[below])
    zone[~below] = _descend(cut.above, points[~below])
    return zone


def _nearest(centres: Floats, points: Floats) -> Ints:
    zone, closest = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    # A point midway between centres goes to the southern or western one, whatever their order.
    for index in np.lexsort(centres.T[::-1]):
        km = great_circle_km(points, centres[index])
        zone[km < closest] = index
        closest = np.minimum(closest, km)
    return zone


def _check_zone_count(count: Any) -> None:
    check_count("The number of zones", count, 1)
    ZONES.check(count, "The city would have {} zones", "Use fewer")


def _as_points(name: str, given: ArrayLike) -> Floats:
    try:
        points = np.array(given, dtype=np.float64)
        if points.size == 0:
            return points.reshape(0, 2)
        if points.ndim == 2 and points.shape[1] == 2 and (np.abs(points) <= (90, 180)).all():
            return points
    except (TypeError, ValueError):
        pass
    raise RideMatchError(f"{name} must be a list of (latitude, longitude), not {given!r:.80}.")
