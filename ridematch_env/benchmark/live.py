"""The dispatcher beside the simulator, and over many days."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..core import Day, Instance, Requests, Rules, Simulator
from ..core.requests import TIMES
from ..core.timetable import first_decision
from ..evaluation.policies import make_policy
from ..live import Dispatcher
from .ratios import Timing, cpu_seconds, in_turns
from .scale import in_new_process, peak_megabytes


def time_live(day: Day, rules: Rules, rounds: int) -> Iterator[Timing]:
    """Both sides find their pairs and make their policy. Neither solves STAT."""
    arrives = first_decision(day.requests.release, rules.period_minutes)
    rows = [np.flatnonzero(arrives == period) for period in range(Instance(day, rules).periods)]
    together = [[day.requests[period]] for period in rows]
    singly = [[new[row : row + 1] for row in range(len(new))] for (new,) in together]
    for name in ("myo", "learned", "myo-matching") if rules.seats == 1 else ("myo",):
        plays = [partial(_live, day, rules, name, feed) for feed in (together, singly)]
        recorded, *live = in_turns([partial(_recorded, day, rules, name), *plays], rounds)
        for what, seconds in zip((f"{name}, live", "  one request a call"), live, strict=True):
            yield Timing(what, 1e3 * seconds, "ms", "recorded", 1e3 * recorded, day.name)


def _recorded(day: Day, rules: Rules, name: str) -> None:
    simulator = Simulator(Instance(day, rules))
    policy = make_policy(name, simulator.instance)
    while not simulator.done:
        simulator.step(policy.decide(simulator.view))


def _live(day: Day, rules: Rules, name: str, feed: list[list[Requests]]) -> None:
    dispatcher = Dispatcher(
        name,
        rules=rules,
        forecast=day.forecast,
        travel=day.travel,
        horizon_minutes=day.horizon_minutes,
    )
    for period, calls in enumerate(feed):
        for requests in calls:
            dispatcher.add(requests)
        dispatcher.decide(period * rules.period_minutes)


def measure_days_in_a_row(days: Sequence[Day], rules: Rules, count: int = 30) -> Iterator[Timing]:
    """One dispatcher plays `count` days, going round `days`, with the first one's forecast."""
    peaks, seconds = in_new_process(_in_a_row, (days[:count], rules, count))
    part = min(7, count // 2)  # Whole weeks have the same weekdays.
    early, late = (1e3 * statistics.mean(s) for s in (seconds[1 : 1 + part], seconds[-part:]))
    what, beside = f"A decision, last {part} of {count} live days", f"days 2 to {part + 1}"
    yield Timing(what, late, "ms", beside, early)
    yield Timing("  peak memory", peaks[-1], "MB", f"after day {part + 1}", peaks[part])


def _in_a_row(job: tuple[Sequence[Day], Rules, int]) -> tuple[list[float], list[float]]:
    days, rules, count = job
    name = "learned" if rules.seats == 1 else "myo-matching"
    dispatcher = Dispatcher(name, rules=rules, forecast=days[0].forecast, travel=days[0].travel)
    peaks, seconds = [], []
    for number in range(count):
        requests, start = days[number % len(days)].requests, 1440 * number
        moved = {time: getattr(requests, time) + start for time in TIMES}
        ids = np.array([f"{number}-{row}" for row in range(len(requests))])
        dispatcher.add(replace(requests, **moved, ids=ids, cancellation=None))
        minutes = np.arange(start, start + 1440, rules.period_minutes).tolist()
        seconds.append(statistics.mean(cpu_seconds(partial(dispatcher.decide, m)) for m in minutes))
        peaks.append(peak_megabytes())
    return peaks, seconds
