"""Plug in a travel model of your own: any object with a `legs` method.

From this folder, the command line takes it too:

    ridematch evaluate --data DAYS --travel own_travel_model:StreetGrid --policy stat --policy myo
"""

import dataclasses

import numpy as np

from ridematch_env import Instance
from ridematch_env.days import generate_day

KM_PER_DEGREE = 111.195


class StreetGrid:
    """Streets run north-south and east-west, and the first 2 km of a leg are slow."""

    def legs(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kilometres and minutes, for (n, 2) arrays of latitude and longitude."""
        north, east = np.abs(end - start).T * KM_PER_DEGREE
        km = north + east * np.cos(np.radians((start[:, 0] + end[:, 0]) / 2))
        slow_km = np.minimum(km, 2.0)
        return km, 60 * (slow_km / 20 + (km - slow_km) / 50)


def main() -> None:
    day = generate_day(seed=1)  # For a file: load_day(path, travel=StreetGrid())
    for travel in (day.travel, StreetGrid()):
        instance = Instance(dataclasses.replace(day, travel=travel))
        print(
            f"{type(travel).__name__}: {len(instance.pairs)} pairs, "
            f"and at best {instance.oracle:.0f} km saved"
        )


if __name__ == "__main__":
    main()
