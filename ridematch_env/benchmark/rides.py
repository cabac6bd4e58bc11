"""Time and memory with several seats."""

import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from ..core import Day, Instance, Rules, play
from ..evaluation.policies import make_policy
from .ratios import Timing, cpu_seconds
from .scale import in_new_process, peak_megabytes, region

_POLICIES = ("myo-matching", "myo")


def time_rides(days: Sequence[Day], rules: Rules) -> Iterator[Timing]:
    """Means over the days, with the seats of the `rules` but at least two."""
    rules = replace(rules, seats=max(rules.seats, 2))
    by_day = [in_new_process(partial(_measure, rules=rules), day) for day in days]
    mean = {name: statistics.fmean(day[name] for day in by_day) for name in by_day[0]}
    note = f"{mean['rides']:,.0f} rides of {rules.seats} seats; STAT earns {mean['oracle']:,.2f}"
    yield Timing("Rides and STAT", mean["seconds"], "s", note=note)
    yield Timing("  peak memory", max(day["peak"] for day in by_day), "MB")
    for name in _POLICIES:
        yield Timing(f"A day of {name}, with rides", mean[name], "s")


def _measure(day: Day, rules: Rules) -> dict[str, float]:
    tiny = Instance(region(300), Rules(seats=rules.seats))  # It loads the kernels and the solvers.
    for name in _POLICIES:
        play(tiny, make_policy(name, tiny))
    start = time.process_time()
    instance = Instance(day, rules)
    figures = {"rides": len(instance.pairs), "oracle": instance.oracle}
    figures["seconds"], figures["peak"] = time.process_time() - start, peak_megabytes()
    for name in _POLICIES:
        figures[name] = cpu_seconds(partial(play, instance, make_policy(name, instance)))
    return figures
