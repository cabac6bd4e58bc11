"""From trip records to a comparison of policies, with the earlier days as the forecast.

    python examples/own_city.py [TRIP_FILE]

Without a file, it makes up a week of taxi trips in a data frame.
"""

import os
import sys
import tempfile

import numpy as np
import polars as pl

from ridematch_env import Instance, Rules, play
from ridematch_env.core import gap_percent, great_circle_km
from ridematch_env.days import ImportOptions, import_trips, load_days, split_days
from ridematch_env.evaluation import make_policy


def made_up_trips(days: int, per_day: int) -> pl.DataFrame:
    """Morning trips from four suburbs to a centre, with the columns of a typical taxi file."""
    rng = np.random.default_rng(0)
    count = days * per_day
    suburbs = np.array([[48.30, 16.40], [48.14, 16.25], [48.22, 16.55], [48.09, 16.42]])
    pickup = rng.normal(rng.choice(suburbs, count), 0.015)
    dropoff = rng.normal([48.21, 16.37], 0.015, (count, 2))
    km = (0.4 + 1.3 * great_circle_km(pickup, dropoff)) * rng.normal(1, 0.05, count)
    seconds = rng.integers(days, size=count) * 86_400 + rng.normal(8, 1.5, count) * 3600
    return pl.DataFrame(
        {
            "pickup_datetime": np.datetime64("2024-03-04", "ms") + seconds.astype("m8[s]"),
            "pickup_lat": pickup[:, 0],
            "pickup_lng": pickup[:, 1],
            "dropoff_lat": dropoff[:, 0],
            "dropoff_lng": dropoff[:, 1],
            "distance_km": km,
            "duration_minutes": km * 2,
        }
    )


def main() -> None:
    quick = os.environ.get("RIDEMATCH_QUICK")
    source = sys.argv[1] if len(sys.argv) > 1 else made_up_trips(7, 60 if quick else 400)
    with tempfile.TemporaryDirectory() as folder:
        result = import_trips(source, folder, ImportOptions(fit_travel=True))
        print(f"Kept {result.rows_kept} of {result.rows_read} rows; dropped: {result.dropped}")
        print(result.travel)
        days = load_days(folder, history=folder)

    _, held_out = split_days(days, 0.3)  # Train or tune on the first part only.
    for day in held_out:
        instance = Instance(day, Rules(period_minutes=5))
        for name in ("myo-matching", "cavity"):
            profit = play(instance, make_policy(name, instance)).profit
            gap = gap_percent(profit, instance.oracle)
            print(f"{day.name}  {name:<13} saves {profit:7.1f} km, gap {gap:.2f}%")


if __name__ == "__main__":
    main()
