"""The roads to draw behind a day's trips."""

import numpy as np

from ..core import Floats, Ints, Travel
from .scene import Extent, printable


def road_lines(travel: Travel, extent: Extent, reach_km: Floats, grid_km: float) -> Ints:
    """(n, 4) the x and y of each road's two ends, in steps of a grid around the map's centre.

    Only roads within `reach_km` of the centre, across and down, are given, and those that fall
    together on the grid only once. A travel model without `segments` has none.
    """
    segments = np.asarray(getattr(travel, "segments", ()), dtype=np.float64)
    ends = extent.offsets(segments.reshape(-1, 2)).reshape(-1, 2, 2)
    near = ((ends.min(axis=1) <= reach_km) & (ends.max(axis=1) >= -reach_km)).all(axis=1)
    # As complex numbers, points sort. That makes a street's two directions one line.
    points = np.sort((ends[near] / grid_km).round() @ np.array([1, 1j]), axis=1)
    points = points[np.lexsort((points[:, 1], points[:, 0]))]
    new = points[:, 0] != points[:, 1]
    new[1:] &= (points[1:] != points[:-1]).any(axis=1)
    return points[new].view(np.float64).astype(np.int64)


def road_credit(travel: Travel) -> str:
    """The notice that the network's licence asks for on a picture, if any."""
    return printable(getattr(travel, "credit", None) or "")
