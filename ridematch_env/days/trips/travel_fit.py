"""Fit the travel model of section 5.1.5 to recorded distances and durations."""

from dataclasses import dataclass

import numpy as np

from ...core import Floats, GreatCircleTravel, RideMatchError

MIN_TRIPS = 10
_SHORTEST_KM = 0.2  # Below this, the error of the coordinates is most of the distance.


@dataclass(frozen=True)
class TravelFit:
    """A part that had no column to be fitted to keeps the paper's value, and counts 0 trips."""

    travel: GreatCircleTravel
    distance_trips: int
    r_squared: float | None
    speed_trips: int


def fit_travel(straight_km: Floats, road_km: Floats | None, minutes: Floats | None) -> TravelFit:
    """Least squares of road on great-circle distance, and then total distance over total time.

    Meter faults and round trips would bend both, so trips count only if their road is 0.9 to 3
    times the straight line (plus 1 km), and their speed is 1 to 150 km/h.
    """
    if road_km is None and minutes is None:
        raise RideMatchError(
            "--fit-travel needs distances, durations or end times, and none was found. Name one "
            "with --column distance=HEADER or duration=HEADER, or set --speed-kmh instead."
        )
    paper = GreatCircleTravel()
    intercept, detour, speed = paper.intercept_km, paper.detour, paper.speed_kmh
    usable = straight_km >= _SHORTEST_KM
    distance_trips, r_squared, speed_trips = 0, None, 0
    if road_km is not None:
        usable &= (road_km >= 0.9 * straight_km) & (road_km <= 3 * straight_km + 1)
        x, y = straight_km[usable], road_km[usable]
        distance_trips = _enough(len(x), "distance")
        detour = float(np.cov(x, y)[0, 1] / x.var(ddof=1)) if np.ptp(x) > 1e-6 else 0.0
        intercept = float(y.mean() - detour * x.mean())
        if intercept < 0 or detour <= 0:  # The best line that makes no leg negative.
            intercept, detour = 0.0, float(x @ y / (x @ x))
        if np.ptp(y) > 0:
            r_squared = round(float(1 - np.mean((y - intercept - detour * x) ** 2) / y.var()), 4)
    if minutes is not None:
        km = intercept + detour * straight_km
        usable &= (60 * km >= minutes) & (60 * km <= 150 * minutes)
        speed_trips = _enough(int(usable.sum()), "duration")
        speed = float(60 * km[usable].sum() / minutes[usable].sum())
    travel = GreatCircleTravel(round(intercept, 4), round(detour, 4), round(speed, 2))
    return TravelFit(travel, distance_trips, r_squared, speed_trips)


def _enough(count: int, field: str) -> int:
    if count < MIN_TRIPS:
        raise RideMatchError(
            f"--fit-travel needs {MIN_TRIPS} trips with a plausible {field}, and found {count}. "
            f"Check --{field}-unit, ignore the column with --column {field}=, or set --speed-kmh, "
            "--intercept-km and --detour instead."
        )
    return count
