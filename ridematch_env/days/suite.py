"""The paper's 24 classes, and the streams of seeds that keep test days apart from training."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum, unique
from itertools import product
from typing import TypeVar, cast

from ..core import Day, HistoryForecast, check_count, check_number
from ..core.runtime.limits import SUITE_DAYS
from .cancellations import add_cancellations
from .generator import GeneratorConfig, generate_day

PAPER_CLASSES = tuple(
    GeneratorConfig(pattern, centrality, recurrence, release)
    for pattern, centrality, recurrence, release in product(
        ("3g", "5g", "7g"), (0.25, 0.75), (0.05, 0.10), ("clustered", "uniform")
    )
)


@unique
class Stream(IntEnum):
    """The first word of a day's seed. Days from different streams never coincide."""

    SUITE = 1  # `paper_suite`, and so `ridematch evaluate`
    EPISODES = 2  # an environment's resets, and so all training
    VALIDATION = 3  # choosing checkpoints and thresholds
    SIZING = 4  # the days from which an environment sizes its padding


@dataclass(frozen=True)
class SuiteDay:
    """The recipe for one day: small enough to send to a worker."""

    config: GeneratorConfig
    seed: tuple[int, ...]
    name: str

    def generate(self) -> Day:
        return generate_day(self.config, self.seed, self.name)


_AnyDay = TypeVar("_AnyDay", bound=Day | SuiteDay)


def with_cancellations(day: _AnyDay, rate: float) -> _AnyDay:
    """The day that `cancel_rate` makes of a day or a recipe, the same wherever it is asked for.

    A recorded day's draws follow its name. One that has cancellations already keeps them.
    """
    check_number("cancel_rate", rate, high=1)
    if rate == 0:
        return day
    changed: Day | SuiteDay = day
    if isinstance(changed, SuiteDay):
        changed = replace(changed, config=replace(changed.config, cancel_rate=rate))
    elif changed.requests.cancellation is None:
        past = changed.forecast.days if isinstance(changed.forecast, HistoryForecast) else ()
        if changed.requests.risk is not None or any(p.cancellation is not None for p in past):
            warnings.warn(
                "cancel_rate replaces a day's own risks and its history's cancellations.",
                stacklevel=1,
            )
        changed = add_cancellations(changed, rate, zlib.crc32(day.name.encode(errors="replace")))
    elif changed.tags.get("cancel_rate") != rate:
        warnings.warn("A day keeps its own cancellations at any cancel_rate.", stacklevel=1)
    return cast(_AnyDay, changed)


def paper_suite(
    per_class: int = 10,
    seed: int = 0,
    *,
    classes: Sequence[GeneratorConfig] = PAPER_CLASSES,
    stream: Stream = Stream.SUITE,
) -> list[SuiteDay]:
    """Generated test days. With the defaults, they are the `paper` suite.

    Args:
        per_class: The number of days of each class.
        seed: Another seed gives other days.
        classes: The classes of days. The default is the paper's 24.
        stream: The family of seeds. `Stream.VALIDATION` gives days to tune on.

    Returns:
        A recipe for each day, which `evaluate` takes and whose `generate()` gives the `Day`. Every
        class's first day comes first, so a smaller suite is a prefix of a larger one.

    Examples:
        >>> paper_suite(per_class=1)[0].generate().name
        '3g-c25-r5-clustered-s0-d0'
    """
    check_count("per_class", per_class, 1)
    check_count("seed", seed)
    SUITE_DAYS.check(per_class * len(classes), "The suite would have {} days", "Lower per_class")
    prefix = "" if stream == Stream.SUITE else f"{stream.name.lower()}-"
    return [
        SuiteDay(
            config,
            (int(stream), position, index, seed),
            f"{prefix}{config.name}-s{seed}-d{index}",
        )
        for index in range(per_class)
        for position, config in enumerate(classes)
    ]
