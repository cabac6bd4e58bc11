"""What days need when their travel model is a road network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core import Day, Travel
from ..roads import Roads
from .generator import GeneratorConfig


def with_travel(config: GeneratorConfig, travel: Travel) -> GeneratorConfig:
    """The class of generated days, on another travel model.

    If that is a road network of another city, the region is scaled to the network's, and each
    centre goes to the node nearest to its place in it.
    """
    if not isinstance(travel, Roads):
        return replace(config, travel=travel)
    points, (low, high) = travel.network.points, np.array(config.region)
    if ((points >= low) & (points <= high)).all(axis=1).any():
        return replace(config, travel=travel)
    region = np.quantile(points, (0.02, 0.98), axis=0).round(6)  # without stray roads
    scale = (region[1] - region[0]) / np.maximum(high - low, 1e-6)
    places = region[0] + (np.array(config.centres) - low) * scale
    centres = [points[np.square(points - place).sum(axis=1).argmin()].round(6) for place in places]
    return replace(
        config,
        travel=travel,
        region=tuple(map(tuple, region)),
        centres=tuple(map(tuple, centres)),
        centre_spread_degrees=round(config.centre_spread_degrees * float(scale.min()), 6),
    )


def report_far_points(days: Sequence[Day]) -> None:
    """Log how many of the trips' ends are far from their roads, if the days have any."""
    for roads in {day.travel for day in days if isinstance(day.travel, Roads)}:
        trips = [day.requests for day in days if day.travel == roads]
        roads.report_far(np.concatenate([end for t in trips for end in (t.origin, t.destination)]))
